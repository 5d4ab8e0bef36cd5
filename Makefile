PYTHON ?= python3.11
VENV ?= .venv
# The release that the benchmark is compared with
REVISION ?= b3eab96
BIN := $(VENV)/bin
# Each test process takes one core.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup

.PHONY: demo test test-slow lint expected lock benchmark validate pictures image

demo: $(VENV)/installed
	$(BIN)/megabnapp-demo demo

test: $(VENV)/installed-dev
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/installed-dev
	$(PYTEST) -m slow

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# After a deliberate change of options or results. Results need a raised revision first.
expected: $(VENV)/installed-dev
	$(BIN)/python scripts/write_options_page.py
	RENEW_EXPECTED=1 $(BIN)/pytest tests/test_regression.py -k "committed"

lock:
	uv pip compile --quiet --no-header --no-annotate --python-version 3.11 \
		--extra cluster pyproject.toml -o requirements.txt
	uv pip compile --quiet --no-header --no-annotate --python-version 3.11 \
		--extra dev -c requirements.txt pyproject.toml -o requirements-dev.txt

benchmark: $(VENV)/installed
	$(BIN)/python benchmarks/speed.py $(FREESURFER) $(REVISION)
	$(BIN)/python benchmarks/cohort_size.py
	$(BIN)/python benchmarks/classifiers.py

validate: $(VENV)/installed
	$(BIN)/python benchmarks/validate.py $(MEGABNAPP_TEST_DATA)

pictures: demo $(VENV)/installed-dev
	PYTHONPATH=tests $(BIN)/python scripts/take_pictures.py demo

image: $(VENV)/installed
	PYTHON=$(BIN)/python scripts/check_image.sh

$(VENV)/installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-deps -r requirements.txt
	$(BIN)/pip install --quiet --no-deps -e .
	touch $@

$(VENV)/installed-dev: requirements-dev.txt $(VENV)/installed
	$(BIN)/pip install --quiet --no-deps -r requirements-dev.txt
	touch $@
