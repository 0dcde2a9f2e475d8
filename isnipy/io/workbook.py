"""Read the cells of one sheet of an Excel workbook."""

import datetime
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from isnipy.errors import InputError
from isnipy.io import size
from isnipy.io.container import Content
from isnipy.io.grid import Grid, gather
from isnipy.io.request import Request

Rows = Iterable[Sequence[Any]]
Merge = tuple[int, int, int]  # first row, last row and column, counted from 1

_SAMPLE_ROWS = 100
_MERGE = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+)(\d+):\1(\d+)"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")


def read_xlsx(content: Content, request: Request) -> Grid:
    from openpyxl.utils import column_index_from_string

    with closing(_open_xlsx(content, values=True)) as book:
        readers = {sheet.title: partial(_xlsx_rows, sheet) for sheet in book.worksheets}
        hidden = {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}
        sheet = book[_choose_sheet(readers, hidden, request)]
        with sheet._get_source() as source:  # a streamed sheet tells of merges in no other way
            markup = source.read()
        merges = [
            (int(top), int(bottom), column_index_from_string(letters.decode()))
            for letters, top, bottom in _MERGE.findall(markup)
        ]
        grid = _grid(_xlsx_rows(sheet), merges)
        if _FORMULA.search(markup):
            _check_formulas(content, sheet)
        return grid


def read_xls(content: Content, request: Request) -> Grid:
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in content.data:
        raise InputError("The workbook is protected by a password. Save a copy without one.")
    with xlrd.open_workbook(
        file_contents=content.data, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
    ) as book:
        readers = {sheet.name: partial(_xls_rows, sheet) for sheet in book.sheets()}
        hidden = {sheet.name for sheet in book.sheets() if sheet.visibility}
        sheet = book.sheet_by_name(_choose_sheet(readers, hidden, request))
        spans = sheet.merged_cells
        merges = [(top + 1, end, right) for top, end, left, right in spans if right == left + 1]
        return _grid(_xls_rows(sheet), merges)


def _open_xlsx(content: Content, *, values: bool) -> Any:
    import openpyxl

    stream = io.BytesIO(content.data)
    book = openpyxl.load_workbook(stream, read_only=True, data_only=values, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly, which would lose rows
    return book


def _xlsx_rows(sheet: Any) -> Rows:
    return sheet.iter_rows(values_only=True)


def _xls_rows(sheet: Any) -> Rows:
    import xlrd

    readers: dict[int, Callable[[Any], Any]] = {
        xlrd.XL_CELL_DATE: partial(xlrd.xldate_as_datetime, datemode=sheet.book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }
    for row in sheet.get_rows():
        yield [readers[c.ctype](c.value) if c.ctype in readers else c.value for c in row]


def _choose_sheet(
    readers: Mapping[str, Callable[[], Rows]], hidden: set[str], request: Request
) -> str:
    """Pass over hidden and empty sheets, and those with only a column of notes."""
    written, tables = [], []
    for name in (name for name in readers if name not in hidden):
        rows = islice(readers[name](), _SAMPLE_ROWS)
        widths = [sum(_text(value).strip() != "" for value in row) for row in rows]
        written += [name] * any(widths)
        tables += [name] * (sum(width > 1 for width in widths) > 1)
    return request.choose_table(tables or written, list(readers), "sheet")


def _check_formulas(content: Content, sheet: Any) -> None:
    """A formula that was never calculated has no value, and would pass for a missing one."""
    with closing(_open_xlsx(content, values=False)) as book:
        for formulas, values in zip(book[sheet.title].rows, sheet.rows, strict=True):
            for formula, cell in zip(formulas, values, strict=True):
                if formula.data_type == "f" and cell.value is None and cell.data_type != "str":
                    raise InputError(
                        f"The formula in cell {formula.coordinate} was saved without its value. "
                        "Open the workbook in a spreadsheet program and save it again."
                    )


def _grid(rows: Rows, merges: list[Merge]) -> Grid:
    flags: list[bytes] = []

    def numbered() -> Iterator[tuple[int, list[str]]]:
        for number, row in enumerate(_fill_merges(rows, merges), 1):
            size.check_shape(number, len(row))
            flags.append(bytes(type(value) in (int, float) for value in row))
            yield number, [_text(value) for value in row]

    cells, widths = gather(numbered())
    padded = b"".join(row.ljust(cells.shape[1], b"\0") for row in flags)
    stored = np.frombuffer(padded, dtype=bool).reshape(cells.shape)
    return Grid(cells, widths, stored=pd.DataFrame(stored, cells.index))


def _fill_merges(rows: Rows, merges: list[Merge]) -> Rows:
    """Repeat the value of a cell that is merged downwards, as a subject's id over its visits."""
    starting: dict[int, list[Merge]] = {}
    for merge in merges:
        starting.setdefault(merge[0], []).append(merge)
    running: dict[int, tuple[int, Any]] = {}
    for number, cells in enumerate(rows, 1):
        row = list(cells)
        while row and row[-1] in (None, ""):  # formats reach further than values do
            row.pop()
        for column, (bottom, value) in running.items():
            if number <= bottom:
                row += [None] * (column - len(row))
                row[column - 1] = value
        for _, bottom, column in starting.get(number, ()):
            if column <= len(row):
                running[column] = (bottom, row[column - 1])
        yield row


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value)
