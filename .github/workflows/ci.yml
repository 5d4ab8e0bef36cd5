name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  # Two jobs, side by side. The slow tests install a wheel and run the demo from it.
  checks:
    strategy:
      fail-fast: false
      matrix:
        targets: [lint test, test-slow]
    runs-on: ubuntu-24.04
    container: python:3.11-bookworm
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run ${{ matrix.targets }}

  image:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: docker run --rm -i hadolint/hadolint:v2.12.0 < Dockerfile
      - run: docker run --rm -v "$PWD:/repo" -w /repo rhysd/actionlint:1.7.7
      - run: make image
