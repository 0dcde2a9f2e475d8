"""Convert each column of a text file or sheet to numbers, TRUE/FALSE, dates or text."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from isnipy.arrays import Array, Indices, Mask
from isnipy.caller import Option, advice
from isnipy.errors import InputError, counted, listing
from isnipy.io import characters, dates, missing, numerals, suspect_values
from isnipy.io.columns import as_pandas_text, column_names, spread, text_column, text_levels
from isnipy.io.grid import CellGrid, parsed_numbers
from isnipy.io.layout import FoundTable
from isnipy.io.request import ReadRequest

_IDENTIFIER = r"[0-9]*(?:[0-9]{16})|0[0-9]+"  # too long for a float, or with leading zeros
_DIGITS = r"[0-9]+(?:[eE][0-9]+)?"  # beside ids such as 001, 1E3 is an id too
ID_NAME = re.compile(r"id$|^id|subj|patient|participant", re.I)
_CODE_NAME = re.compile(ID_NAME.pattern + "|site|cent(er|re)|code", re.I)
_RESPELT = r".*\..*[1-9].*|.*[eE].*|0[0-9]+"  # as numbers, ids such as 1.10 and 1.1 would be equal
_WITH_UNIT = r"[$€£¥] ?-?[0-9][0-9.,]*|-?[0-9][0-9.,]*(?: ?[%€]| [^0-9 ]+)"
_FEW_LEVELS = 10


@dataclass(frozen=True, eq=False)
class _Column:
    """One column of cells, and what they could be read as.

    `codes` are the user's codes for a missing value. `stored` marks the cells that a sheet stores
    as numbers, not as text. Each distinct text, or level, is examined only once, and `positions`
    gives each row's level.
    """

    name: str
    cells: pd.Series
    codes: list[str]
    stored: Mask

    @cached_property
    def converted(self) -> Array | None:
        """The numbers, if they were converted as the file was parsed."""
        if self.cells.dtype.kind not in "if":
            return None
        return np.require(parsed_numbers(self.cells).to_numpy(), requirements="W")

    @cached_property
    def _encoded(self) -> pa.DictionaryArray:
        return numerals.in_arrow(self.cells).dictionary_encode()

    @cached_property
    def positions(self) -> Indices:
        return self._encoded.indices.to_numpy().astype(np.intp)

    @cached_property
    def levels(self) -> pa.Array:
        return self._encoded.dictionary

    def levels_in(self, rows: Mask) -> pa.Array:
        used = np.zeros(len(self.levels), dtype=bool)
        used[self.positions[rows]] = True
        return numerals.selected(self.levels, used)

    @cached_property
    def _coded(self) -> Mask:
        return self.level_is(self.codes)

    @cached_property
    def number_levels(self) -> Mask:
        return numerals.are_numbers(self.levels) & ~self._coded

    def _read(self, decimal: str) -> Array:
        numbers = np.full(len(self.levels), np.nan)
        if self.number_levels.any():
            numbers[self.number_levels] = numerals.to_numbers(
                numerals.selected(self.levels, self.number_levels), decimal
            )
        return numbers[self.positions]

    @cached_property
    def with_point(self) -> Array:
        """Each row's number if the decimal mark is a point; NaN where there is none."""
        return self._read(".")

    @cached_property
    def with_comma(self) -> Array:
        return np.where(self.stored, self.with_point, self._read(","))

    @cached_property
    def numeric(self) -> Mask:
        """The rows that hold a number."""
        return self.number_levels[self.positions]

    @cached_property
    def _others(self) -> tuple[pa.Array, Mask]:
        """The levels that are not numbers or codes, and which of them are spellings of NA."""
        others = numerals.selected(self.levels, ~self.number_levels & ~self._coded)
        return others, numerals.matches(others, missing.AMONG_NUMBERS)

    @cached_property
    def markers(self) -> list[str]:
        """The levels that would mean missing among numbers, other than the user's codes."""
        others, is_marker = self._others
        return numerals.listed(numerals.selected(others, is_marker))

    @cached_property
    def words(self) -> pa.Array:
        """The levels that are neither numbers nor missing."""
        others, is_marker = self._others
        return numerals.selected(others, ~is_marker)

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks with which every number in the column can be read."""
        readings = {".": self.with_point, ",": self.with_comma}
        return {mark for mark, read in readings.items() if not np.isnan(read[self.numeric]).any()}

    def where(self, grid: CellGrid, marked: Mask) -> str:
        """The marked cells and their lines, for a message: ``'<5', 'high' (lines 3, 8)``."""
        cells = self.cells[marked]
        return f"{listing(cells.unique(), quote=True)} ({grid.name_rows(cells.index)})"

    def holding(self, texts: list[str]) -> Mask:
        """The rows that hold one of these texts."""
        return self.level_is(texts)[self.positions]

    def level_is(self, texts: list[str]) -> Mask:
        if not texts:
            return np.zeros(len(self.levels), dtype=bool)
        return np.array(pc.is_in(self.levels, pa.array(texts, pa.large_string())))


def type_columns(grid: CellGrid, table: FoundTable, request: ReadRequest) -> pd.DataFrame:
    """The table as a data frame, each column in the type that its cells show."""
    names = column_names(table.names, request)
    codes, as_text = request.missing_codes(names), request.text_columns(names)
    columns = []
    for name, (position, cells) in zip(names, table.body.items(), strict=True):
        stored = np.zeros(len(cells), dtype=bool)
        if grid.stored is not None:
            stored = grid.stored[position].to_numpy(dtype=bool)[cells.index - 1]
        if position in grid.day_counts:
            days = grid.day_counts[position].reindex(cells.index).to_numpy()
            coded = missing.among_codes(days, codes[name])
            cells = cells.mask(coded, "")
            suspect_values.warn_of_codes_among_dates(name, pd.Series(days[~coded]), request)
        columns.append(_Column(name, cells, codes[name], stored))

    @cache
    def evident_marks() -> set[str]:
        """The decimal marks that some column shows beyond doubt."""
        marks = set()
        for column in columns:
            if column.converted is not None:
                if column.cells.dtype.kind == "f":
                    marks.add(".")
            elif column.name not in as_text and _is_numeric(column) and len(column.marks) == 1:
                marks |= column.marks
        return marks

    typed = {}
    for place, column in enumerate(columns):
        if column.converted is not None:
            typed[column.name] = _finished(column, column.converted, request)
        elif column.name in as_text:
            typed[column.name] = text_column(column.cells, column.codes)
        elif _is_numeric(column):
            numbers = _numbers(column, evident_marks, grid, request)
            typed[column.name] = _finished(column, numbers, request)
        else:
            typed[column.name] = _words(column, place == 0, grid, request)
    return pd.DataFrame(typed, copy=False)


def _is_numeric(column: _Column) -> bool:
    """Whether the column holds only numbers and missing values, and the numbers are not ids."""
    if len(column.words):
        return False
    written = column.numeric & ~column.stored
    levels = column.levels_in(written)
    if numerals.all_match(levels, _DIGITS) and numerals.matches(levels, _IDENTIFIER).any():
        return False
    if ID_NAME.search(column.name) and numerals.matches(levels, _RESPELT).any():
        return len(levels) == len(np.unique(column.with_point[written]))  # 1.1 is not subject 1.10
    return True


def _numbers(
    column: _Column, evident_marks: Callable[[], set[str]], grid: CellGrid, request: ReadRequest
) -> Array:
    decimal = _decimal_mark(column, evident_marks, grid, request)
    numbers = column.with_point if decimal == "." else column.with_comma
    if (unread := column.numeric & np.isnan(numbers)).any():
        raise InputError(
            f"{column.name} holds {column.where(grid, unread)}, which cannot be read with "
            f"'{decimal}' as the decimal mark.",
            "Write all its numbers with the same decimal mark.",
            _advise_text(column.name),
        )
    _warn_of_markers(column, list(filter(missing.is_doubtful, column.markers)), grid, request)
    return numbers


def _finished(column: _Column, numbers: Array, request: ReadRequest) -> Array:
    """The numbers without the user's codes, as integers if all are whole."""
    if column.codes:
        numbers = np.where(missing.among_codes(numbers, column.codes), np.nan, numbers)
    if dates.are_day_counts(column.name, numbers):
        request.warn(
            "column-type",
            f"{column.name} is read as numbers, but {np.nanmin(numbers):g} and its other values "
            "look like a spreadsheet's dates that have lost their date format.",
            "To use them as dates, save them in the form 2024-01-31.",
        )
    if numbers.dtype.kind == "i":
        return numbers
    whole = (np.floor(numbers) == numbers).all() and max(numbers.max(), -numbers.min()) < 2**53
    return numbers.astype(np.int64) if whole else numbers


