"""Read an ``.xls`` workbook through xlrd.

calamine cannot take its place: in this format it reads an error cell as blank, and does not give
the number that is stored under a date format.
"""

import io
import re
import struct
from collections.abc import Iterator
from typing import Any

from isnipy.errors import InputError
from isnipy.io import excel_dates
from isnipy.io.container import Content
from isnipy.io.grid import CellGrid, Merge
from isnipy.io.request import ReadRequest
from isnipy.io.workbook import ALL_ZERO, Sheet, read_sheet

# The workbook is a stream of records: a type and a length, of two bytes each, and then a body.
_START, _END, _PASSWORD, _SHEET = 0x809, 0x0A, 0x2F, 0x85
_SHARED_TEXTS, _TEXT_CELL, _FORMULA_CELL = 0xFC, 0xFD, 0x06
_UNKNOWN = 0xFFFF
# Defined names, links, comments, drawings, the author, colours and named styles.
_NOT_NEEDED = {0x17, 0x18, 0x23, 0x1AE, 0x1B8, 0x800, 0x1C, 0x1B6, 0x5D, 0x5C, 0x92, 0x293}
_ZERO_OR_BLANK = re.compile(rb"\x00{8}|\x03.{5}\xff\xff", re.S)


def read_xls(content: Content, request: ReadRequest) -> CellGrid:
    import xlrd

    stream = _workbook_stream(content.data)
    uncalculated = _prepare(stream)
    options = {"formatting_info": True, "ragged_rows": True}
    book = xlrd.open_workbook(file_contents=bytes(stream), logfile=io.StringIO(), **options)
    formats = [book.format_map[style.format_key] for style in book.xf_list]
    shown = [excel_dates.shown_by(form.format_key, form.format_str) for form in formats]

    def value(cell: Any) -> Any:
        if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            if shows := shown[cell.xf_index]:
                return excel_dates.convert(cell.value, shows, bool(book.datemode))
        elif cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return cell.value

    def load(name: str) -> Sheet:
        sheet = book.sheet_by_name(name)
        rows = [list(map(value, row)) for row in sheet.get_rows()]
        spans = sheet.merged_cells
        merges = [Merge(top + 1, end, left, right - 1) for top, end, left, right in spans]
        return Sheet(rows, merges, warning=ALL_ZERO if sheet.number in uncalculated else None)

    visible = {sheet.name: not sheet.visibility for sheet in book.sheets()}
    return read_sheet(visible, load, request)


def _workbook_stream(data: bytes) -> bytearray:
    """The workbook's records, out of the compound file that holds them."""
    from xlrd.compdoc import CompDoc

    if "EncryptedPackage".encode("utf-16-le") in data:
        raise _protected()
    # Some programs, such as PHPExcel, list a sector twice. Excel opens their files.
    compound = CompDoc(data, logfile=io.StringIO(), ignore_workbook_corruption=True)
    for name in ("Workbook", "Book"):
        holder, start, length = compound.locate_named_stream(name)
        if holder:
            return bytearray(holder[start : start + length])
    raise ValueError("it holds no workbook")


def _protected() -> InputError:
    return InputError("The workbook is protected by a password.", "Save a copy without one.")


def _prepare(stream: bytearray) -> set[int]:
    """Correct the stream's count of texts, and find the sheets whose formulas are all 0 or blank.

    Programs that cannot calculate store such results, and xlrd does not say which cells are
    formulas. xlrd also relies on the stated count of texts, which some programs get wrong.
    """
    sheet_starts, count_at = [], None
    for kind, body in _records(stream, 0):
        if kind == _PASSWORD:
            raise _protected()
        if kind == _SHARED_TEXTS:
            count_at = body + 4
        elif kind == _SHEET and stream[body + 5] == 0:  # a worksheet, not a chart or macros
            sheet_starts.append(struct.unpack_from("<I", stream, body)[0])

    uncalculated, texts_used = set(), 0
    for number, start in enumerate(sheet_starts):
        results = []
        for kind, body in _records(stream, start):
            if kind == _TEXT_CELL:
                texts_used = max(texts_used, struct.unpack_from("<I", stream, body + 6)[0] + 1)
            elif kind == _FORMULA_CELL:
                results.append(stream[body + 6 : body + 14])
        if results and all(map(_ZERO_OR_BLANK.fullmatch, results)):
            uncalculated.add(number)
    if count_at is not None:
        struct.pack_into("<I", stream, count_at, texts_used)
    return uncalculated


def _records(stream: bytearray, start: int) -> Iterator[tuple[int, int]]:
    """The type of each record in one section, and where its body starts.

    Records that have no bearing on the cells are given an unknown type, so that xlrd skips them:
    it refuses a whole workbook for one defined name or link that it cannot parse.
    """
    at, depth = start, 0
    while True:
        kind, length = struct.unpack_from("<HH", stream, at)
        if kind in _NOT_NEEDED:
            struct.pack_into("<H", stream, at, _UNKNOWN)
        elif kind == _START:  # a chart within a sheet is a section of its own
            depth += 1
        elif kind == _END:
            depth -= 1
            if depth <= 0:
                return
        yield kind, at + 4
        at += 4 + length
