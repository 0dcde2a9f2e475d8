"""Read a file's bytes, decompress them within the size limit, and find their format."""

import bz2
import difflib
import gzip
import io
import lzma
import posixpath
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from isnipy.errors import InputError, listing, suggestion
from isnipy.io import size

_STREAMS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_PACKING_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_OFFICE_PARTS = {"[content_types].xml", "_rels/.rels", "xl/workbook.xml", "mimetype"}
_MOST_LAYERS = 3
_BLOCK_BYTES = 1 << 22

_SIGNATURES = {
    "xlsx": b"PK\x03\x04",
    "xls": b"\xd0\xcf\x11\xe0",
    "parquet": b"PAR1\x15",
    "sas7bdat": b"\x00{12}\xc2\xea\x81\x60",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "sav": rb"\$FL[23]",
    "dta": b"<stata_dta>",
    "rda": rb"RD[ABX][23]\r?\n",
    "rds": rb"X\n\0{3}[\x02\x03]|B\n[\x02\x03]\0{3}|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
}
# Without a known signature, the suffix decides: some versions of these formats have none. Not so
# for .xls and .xlsx, which are names that programs often give to plain text.
_SUFFIXES = {f".{name}": name for name in _SIGNATURES if name not in ("xls", "xlsx")}
_SUFFIXES |= {".zsav": "sav", ".por": "por", ".rdata": "rda"}
_NOT_READ = {
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file",
    b"%PDF-": "a PDF document",
    b"ARROW1": "a Feather file",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"(?is)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "an HTML or XML page",
    rb'\s*(\[\s*)?\{\s*"': "JSON",
    b"(?s).{257}ustar[\x00 ]": "a tar archive",
}
FORMATS = "CSV, Excel (.xlsx, .xls), Parquet, SAS, SPSS, Stata or R (.rds, .rda)"


@dataclass(frozen=True)
class Content:
    """A decompressed file. `suffix` is in lower case, and is ``.csv`` for ``DATA.CSV.gz``."""

    data: bytes
    format: str
    suffix: str


def open_content(path: Path) -> Content:
    data, name = read_bytes(path), PurePosixPath(path.name.lower())
    for _ in range(_MOST_LAYERS + 1):
        if name.suffix in _PACKING_SUFFIXES:
            name = name.with_suffix("")
        if (unpacked := _unpack(data, name)) is None:
            return Content(data, _format(data, name.suffix), name.suffix)
        data, name = unpacked
    raise InputError("The file is an archive within archives.", "Unpack it first.")


def read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError("This is a folder.", "Give the path of one file.")
        size.check_bytes(path.stat().st_size, unpacked=False)
        with path.open("rb") as stream:
            return _read_within_limit(stream, path.stat().st_size)
    except FileNotFoundError:
        others = [item.name for item in path.parent.glob("*.*")]
        is_near = difflib.get_close_matches(
            path.name.casefold(), [name.casefold() for name in others], cutoff=0.5
        )
        hint = suggestion(path.name, others) if is_near else "Check the path."
        raise InputError(f"There is no file {path.absolute()}.", hint) from None
    except OSError as error:
        raise InputError(f"The file cannot be opened: {error.strerror}.") from None


def _read_within_limit(stream: Any, stated: int = 0) -> bytes:
    """Read a stream, counting its bytes, since the length that it states may be wrong."""
    blocks, total = [], 0
    while block := stream.read(max(stated - total, _BLOCK_BYTES)):
        total += len(block)
        size.check_bytes(total)
        blocks.append(block)
    return b"".join(blocks)


def _unpack(data: bytes, name: PurePosixPath) -> tuple[bytes, PurePosixPath] | None:
    """Take off one layer of compression; None where there is none, or this is an office file."""
    for signature, opener in _STREAMS.items():
        if re.match(signature, data):
            with opener(io.BytesIO(data)) as stream:
                return _read_within_limit(stream), name
    if not data.startswith(_SIGNATURES["xlsx"]):
        return None
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size.check_bytes(sum(member.file_size for member in archive.infolist()))
        names = [item for item in archive.namelist() if not re.search(r"/$|^__MACOSX/", item)]
        if _OFFICE_PARTS.intersection(map(part_name, names)):
            return None
        if len(names) != 1:
            raise InputError(
                f"The archive must hold one file, but holds {listing(names, quote=True)}.",
                "Unpack it, and give the path of the data file.",
            )
        with archive.open(names[0]) as member:
            return _read_within_limit(member), PurePosixPath(names[0].lower())


def part_name(name: str) -> str:
    """One spelling for a path within an office file, where letter case and slashes may vary."""
    return posixpath.normpath(name.replace("\\", "/")).lstrip("/").lower()


def _format(data: bytes, suffix: str) -> str:
    if not data:
        raise InputError("The file is empty.", "Export the data again.")
    start = data[:1024]
    for name, signature in _SIGNATURES.items():
        if re.match(signature, start):
            return name
    for signature, what in _NOT_READ.items():
        if re.match(signature, start):
            raise InputError(
                f"The file is {what}, which cannot be read.", f"Save the data as {FORMATS}."
            )
    return _SUFFIXES.get(suffix, "text")
