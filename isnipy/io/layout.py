"""Find the table among a grid's rows: its header, its body, and what is not data."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import filterfalse
from statistics import median

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices
from isnipy.caller import Option, advice
from isnipy.errors import InputError, counted
from isnipy.io import missing, numerals
from isnipy.io.characters import clean
from isnipy.io.grid import CellGrid, lengths_of
from isnipy.io.request import ReadRequest

SAMPLE_ROWS = 200
_SUMMARY = re.compile(
    r"((grand|sub|overall) ?)?(totals?|sum|mean|average|avg|median|count"
    r"|st(d|andard)?\.? ?dev(iation)?\.?|minimum|maximum|variance)( ?\(.*\))?:?",
    re.I,
)
_SHORT_SUMMARY = re.compile(r"(sd|sem?|n|min|max|var|cv|iqr|q[13]|range|mode|missing)\.?:?", re.I)
_NOTE = re.compile(r"[#*†]|```|(foot)?notes?\b|source\b|abbreviations?\b", re.I)
_LONGEST_TAIL = 10  # rows of summaries below the data
_UNIT = re.compile(r"|[-–—]|\(.*\)|\[.*\]")
_SURVEY_KEY = '{"ImportId"'  # starts each cell in the third row of a Qualtrics export


@dataclass(frozen=True, eq=False)
class FoundTable:
    """The header's cells, blank where a column has no name, and the rows of data."""

    names: list[str]
    body: pd.DataFrame


class _FirstRows:
    """A sample of the first rows, which shows the numeric columns and the texts that recur."""

    def __init__(self, rows: pd.DataFrame) -> None:
        first = rows.iloc[:SAMPLE_ROWS]
        texts = map(tuple, first.to_numpy(object).tolist())
        self.rows = dict(zip(first.index.tolist(), texts, strict=True))
        columns = list(zip(*set(self.rows.values()), strict=True))
        self.counts = [Counter(column) for column in columns]
        cells = set().union(*self.counts)
        self.numbers = numerals.numbers_among(cells)
        self.words = set(filterfalse(missing.is_marker_among_numbers, cells - self.numbers))
        self.numeric = list(map(self._is_numeric, columns))

    def _is_numeric(self, column: tuple[str, ...]) -> bool:
        """Whether a column has a number, and at least one for every two words."""
        words = sum(cell in self.words for cell in column)
        return self.count_numbers(column) >= max(words / 2, 1)

    def count_numbers(self, cells: tuple[str, ...]) -> int:
        return sum(cell in self.numbers for cell in cells)

    def words_among_numbers(self, row: tuple[str, ...]) -> list[str]:
        cells = zip(row, self.numeric, strict=True)
        return [cell for cell, numeric in cells if numeric and cell in self.words]

    def recurring(self, row: tuple[str, ...]) -> int:
        """How many of the row's texts occur in another row too, as the name of an arm would."""
        cells = zip(row, self.numeric, self.counts, strict=True)
        return sum(not numeric and cell != "" and seen[cell] > 1 for cell, numeric, seen in cells)

    def is_data(self, row: tuple[str, ...]) -> bool:
        """Whether more of the row's cells look like data than like column names."""
        like_names = len(self.words_among_numbers(row))
        numbers = self.count_numbers(row)
        return numbers > like_names or numbers + self.recurring(row) > like_names


