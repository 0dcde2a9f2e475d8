"""Read the cells of one sheet of an Excel workbook."""

import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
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
    """`rows` start at A1. `fault` and `doubt` are the error and the warning if it is chosen."""

    rows: list[list[Any]]
    merges: Sequence[Merge]
    fault: str | None = None
    doubt: str | None = None


def read_sheet(
    visible: Mapping[str, bool], load: Callable[[str], Sheet], request: ReadRequest
) -> CellGrid:
    """Pass over hidden and empty sheets, and those with only a column of notes."""
    load = cache(load)
    written, tables = [], []
    for name in (name for name in visible if visible[name] and request.table is None):
        counts = (sum(_text(value).strip() != "" for value in row) for row in load(name).rows)
        widths = [
            width for _, width in zip(range(_SAMPLE_ROWS), filter(None, counts), strict=False)
        ]
        written += [name] * bool(widths or load(name).fault)
        tables += [name] * (sum(width > 1 for width in widths) > 1)
    sheet = load(request.choose_table(tables or written, list(visible), "sheet"))
    if sheet.fault:
        raise InputError(sheet.fault, RECALCULATE)
    if sheet.doubt:
        request.warn("file-layout", sheet.doubt, RECALCULATE)
    return _grid(sheet)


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
    filled = [
        merge
        for merge in merges
        if merge.top <= len(rows) and rows[merge.top - 1][merge.left :][:1] not in ([], [""])
    ]
    # A block whose columns never have a value beside them is a box of notes, and no id.
    beside = {
        (m.left, m.right) for m in filled if len(rows[m.top - 1]) - rows[m.top - 1].count("") > 1
    }
    filled = [m for m in filled if m.left == m.right or (m.left, m.right) in beside]
    size.check_shape(sum(merge.bottom - merge.top + 1 for merge in filled), 1)
    for top, bottom, left, right in filled:
        size.check_shape(bottom, left + 1)
        rows += [[] for _ in range(len(rows), bottom)]
        value = rows[top - 1][left]
        for row in rows[top - 1 : bottom]:
            row += [""] * (left + 1 - len(row))
            covered = len(row[left + 1 : right + 1])  # these may keep values that do not show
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
