"""Split CSV, TSV and other delimited text into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

from isnipy.errors import InputError
from isnipy.io import numerals, size
from isnipy.io.characters import decode
from isnipy.io.container import Content
from isnipy.io.grid import Grid, gather
from isnipy.io.request import Request

_SEPARATORS = "\t;|,"  # in a tie, the one least likely to be part of a value wins
_SAMPLE_CHARACTERS = 100_000
_SAMPLE_ROWS = 200
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;]*(?=[\r\n])', re.I)


def read_delimited(content: Content, request: Request) -> Grid:
    text, sep = decode(content.data, request), request.sep
    if declared := _SEPARATOR_LINE.match(text):
        text, sep = text[declared.end() :], sep or declared[1]
    sep = sep or _find_separator(text[:_SAMPLE_CHARACTERS], content.suffix)
    if sep == " ":
        text = re.sub(r"(?m) +(?=\r?$)", "", text)
    else:  # refuse before the slow part
        size.check_shape(text.count(sep) + max(text.count("\n"), text.count("\r")), 1)
    try:
        cells, widths = gather(_rows(text, sep, strict=True))
    except csv.Error:
        cells, widths = gather(_rows(text, sep, strict=False))

    # R's write.table gives the row names no field in the header.
    written = widths[widths > 0]
    one_short = len(written) > 2 and (written.iloc[1:] == written.iloc[0] + 1).all()
    if one_short and (sep != "," or '\n"' in text):
        top, body = written.index[0], cells.loc[written.index[1:]]
        if body[0].is_unique and (body.iloc[:, -1] != "").all() and written.iloc[0] > 1:
            cells.loc[top] = ["", *cells.loc[top].iloc[:-1]]
            widths[top] += 1
    return Grid(cells, widths, sep)


def _reader(text: str, sep: str, *, strict: bool = False) -> Any:
    stream = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
    return csv.reader(stream, delimiter=sep, skipinitialspace=True, strict=strict)


def _rows(text: str, sep: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line that it starts in.

    Unless `strict`, text may follow a closing quotation mark, but then no value may span lines:
    that is how one stray mark swallows the rows below it.
    """
    reader, line = _reader(text, sep, strict=strict), 1
    quoted_blanks = '""' in text  # or else a row of one blank field is a line of spaces
    try:
        for row in reader:
            if not strict and reader.line_num > line:
                raise csv.Error
            yield line, [] if row == [""] and not quoted_blanks else row
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            raise
        raise InputError(
            f"A value that starts in line {line:,} does not end where it should. Look there for "
            "a quotation mark that is not closed."
        ) from None


def _find_separator(sample: str, suffix: str) -> str:
    """The separator that splits a row of names and most lines, and lays bare most numbers."""
    scores = {}
    unquoted = re.sub(r'"[^"\r\n]*"', "", sample)
    for sep in (sep for sep in _SEPARATORS if sep in unquoted):
        rows = _sample_rows(sample, sep)
        split = [row for row in rows if len(row) > 1]
        if len(split) > len(rows) / 2 or (split and len(rows[-1]) > 1 and len(split) > 1):
            numbers = [sum(numerals.is_number(cell.strip()) for cell in row) for row in split]
            usual = Counter(map(len, split)).most_common(1)[0][1]
            scores[sep] = (min(numbers) == 0, sum(numbers), len(split), usual)
    if scores:
        return max(scores, key=scores.__getitem__)
    spaced = _sample_rows(sample, " ")
    if suffix not in (".csv", ".tsv") and spaced and min(map(len, spaced[:-1] or spaced)) > 1:
        return " "
    return "\t" if suffix == ".tsv" else ","


def _sample_rows(sample: str, sep: str) -> list[list[str]]:
    rows = (row for row in _reader(sample, sep) if "".join(row).strip())
    return list(islice(rows, _SAMPLE_ROWS))