def find_table(grid: CellGrid, request: ReadRequest) -> FoundTable:
    """The column names and rows of data. Each other row that is left out is reported."""
    filled = np.array([lengths_of(cells) > 0 for _, cells in grid.cells.items()])
    if not filled.any():
        raise InputError("The file is empty.", "Export the data again.")
    rows = grid.cells.loc[:, filled.any(axis=1)]
    if not filled.any(axis=0).all():
        rows = rows[filled.any(axis=0)]
    keys = _survey_keys(rows)
    if request.header:
        header = request.header
    elif keys:
        header = rows.index[keys - 2]
    else:
        header = _find_header(grid, _FirstRows(rows))
    if header not in rows.index:
        raise InputError(
            f"{Option('header', header)} points at {grid.name_rows([header])}, which is empty.",
            "Count from 1, as an editor or a spreadsheet does.",
        )
    if request.header is None:
        _warn_of_left_out(grid, request, rows.loc[: header - 1], "above the column names")
    names, body = rows.loc[header], rows.loc[header + 1 :]
    if keys:
        described = body.loc[: rows.index[keys]]
        _warn_of_left_out(grid, request, described, "as the survey's descriptions of the columns")
        body = body.iloc[len(described) :]
    if not body.empty:
        body = _without_other_rows(grid, request, names, body)
    if body.empty:
        raise InputError(
            f"There are no rows of data below the column names in {grid.name_rows([header])}."
        )
    if grid.sep is not None:
        _check_widths(grid, request, names, body)
    used = [column for column in body if names[column] or (body[column] != "").any()]
    if len(used) > 1 and not names[used[0]] and are_row_numbers(body[used[0]]):
        del used[0]
    _warn_of_merges(grid, request, body.index, names[used])
    if len(used) == 1:
        body = _single_column_body(grid, request, header, body, clean(names[used[0]]))
    return FoundTable(list(names[used]), body[used])


def _survey_keys(rows: pd.DataFrame) -> int | None:
    """The position of the keys that follow the names and the questions in a Qualtrics export."""
    starts = rows.iloc[2:10, 0].tolist()
    return next((at for at, cell in enumerate(starts, 2) if cell.startswith(_SURVEY_KEY)), None)


def are_row_numbers(cells: pd.Series) -> bool:
    """Whether the cells count up from 0 or 1, as the row numbers that R and pandas write do."""
    numbers = numerals.to_numbers(cells, ".")
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def is_word(cell: str) -> bool:
    return not (missing.is_marker_among_numbers(cell) or numerals.is_number(cell))


def _width(row: tuple[str, ...]) -> int:
    """The number of cells that are not blank."""
    return len(row) - row.count("")


def _find_header(grid: CellGrid, sample: _FirstRows) -> int:
    """The number of the row that has the most names, of those above the first full row of data."""
    rows = list(sample.rows.values())
    data_rows = [row for row in rows if sample.is_data(row)]
    usual = median(map(_width, data_rows or rows))
    names: dict[int, tuple[bool, int]] = {}
    for number, row in sample.rows.items():
        if not sample.is_data(row):
            if _width(row) > usual / 2 or (usual == 2 and row[0] == ""):
                comment = row[0].startswith("# ") and _width(row) <= usual
                names[number] = (not comment, len(set(row) - {""}))
        elif _width(row) >= usual:
            if not names and sample.words_among_numbers(row):  # as in: id, 0, 4, 8
                return number
            break
    if not names:
        remedies = [
            "Add a row of names above it.",
            advice("If it does hold the names, give {}.", Option("header", number)),
        ]
        if grid.sep:
            remedies.append(
                advice("If {} is not the separator, give {}.", repr(grid.sep), Option("sep"))
            )
        raise InputError(
            f"No row of column names was found: {grid.name_rows([number])} looks like data.",
            *remedies,
        )
    return max(names, key=lambda number: names[number])


def _without_other_rows(
    grid: CellGrid, request: ReadRequest, names: pd.Series, body: pd.DataFrame
) -> pd.DataFrame:
    """The body without repeated headers, rows of units at its top, or totals and notes below."""
    same = _rows_equal_to(names, body)
    if len(same) and len(names) > 1 and any(map(is_word, names)):
        _warn_of_left_out(grid, request, body.iloc[same], "as repeating the column names")
        body = body.drop(body.index[same])
    if len(body) < 3 or len(names) < 2:
        return body
    sample, start, end = _FirstRows(body), 0, len(body)
    while start < 2 and _is_units(sample, tuple(names), tuple(body.iloc[start])):
        start += 1
    while end > start + 1 and _is_footer(sample, body.iloc[start:end], body.iloc[end : end + 1]):
        end -= 1
    _warn_of_tail(grid, request, body.iloc[start:end])
    _warn_of_left_out(grid, request, body.iloc[:start], "as units or descriptions of the columns")
    _warn_of_left_out(grid, request, body.iloc[end:], "as totals or notes below the data")
    return body.iloc[start:end]


