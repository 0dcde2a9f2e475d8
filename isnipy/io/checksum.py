"""A file's checksum, by which a report's reader can tell that they have the same file."""

import hashlib
from pathlib import Path

from isnipy.errors import InputError


def sha256(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read '{path}': {error.strerror}.") from None