def _decimal_mark(
    column: _Column, evident_marks: Callable[[], set[str]], grid: CellGrid, request: ReadRequest
) -> str:
    """The decimal mark that the column shows, or else the one that the rest of the file shows."""
    if request.decimal is not None:
        return request.decimal
    if column.marks == {","} and (grid.sep == "," or "." in evident_marks()):
        example = column.where(grid, column.numeric & np.isnan(column.with_point))
        request.warn(
            "column-type",
            f"{column.name} holds {example}, read with a decimal comma.",
            _advise_text(column.name),
        )
    if len(column.marks) < 2:
        return "," if column.marks == {","} else "."
    # Either mark fits every number, as with 1,234.
    differs = column.numeric & (column.with_point != column.with_comma)
    if not differs.any():
        return "."
    has_commas = numerals.matches(column.levels_in(differs), ".*,.*").any()
    # Files with decimal commas mostly separate their values by semicolons, and never by commas.
    if not has_commas and (grid.sep == "," or (grid.sep != ";" and not evident_marks())):
        return "."
    if len(evident_marks()) == 1:
        (mark,) = evident_marks()
        return mark
    raise InputError(
        f"{column.name} holds {column.where(grid, differs)}, in which the point or comma may "
        "separate either decimals or thousands.",
        advice(
            "Give {} if the file has decimal points, or {} if it has decimal commas.",
            Option("decimal", "."),
            Option("decimal", ","),
        ),
    )