def _rows_equal_to(names: pd.Series, body: pd.DataFrame) -> Indices:
    """The positions of the rows that repeat the names. The first column rules out nearly all."""
    same = np.flatnonzero((body.iloc[:, 0] == names.iloc[0]).to_numpy(bool))
    for place in range(1, len(names)):
        if len(same):
            same = same[(body.iloc[same, place] == names.iloc[place]).to_numpy(bool)]
    return same


def _is_units(sample: _FirstRows, names: tuple[str, ...], row: tuple[str, ...]) -> bool:
    """Whether a row gives units, or describes the columns as a survey's questions do."""
    echoes = sum(_letters(a) == _letters(b) != "" for a, b in zip(names, row, strict=True))
    if any(map(numerals.is_number, row)):
        return False
    words = sample.words_among_numbers(row)
    all_words = len(words) == sum(sample.numeric) > 0
    if echoes > 1 or (echoes and all_words) or "Open-Ended Response" in row:
        return True
    if sample.recurring(row):
        return False
    # The same text in several columns may be an answer such as "refused", unless it is a question.
    statements = [word for word in words if not word.endswith("?")]
    described = all_words and len(words) > 1 and len(set(statements)) == len(statements)
    return described or all(map(_UNIT.fullmatch, set(row) - set(words)))


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold()


def _is_footer(sample: _FirstRows, body: pd.DataFrame, below: pd.DataFrame) -> bool:
    """Whether the last row is a summary of those above it, or a note."""
    row = tuple(body.iloc[-1])
    position = next(index for index, cell in enumerate(row) if cell)
    first, column = row[position], body.iloc[:, position]
    if (is_word(first) or _SHORT_SUMMARY.fullmatch(first)) and (column == first).sum() <= 2:
        # Alone, a label such as SD may be someone's initials.
        beside = [column.iloc[-2], *below.iloc[:, position]]
        in_block = any(_SUMMARY.fullmatch(c) or _SHORT_SUMMARY.fullmatch(c) for c in beside)
        named = _SUMMARY.fullmatch(first) or (in_block and _SHORT_SUMMARY.fullmatch(first))
        if named and sample.counts[position][first] <= 1:
            return True
        longest = max(len(cell.split()) for cell in ("", *sample.counts[position]) if cell != first)
        note = _NOTE.match(first) is not None or len(first.split()) > max(3, 2 * longest)
        if _width(row) == 1 and (sample.numeric[position] or note):
            return position == 0 or note
    totals = [index for index, cell in enumerate(row) if numerals.is_number(cell)]
    if not totals or sample.recurring(row):
        return False
    columns = (body.iloc[:, index] for index in totals)
    marks = ("," if re.search(r",\d*$", row[index]) else "." for index in totals)
    return all(map(ends_in_summary, map(numerals.to_numbers, columns, marks)))


def ends_in_summary(numbers: Array) -> bool:
    """Whether the last number is the sum of those above, or their mean to six digits."""
    parts, last = numbers[:-1][np.isfinite(numbers[:-1])], numbers[-1]
    if np.count_nonzero(parts) < 5 or last == 0 or last in parts:
        return False
    is_mean = last % 1 != 0 and np.isclose(parts.mean(), last, rtol=1e-6, atol=0)
    return bool(is_mean or np.isclose(parts.sum(dtype=float), last, rtol=1e-9, atol=0))


