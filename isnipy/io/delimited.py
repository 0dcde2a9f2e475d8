"""Split CSV, TSV and other delimited text into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

import pandas as pd

from isnipy.errors import InputError
from isnipy.io import numerals, quoting, size
from isnipy.io.arrow_csv import read_regular
from isnipy.io.arrow_numbers import read_with_numbers
from isnipy.io.characters import to_utf8
from isnipy.io.container import Content
from isnipy.io.grid import CellGrid, gather
from isnipy.io.layout import FoundTable, find_table
from isnipy.io.request import ReadRequest

_SEPARATORS = "\t;|,"  # in a tie, the one least likely to be part of a value wins
_SAMPLE_BYTES = 100_000
_SAMPLE_ROWS = 200
_SEPARATOR_LINE = re.compile(r'"?sep[=](.)"?[,;]*(?=[\r\n])', re.I)
_QUOTED_NAMES = re.compile(r'"[^"\r\n]*"(?: "[^"\r\n]*")*(?=[\r\n])')  # as write.table has them
_LAST_SPACES = re.compile(r"(?<! ) ++(?![^\r\n])")


def read_delimited(content: Content, request: ReadRequest) -> tuple[CellGrid, FoundTable]:
    """The file's cells, and the table that they hold."""
    data, sep = to_utf8(content.data, request), request.sep
    if declared := _SEPARATOR_LINE.match(_sample(data)):
        data, sep = data.removeprefix(declared[0].encode()), sep or declared[1]
    data = quoting.without_backslashes(data, sep or f"{_SEPARATORS} ")
    sep = sep or _find_separator(_sample(data), content.suffix)
    if sep != " " and len(data) > size.FILE_CELLS:  # check the size before the slow part
        size.check_shape(data.count(sep.encode()) + max(data.count(b"\n"), data.count(b"\r")), 1)
    if found := read_with_numbers(data, sep, request):
        return found
    grid = read_regular(data, sep) or _irregular(data.decode(), sep, request)
    _name_row_names(grid, data, request)
    return grid, find_table(grid, request)


def _sample(data: bytes) -> str:
    return data[:_SAMPLE_BYTES].decode(errors="ignore")


def _irregular(text: str, sep: str, request: ReadRequest) -> CellGrid:
    """Split text that Arrow cannot: with lines of several widths, or stray quotation marks."""
    if sep == " ":
        if _QUOTED_NAMES.match(text):  # from R, where two spaces in a row may be a missing value
            widths = [len(row) for row in _reader(text, sep, padded=False) if row]
            if len(set(widths[1:])) == 1 and widths[1] - widths[0] in (0, 1):
                return CellGrid(*gather(_rows(text, sep, strict=False, padded=False)), sep)
        text = _LAST_SPACES.sub("", text)
    try:
        return CellGrid(*gather(_rows(text, sep, strict=True)), sep)
    except csv.Error:
        grid = CellGrid(*gather(_rows(text, sep, strict=False)), sep)
    edge = rf"{re.escape(sep)}\r\n"
    quoted = re.finditer(rf'(?<![^{edge}]) *+"(?:[^"]|"")*+"[^\S{edge}]*+([^{edge}])?', text)
    stray = next((found for found in quoted if found[1]), None)
    if stray:
        line = max(text.count(end, 0, stray.end()) for end in "\r\n") + 1
        request.warn(
            "file-layout",
            f"Text follows a closing quotation mark in line {line:,}, so that value is read "
            "without some of its quotation marks.",
            'Within a quoted value, write each quotation mark twice, as in "5"" tall".',
        )
    return grid