def _warn_of_markers(
    column: _Column, markers: list[str], grid: CellGrid, request: ReadRequest
) -> None:
    if markers:
        request.warn(
            "missing-code",
            f"{column.name} holds {column.where(grid, column.holding(markers))}, read as missing.",
            "If these cells should hold values, correct them.",
            advice(
                "If they are missing, confirm that with {}.",
                Option("na_values", {column.name: markers}),
            ),
        )


def _advise_text(name: str) -> str:
    return advice("If the column is meant to be text, give {}.", Option("as_text", name))


def _words(column: _Column, first: bool, grid: CellGrid, request: ReadRequest) -> pd.Series:
    """A column that is not numeric, as TRUE/FALSE, dates, durations or text."""
    errors = list(filter(missing.is_error, column.markers))
    _warn_of_markers(column, errors, grid, request)
    markers = [*missing.MARKERS, *errors]
    if not len(column.words):  # ids made of digits, among which "na" or "-" means missing too
        markers += column.markers
    is_missing = column.level_is([*markers, *column.codes])
    if len(column.words) and column.codes:  # in a column of ids, 099 is not the code 99
        is_missing[column.positions[missing.among_codes(column.with_point, column.codes)]] = True
    present = numerals.selected(column.levels, ~is_missing)

    def in_every_row(values: pd.Series) -> pd.Series:
        """Expand one value for each level in `present` to one for each row."""
        return spread(
            values, np.where(is_missing, -1, np.cumsum(~is_missing) - 1)[column.positions]
        )

    if numerals.all_match(present, "(?i:true|false)"):
        kind = "boolean" if is_missing.any() else bool
        return in_every_row(pd.Series(numerals.matches(present, "(?i:true)"), dtype=kind))
    readings = dates.readings(present)
    if not readings and grid.sep is None:  # only a sheet has durations
        readings = dates.durations(present)
    if len(readings) == 1:
        return in_every_row(readings[0])
    if readings:
        request.warn(
            "column-type",
            f"{column.name} is read as text, because in "
            f"{column.where(grid, ~is_missing[column.positions])} either the day or the month "
            "may come first.",
            "To use them as dates, write them in the form 2024-01-31.",
        )
    _warn_of_text(column, present, grid, request)
    if not is_missing.any() and characters.are_clean(present):
        texts = as_pandas_text(column.cells)
    else:
        levels = text_levels(present)
        texts = in_every_row(levels)
        present = numerals.in_arrow(levels.dropna())
    suspect_values.warn_of_suspect_text(column.name, texts, present, first, request)
    return texts


def _warn_of_text(column: _Column, present: pa.Array, grid: CellGrid, request: ReadRequest) -> None:
    """Warn of text that may have been meant as numbers, and of an NA that may be a level."""
    name, distinct = column.name, column.number_levels.sum()
    count = column.numeric.sum() if distinct else 0
    words = column.holding(numerals.listed(column.words)) if count else np.zeros(0, dtype=bool)
    if words.any() and (count > words.sum() or distinct >= 2 * len(column.words)):
        request.warn(
            "column-type",
            f"{name} is read as text, because beside {counted(count, 'number')} it holds "
            f"{column.where(grid, words)}.",
            "If these cells should hold numbers, correct them.",
            advice("If they mean missing, list them in {}.", Option("na_values")),
            _advise_text(name),
        )
    elif count and column.cells.name in grid.day_counts:
        dated = dates.readings(column.words) or dates.durations(column.words)
        if dated and not missing.sentinels_among_words(present):  # those have their own warning
            request.warn(
                "column-type",
                f"{name} is read as text, because among its dates or times it holds "
                f"{column.where(grid, column.numeric)}.",
                "If these cells should hold dates or times, correct them.",
                advice("If they mean missing, list them in {}.", Option("na_values")),
            )
    elif numerals.all_match(present, "[0-9]{1,2}|[0-9]+[eE][0-9]+") and not _CODE_NAME.search(name):
        # 08 may be a site's code, but it may also be an age or a month.
        padded = numerals.selected(present, numerals.matches(present, "0."))[0]
        request.warn(
            "column-type",
            f"{name} is read as text, because of leading zeros as in '{padded}'.",
            f"To use it as a number, write as.numeric({name}) in the formula.",
            _advise_text(name),
        )
    elif len(present) > _FEW_LEVELS and numerals.all_match(present, _WITH_UNIT):
        request.warn(
            "column-type",
            f"{name} is read as text, because its numbers carry a unit, as in '{present[0]}'.",
            "To use them as numbers, remove the unit from the cells.",
            _advise_text(name),
        )
    elif (
        "NA" in column.markers
        and numerals.all_match(present, "[A-Z]{2,5}")
        and any(len(level) == 2 and level != "NO" for level in numerals.listed(present))
    ):
        request.warn(
            "missing-code",
            f"{name} holds 'NA', read as missing, among abbreviations such as "
            f"{listing(present, 3, quote=True)}.",
            advice("If 'NA' is one of those, give {}.", Option("as_text", name)),
            advice("If it means missing, confirm that with {}.", Option("na_values", {name: "NA"})),
        )