def _warn_of_tail(grid: CellGrid, request: ReadRequest, body: pd.DataFrame) -> None:
    """Warn of a few last rows below the table's only empty row: they may be summaries."""
    jumps = np.flatnonzero(np.diff(body.index) > 1) + 1
    gaps = [gap for gap in jumps if body.index[gap] - 1 in grid.cells.index]
    if len(gaps) != 1:
        return
    above, below = gaps[0], len(body) - gaps[0]
    if above >= _LONGEST_TAIL and below <= _LONGEST_TAIL:
        request.warn(
            "file-layout",
            f"An empty row separates {grid.name_rows(body.index[gaps[0] :])} from the rest of the "
            "table. All are read as data.",
            "If the rows below the gap are summaries or notes, delete them from the file.",
        )


def _warn_of_merges(grid: CellGrid, request: ReadRequest, rows: pd.Index, names: pd.Series) -> None:
    """Warn of a value that is merged across named columns: it may be meant for each of them."""
    named = np.flatnonzero(names.reindex(grid.cells.columns, fill_value="") != "")
    across = [
        merge.top
        for merge in grid.merges
        if merge.top in rows and ((named > merge.left) & (named <= merge.right)).any()
    ]
    if across:
        request.warn(
            "file-layout",
            f"Cells are merged across columns in {grid.name_rows(sorted(set(across)))}. The value "
            "is read in the first of those columns, and the others are missing.",
            "If it applies to them too, unmerge the cells and fill them in.",
        )


def _warn_of_left_out(
    grid: CellGrid, request: ReadRequest, rows: pd.DataFrame, reason: str
) -> None:
    """Say that these rows were left out, quoting the first."""
    if len(rows):
        text = ", ".join(cell for cell in rows.iloc[0] if cell)
        text = text if len(text) <= 50 else text[:47] + "..."
        request.warn(
            "file-content-left-out", f"Left out {grid.name_rows(rows.index)} ({text!r}), {reason}."
        )


def _check_widths(
    grid: CellGrid, request: ReadRequest, names: pd.Series, body: pd.DataFrame
) -> None:
    """Refuse lines with too many fields, and warn of too few: values may be in wrong columns."""
    if grid.widths.min() == grid.widths.max():
        return
    widths, expected = grid.widths[body.index], grid.widths[names.name]
    beyond = (body.loc[:, body.columns >= expected] != "").to_numpy(dtype=bool).any(axis=1)
    # With an empty last value, the extra field shows only in the count.
    usual = max(expected, widths.mode().iloc[-1])
    long = beyond | (widths > usual).to_numpy()
    if long.any():
        raise InputError(
            f"There are more values in {grid.name_rows(body.index[long])} than the "
            f"{counted(expected, 'column name')} in {grid.name_rows([names.name])}.",
            f"Put values that contain {grid.sep!r} in quotation marks or, if the rows start with "
            "row names, add a name for them.",
            advice("If the separator is another character, give {}.", Option("sep")),
            advice("If the names are in another line, give {}.", Option("header")),
        )
    last_named = names.index[(names != "").to_numpy(dtype=bool)][-1]
    short = widths <= last_named
    if short.any():
        request.warn(
            "file-layout",
            f"There are fewer values than column names in {grid.name_rows(body.index[short])}; "
            "the last columns are read as missing there.",
            "Check that the file is not cut short and that no separator was left out.",
        )


def _single_column_body(
    grid: CellGrid, request: ReadRequest, header: int, body: pd.DataFrame, name: str
) -> pd.DataFrame:
    """The body of a table of one column, in which an empty row may be a missing value.

    Empty rows are kept only if the user says that they are missing values.
    """
    span = grid.cells.loc[header + 1 :, body.columns]
    empty = ~span.index.isin(body.index)
    if "" in request.missing_codes([name])[name]:
        return span
    if grid.sep is not None and grid.cells.shape[1] == 1:
        empty &= (grid.widths[span.index] == 0).to_numpy()  # "" is a value, written as missing
    if empty.any():
        request.warn(
            "file-content-left-out",
            f"Left out the empty {grid.name_rows(span.index[empty])}.",
            advice(
                "If empty rows stand for missing values of {}, give {}.",
                name,
                Option("na_values", ""),
            ),
        )
    return span[~empty]
