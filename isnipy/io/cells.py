"""Give a table's columns of text their types: numbers, truth values, dates or words."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Mask
from isnipy.errors import InputError, counted, listing
from isnipy.io import dates, missing, numerals
from isnipy.io.columns import column_names, text_column
from isnipy.io.grid import Grid
from isnipy.io.layout import Table
from isnipy.io.request import Request

_IDENTIFIER = r"[0-9]*(?:[0-9]{16})|0[0-9]+"  # too long for a float, or with leading zeros
_ID_NAME = re.compile(r"id$|^id|subj|patient|participant", re.I)
_CODE_NAME = re.compile(_ID_NAME.pattern + "|site|cent(er|re)|code", re.I)
_WITH_UNIT = r"[$€£¥] ?-?[0-9][0-9.,]*|-?[0-9][0-9.,]*(?: ?[%€]| [^0-9 ]+)"
_FEW_LEVELS = 10


@dataclass(frozen=True, eq=False)
class _Column:
    """`codes` are the user's codes for a missing value; `stored` marks a sheet's true numbers."""

    name: str
    cells: pd.Series
    codes: list[str]
    stored: Mask

    @cached_property
    def with_point(self) -> Array:
        return np.where(self.holding(self.codes), np.nan, numerals.to_numbers(self.cells, "."))

    @cached_property
    def with_comma(self) -> Array:
        marked = numerals.matches(self.cells, ".*[.,].*") & ~self.stored & ~self.holding(self.codes)
        numbers = np.where(marked, np.nan, self.with_point)
        possible = marked & numerals.matches(self.cells, r".*,.*|[^.]{1,4}(?:\.[0-9]{3})+")
        numbers[possible] = numerals.to_numbers(self.cells[possible], ",")
        return numbers

    @cached_property
    def numeric(self) -> Mask:
        return ~(np.isnan(self.with_point) & np.isnan(self.with_comma))

    @cached_property
    def others(self) -> list[str]:
        """The distinct cells that are neither numbers nor the user's codes."""
        return [text for text in self.cells[~self.numeric].unique() if text not in self.codes]

    @cached_property
    def words(self) -> list[str]:
        return [text for text in self.others if not missing.is_marker_among_numbers(text)]

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks with which every number in the column can be read."""
        readings = {".": self.with_point, ",": self.with_comma}
        return {mark for mark, read in readings.items() if not np.isnan(read[self.numeric]).any()}

    def where(self, grid: Grid, marked: Mask) -> str:
        """Write ``'<5', 'high' (lines 3, 8)``."""
        cells = self.cells[marked]
        return f"{listing(cells.unique(), quote=True)} ({grid.name_rows(cells.index)})"

    def holding(self, texts: list[str]) -> Mask:
        return self.cells.isin(texts).to_numpy(dtype=bool)


def type_columns(grid: Grid, table: Table, request: Request) -> pd.DataFrame:
    names = column_names(table.names, request)
    codes, as_text = request.missing_codes(names), request.text_columns(names)
    columns = []
    for name, (position, cells) in zip(names, table.body.items(), strict=True):
        stored = np.zeros(len(cells), dtype=bool)
        if grid.stored is not None:
            stored = grid.stored.loc[cells.index, position].to_numpy(dtype=bool)
        columns.append(_Column(name, cells, codes[name], stored))
    numeric = [item for item in columns if item.name not in as_text and _is_numeric(item)]
    evident = {mark for item in numeric if len(item.marks) == 1 for mark in item.marks}
    typed = {}
    for column in columns:
        if column.name in as_text:
            typed[column.name] = text_column(column.cells, column.codes)
        elif column in numeric:
            typed[column.name] = _numbers(column, evident, grid, request)
        else:
            typed[column.name] = _words(column, grid, request)
    return pd.DataFrame(typed)


def _is_numeric(column: _Column) -> bool:
    if column.words:
        return False
    cells = column.cells[column.numeric & ~column.stored]
    if numerals.matches(cells, _IDENTIFIER).any() and numerals.matches(cells, "[0-9]+").all():
        return False
    if _ID_NAME.search(column.name) and numerals.matches(cells, r".*\..*[1-9].*|.*[eE].*").any():
        numbers = column.with_point[column.numeric & ~column.stored]
        return bool(cells.nunique() == len(np.unique(numbers)))  # 1.1 is not subject 1.10
    return True


def _numbers(column: _Column, evident: set[str], grid: Grid, request: Request) -> np.ndarray:
    decimal = _decimal_mark(column, evident, grid, request)
    numbers = column.with_point if decimal == "." else column.with_comma
    if (unread := column.numeric & np.isnan(numbers)).any():
        raise InputError(
            f"{column.name} holds {column.where(grid, unread)}, which cannot be read with "
            f"'{decimal}' as the decimal mark. Write all its numbers one way, or give "
            f"as_text='{column.name}'."
        )
    _warn_of_markers(column, list(filter(missing.is_doubtful, column.others)), grid, request)
    numbers = np.where(missing.among_codes(numbers, column.codes), np.nan, numbers)
    if dates.are_day_counts(column.name, numbers):
        request.warn(
            f"{column.name} is read as numbers, but {np.nanmin(numbers):g} and the rest look like "
            "dates that lost their format. To use them as dates, save them as 2024-01-31."
        )
    whole = (np.abs(numbers) < 2**53).all() and (numbers % 1 == 0).all()
    return numbers.astype(np.int64) if whole else numbers


def _decimal_mark(column: _Column, evident: set[str], grid: Grid, request: Request) -> str:
    """The mark that the column shows, or else the one that the rest of the file shows."""
    if request.decimal is not None:
        return request.decimal
    if column.marks == {","} and (grid.sep == "," or "." in evident):
        example = column.where(grid, column.numeric & np.isnan(column.with_point))
        request.warn(
            f"{column.name} holds {example}, read with a decimal comma. If these are not "
            f"numbers, give as_text='{column.name}'."
        )
    if len(column.marks) < 2:
        return min(column.marks, default=".")
    differs = column.numeric & (column.with_point != column.with_comma)
    if not differs.any():
        return "."
    points = not numerals.matches(column.cells[differs], ".*,.*").any()
    if points and (grid.sep == "," or (grid.sep != ";" and not evident)):
        return "."
    if len(evident) == 1:
        return min(evident)
    raise InputError(
        f"{column.name} holds {column.where(grid, differs)}, where the mark may set off "
        "decimals or thousands. Give the decimal mark: decimal='.' or decimal=','."
    )


def _warn_of_markers(column: _Column, markers: list[str], grid: Grid, request: Request) -> None:
    if markers:
        request.warn(
            f"{column.name} holds {column.where(grid, column.holding(markers))}, read as "
            "missing. Correct the cells, or confirm this with na_values=."
        )


def _words(column: _Column, grid: Grid, request: Request) -> pd.Series:
    errors = list(filter(missing.is_error, column.others))
    _warn_of_markers(column, errors, grid, request)
    markers = [*missing.MARKERS, *errors, *(() if column.words else column.others)]
    absent = column.holding([*markers, *column.codes])
    if column.words:  # in a column of ids, 099 is not the code 99
        absent = absent | missing.among_codes(column.with_point, column.codes)
    present = column.cells[~absent]
    cells = column.cells.where(~absent, "")
    if numerals.matches(present, "(?i:true|false)").all():
        truth = pd.Series(numerals.matches(cells, "(?i:true)"))
        return truth.astype("boolean").mask(absent) if absent.any() else truth
    readings = dates.readings(cells)
    if len(readings) == 1:
        return readings[0]
    if readings:
        request.warn(
            f"{column.name} is read as text, because in {column.where(grid, ~absent)} either the "
            "day or the month may come first. To use them as dates, write them as 2024-01-31."
        )
    _warn_of_text(column, present, grid, request)
    return text_column(cells)


def _warn_of_text(column: _Column, present: pd.Series, grid: Grid, request: Request) -> None:
    """Warn of text that may have been meant as numbers, and of an NA that may be a level."""
    name, words = column.name, column.holding(column.words)
    confirm = f"If it is text, confirm that with as_text='{name}'."
    numbers = column.cells[column.numeric]
    if words.any() and (len(numbers) > words.sum() or numbers.nunique() >= 2 * len(column.words)):
        request.warn(
            f"{name} is read as text, because beside {counted(len(numbers), 'number')} it holds "
            f"{column.where(grid, words)}. Correct those cells, or list them in na_values=. "
            + confirm
        )
    elif numerals.matches(present, "[0-9]{1,2}").all() and not _CODE_NAME.search(name):
        padded = present[numerals.matches(present, "0.")].iloc[0]  # a code, or an age or month?
        request.warn(
            f"{name} is read as text, because of leading zeros as in '{padded}'. To use it as "
            f"a number, write as.numeric({name}) in the formula. {confirm}"
        )
    elif present.nunique() > _FEW_LEVELS and numerals.matches(present, _WITH_UNIT).all():
        request.warn(
            f"{name} is read as text, because its numbers carry a unit, as in "
            f"'{present.iloc[0]}'. Remove the unit from the cells. {confirm}"
        )
    elif (
        "NA" in column.others
        and numerals.matches(present, "[A-Z]{2,5}").all()
        and numerals.matches(present[present != "NO"], "[A-Z]{2}").any()
    ):
        request.warn(
            f"{name} holds 'NA', read as missing, among codes such as "
            f"{listing(present.unique(), 3, quote=True)}. If it is a code too, give "
            f"as_text='{name}'; if not, confirm that with na_values='NA'."
        )
