"""Where the data sets that ship with isnipy are."""

from pathlib import Path


def shipped_file(name: str) -> Path:
    """They are inside an installed package, and beside the package in a checkout."""
    package = Path(__file__).parent.parent
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    return folder / f"{name}.csv"
