"""Open an ``.xls`` workbook through xlrd, which unlike calamine shows its error cells."""

import datetime
import io
import re
import struct
from typing import Any

from isnipy.errors import InputError
from isnipy.io.container import Content
from isnipy.io.grid import CellGrid, Merge
from isnipy.io.request import ReadRequest
from isnipy.io.workbook import ALL_ZERO, Sheet, read_sheet

_FORMULA_RECORD, _LAST_RECORD = 0x06, 0x0A
_ZERO_OR_BLANK = rb"(?s)\x00{8}|\x03.{5}\xff\xff"
_LONGEST_DURATION = 1_827  # days; a larger number that is shown as a time is a moment


def read_xls(content: Content, request: ReadRequest) -> CellGrid:
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in content.data:
        raise InputError("The workbook is protected by a password.", "Save a copy without one.")
    options = {"formatting_info": True, "ragged_rows": True, "on_demand": True}
    with xlrd.open_workbook(file_contents=content.data, logfile=io.StringIO(), **options) as book:

        def value(cell: Any) -> Any:
            if cell.ctype == xlrd.XL_CELL_DATE:
                form = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
                shown = re.sub(r'".*?"|\[[^hms].*?\]', "", form.lower())
                timed = re.search("[hs]", shown) and not re.search("[dy]", shown)
                if timed and ("[" in shown or cell.value < _LONGEST_DURATION):
                    return datetime.timedelta(cell.value)
                if cell.value < 1:
                    return cell.value
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
            if cell.ctype == xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
            return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

        def load(name: str) -> Sheet:
            sheet = book.sheet_by_name(name)
            rows = [list(map(value, row)) for row in sheet.get_rows()]
            spans = sheet.merged_cells
            merges = [Merge(top + 1, end, left, right - 1) for top, end, left, right in spans]
            return Sheet(rows, merges, doubt=_judge_formulas(book, sheet.number))

        visible = {sheet.name: not sheet.visibility for sheet in book.sheets()}
        return read_sheet(visible, load, request)


def _judge_formulas(book: Any, number: int) -> str | None:
    """Programs that cannot calculate store 0 or blank, and this format has no mark for that."""
    at, kind, results = book._sh_abs_posn[number], None, []  # xlrd does not tell of formulas
    while kind != _LAST_RECORD:
        kind, length = struct.unpack_from("<HH", book.mem, at)
        if kind == _FORMULA_RECORD:
            results.append(book.mem[at + 10 : at + 18])
        at += 4 + length
    if results and all(re.fullmatch(_ZERO_OR_BLANK, result) for result in results):
        return ALL_ZERO
    return None
