"""Let ``python -m megabnapp`` stand for the ``megabnapp`` command."""

from megabnapp.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