def _name_row_names(grid: CellGrid, data: bytes, request: ReadRequest) -> None:
    """Add a blank name for a first column of R's row names, to which ``write.table`` gives none.

    The sign of them is that every row has one more field than the header, and starts with a
    value that no other row has.
    """
    cells, written = grid.cells, grid.widths[grid.widths > 0]
    if len(written) < 2 or not (written.iloc[1:] == written.iloc[0] + 1).all():
        return
    top, body = written.index[0], cells.loc[written.index[1:]]
    if not body[0].is_unique or (body[0] == "").any():
        return
    quoted = data.startswith(b'"') and len(re.findall(rb'[\r\n]"', data)) >= len(body)
    numbered = numerals.matches(body[0], "[0-9]+").all()
    last_filled = body.iloc[:, -1] != ""
    if written.iloc[0] > 1:
        from_r = quoted or (last_filled.all() and len(body) > 1)
    elif quoted:  # a single name may instead be a title above two columns, so ask for more
        from_r = numbered or _is_number_or_na(body[1].iloc[:1])
    else:
        from_r = numbered and _is_number_or_na(body[1])
    if not from_r or (grid.sep == "," and not quoted):
        return
    if last_filled.any() or (quoted and numbered):
        cells.loc[top] = ["", *cells.loc[top].iloc[:-1]]
        grid.widths[top] += 1
    elif quoted:
        request.warn(
            "file-layout",
            f"Every row ends in an extra {grid.sep!r}, which is ignored. If instead the rows start "
            "with row names from R, each column now has the name of its neighbour.",
            "In that case, add a name for the first column to the file.",
        )


def _is_number_or_na(cells: pd.Series) -> bool:
    return bool((numerals.are_numbers(cells) | numerals.matches(cells, "NA|")).all())


def _reader(text: str, sep: str, *, strict: bool = False, padded: bool = True) -> Any:
    stream = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
    return csv.reader(stream, delimiter=sep, skipinitialspace=padded, strict=strict)


def _rows(
    text: str, sep: str, *, strict: bool, padded: bool = True
) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line that it starts in.

    Unless `strict`, text may follow a closing quotation mark, but then no value may span lines.
    Otherwise one stray mark would turn all the rows below it into a single value.
    """
    reader, line = _reader(text, sep, strict=strict, padded=padded), 1
    quoted_blanks = '""' in text  # without any, a single blank field is just a line of spaces
    try:
        for row in reader:
            if not strict and padded and reader.line_num > line:
                raise csv.Error
            is_empty = row == [""] and not quoted_blanks
            yield line, [] if is_empty else row
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            raise
        raise InputError(
            f"A value that starts in line {line:,} does not end where it should.",
            "Look there for a quotation mark that is not closed.",
        ) from None


def _find_separator(sample: str, suffix: str) -> str:
    """The separator that fits the sample best.

    A candidate must split most lines. The best one leaves a row without numbers, as the names
    would be; then comes the count of fields that are numbers, of lines split, and of columns.
    """
    scores = {}
    unquoted = re.sub(r'"[^"\r\n]*"', "", sample)
    for sep in (sep for sep in _SEPARATORS if sep in unquoted):
        rows = _sample_rows(sample, sep)
        split = [row for row in rows if len(row) > 1]
        if len(split) > len(rows) / 2 or (split and len(rows[-1]) > 1 and len(split) > 1):
            split = [list(map(str.strip, row)) for row in split]
            known = numerals.numbers_among({cell for row in split for cell in row})
            numbers = [sum(cell in known for cell in row) for row in split]
            usual = Counter(map(len, split)).most_common(1)[0][1]
            scores[sep] = (min(numbers) == 0, sum(numbers), len(split), usual)
    names = _QUOTED_NAMES.match(sample)
    if names and ('" "' in names[0] or re.match(r'\s+"[^"]*" ', sample[names.end() :])):
        return " "
    if scores:
        return max(scores, key=lambda sep: scores[sep])
    spaced = _sample_rows(sample, " ")
    if suffix not in (".csv", ".tsv") and spaced:
        complete = spaced[:-1] or spaced  # the sample may end within its last line
        body = spaced[1:-1] or spaced[1:]
        numbered = all(len(row) == 2 and row[0].isdigit() for row in body)  # R's row names
        values = pd.Series([row[-1] for row in body], dtype="string")
        if min(map(len, complete)) > 1 or (numbered and _is_number_or_na(values)):
            return " "
    return "\t" if suffix == ".tsv" else ","


def _sample_rows(sample: str, sep: str) -> list[list[str]]:
    sample = _LAST_SPACES.sub("", sample) if sep == " " else sample
    rows = (row for row in _reader(sample, sep) if "".join(row).strip())
    return list(islice(rows, _SAMPLE_ROWS))
