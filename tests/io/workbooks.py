"""Copies of one real workbook, changed to what other programs write."""

import re
import struct
import zipfile

from tests.resources import ROOT

FILES = ROOT / "tests" / "io" / "files"
CODES = [9999, 99999999, 99, -1e20]


def edit_parts(path, changes=(), rename=str, encoding="utf-8"):
    """Save coded.xlsx with each (pattern, replacement) made in its markup, and parts renamed."""
    with zipfile.ZipFile(FILES / "coded.xlsx") as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for pattern, replacement in changes:
        assert any(re.search(pattern, markup) for markup in parts.values()), pattern
        parts = {name: re.sub(pattern, replacement, markup) for name, markup in parts.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, markup in parts.items():
            entry = zipfile.ZipInfo()
            entry.filename = rename(name)  # on Windows, the constructor would turn \ into /
            archive.writestr(entry, markup.encode(encoding))
    return path


def edit_records(path, change):
    """Save coded.xls after `change(type, body)` has been given each record to edit in place."""
    original = (FILES / "coded.xls").read_bytes()
    data = bytearray(original)
    at = data.index(b"\x09\x08\x10\x00\x00\x06\x05\x00")  # the first record
    kind = None
    while kind != 0:
        kind, length = struct.unpack_from("<HH", data, at)
        change(kind, memoryview(data)[at + 4 : at + 4 + length])
        at += 4 + length
    assert data != original
    path.write_bytes(data)
    return path
