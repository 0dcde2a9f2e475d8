"""Read the cells of one sheet of an Excel workbook."""

import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from isnipy.errors import InputError
from isnipy.io import size
from isnipy.io.excel_dates import DayCount, date_text
from isnipy.io.grid import CellGrid, Merge, gather
from isnipy.io.request import ReadRequest

_SAMPLE_ROWS = 100
RECALCULATE = (
    "Open the workbook in a spreadsheet program, recalculate it (Ctrl+Alt+F9 in Excel, "
    "Ctrl+Shift+F9 in LibreOffice) and save it again."
)
ALL_ZERO = "Every formula's result is stored as 0 or blank, as if it had never been calculated."


@dataclass(frozen=True, eq=False)
class Sheet:
    """The values of one sheet, in `rows` that start at A1.

    `error` and `warning` describe formulas that may not have been calculated. They are reported
    only if this sheet is the one that is read.
    """

    rows: list[list[Any]]
    merges: Sequence[Merge]
    error: str | None = None
    warning: str | None = None


def read_sheet(
    visible: Mapping[str, bool], load: Callable[[str], Sheet], request: ReadRequest
) -> CellGrid:
    """The cells of the sheet that the user named, or else of the only sheet with data.

    Hidden and empty sheets do not count, nor does a single column of notes beside a real table.
    """
    load = cache(load)
    written, tables = [], []
    candidates = [name for name in visible if visible[name]] if request.table is None else []
    for name in candidates:
        widths = _first_widths(load(name))
        if widths or load(name).error:
            written.append(name)
        if sum(width > 1 for width in widths) > 1:
            tables.append(name)
    sheet = load(request.choose_table(tables or written, list(visible), "sheet"))
    if sheet.error:
        raise InputError(sheet.error, RECALCULATE)
    if sheet.warning:
        request.warn("file-layout", sheet.warning, RECALCULATE)
    return _grid(sheet)


def _first_widths(sheet: Sheet) -> list[int]:
    """The number of filled cells in each of the first rows that have any."""
    counts = (sum(_text(value).strip() != "" for value in row) for row in sheet.rows)
    return list(islice((count for count in counts if count), _SAMPLE_ROWS))


def _grid(sheet: Sheet) -> CellGrid:
    merges = _fill_merges(sheet.rows, sheet.merges)
    flags: list[bytes] = []
    day_counts: dict[int, dict[int, float]] = {}

    def numbered() -> Iterator[tuple[int, list[str]]]:
        for number, row in enumerate(sheet.rows, 1):
            types = list(map(type, row))
            flags.append(bytes([kind is float or kind is int for kind in types]))
            if DayCount in types:
                for place, kind in enumerate(types):
                    if kind is DayCount:
                        day_counts.setdefault(place, {})[number] = row[place].days
            yield number, [value if type(value) is str else _text(value) for value in row]

    cells, widths = gather(numbered())
    padded = b"".join(row.ljust(cells.shape[1], b"\0") for row in flags)
    stored = np.frombuffer(padded, dtype=bool).reshape(cells.shape)
    return CellGrid(
        cells,
        widths,
        stored=pd.DataFrame(stored, cells.index),
        day_counts={place: pd.Series(counts) for place, counts in day_counts.items()},
        merges=merges,
    )


def _fill_merges(rows: list[list[Any]], merges: Sequence[Merge]) -> list[Merge]:
    """Repeat a merged value down its first column, as a subject's id over its visits."""

    def has_value(merge: Merge) -> bool:
        row = rows[merge.top - 1] if merge.top <= len(rows) else []
        return merge.left < len(row) and row[merge.left] != ""

    def has_neighbour(merge: Merge) -> bool:
        row = rows[merge.top - 1]
        return len(row) - row.count("") > 1

    filled = list(filter(has_value, merges))
    # A block of several columns that never has a value beside it is a box of notes, not an id.
    beside = {(merge.left, merge.right) for merge in filled if has_neighbour(merge)}
    filled = [m for m in filled if m.left == m.right or (m.left, m.right) in beside]
    size.check_shape(sum(merge.bottom - merge.top + 1 for merge in filled), 1)
    for top, bottom, left, right in filled:
        size.check_shape(bottom, left + 1)
        rows += [[] for _ in range(len(rows), bottom)]
        value = rows[top - 1][left]
        for row in rows[top - 1 : bottom]:
            row += [""] * (left + 1 - len(row))
            covered = len(row[left + 1 : right + 1])  # merged cells can hold hidden values
            row[left : right + 1] = [value] + [""] * covered
    return filled


def _text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, DayCount):
        return value.text
    if isinstance(value, datetime.datetime):  # the Strict form can store a date as such
        return date_text(value)
    return str(value)
