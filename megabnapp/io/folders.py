"""List a folder."""

from pathlib import Path


def visible(folder: Path, pattern: str) -> list[Path]:
    """Matches in order of name, without hidden files such as the ``._`` ones of macOS."""
    return sorted(path for path in folder.glob(pattern) if not path.name.startswith("."))
