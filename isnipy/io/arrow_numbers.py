"""The fast path for a long, clean text file: Arrow converts its plain numbers as it parses.

Only the first and last lines, the "outline", are searched for titles, units and totals. The lines
between are checked for anything that Arrow would read differently from `cells.py`. If there is
any such thing, the file takes the general path, so that both paths give the same result.
"""

import re
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from isnipy.errors import InputError
from isnipy.io import layout, numerals
from isnipy.io.arrow_csv import read_regular
from isnipy.io.cells import ID_NAME
from isnipy.io.columns import column_names
from isnipy.io.grid import CellGrid, lengths_of, parsed_numbers
from isnipy.io.layout import FoundTable
from isnipy.io.request import ReadRequest

_HEAD = re.compile(rb"(?:[^\n]*+\n){%d}" % (layout.SAMPLE_ROWS + 5))
_TAIL_LINES = 5
_WHOLE = re.compile(r"(?:(?:-?[1-9][0-9]*+|0|NA|\.|)\n)*+")
_DECIMAL = re.compile(r"(?:(?:-?[0-9]++(?:\.[0-9]++)?(?:[eE][-+]?[0-9]++)?|NA|\.|)\n)*+")
# A point that must be a decimal point: unlike that of 1.234, it cannot separate thousands.
_SURE_POINT = re.compile(r"[0-9]\.(?![0-9]{3}\n)[0-9]|(?<![0-9])0\.")
_LONGEST_WHOLE = 15  # digits
_CACHED_BYTES = 1 << 18  # a piece that stays in the processor's cache while it is searched


def read_with_numbers(
    data: bytes, sep: str, request: ReadRequest
) -> tuple[CellGrid, FoundTable] | None:
    """The cells and the table in them, or None if the file needs the general path."""
    if data[-4:].count(b"\n") > 1:  # empty lines at the end
        data = data.rstrip(b"\r\n")
    outline = _outline(data, sep, request)
    if outline is None:
        return None
    types = _numeric_types(outline, request)
    if pa.int64() in types.values() and _has_leading_zero(data, sep):
        types = {place: kind for place, kind in types.items() if kind != pa.int64()}
    grid = read_regular(data, sep, types) if types else None
    if grid is None:
        return None

    numbers = [parsed_numbers(grid.cells[place]) for place in types]
    texts = [grid.cells[place] for place in grid.cells.columns if place not in types]
    if not all(map(_are_ordinary, numbers)):
        return None
    if _has_empty_row(numbers, texts) or _may_end_in_totals(numbers, texts):
        return None
    has_row_numbers = not outline.names[0] and layout.are_row_numbers(grid.cells[0])
    start = 1 if has_row_numbers else 0
    return grid, FoundTable(outline.names[start:], grid.cells.iloc[:, start:])


def _are_ordinary(numbers: pa.ChunkedArray) -> bool:
    """Whether all are finite, and no whole number is so long that it must be an id."""
    if numbers.type == pa.int64():
        ends = pc.min_max(numbers).as_py().values()
        return all(abs(end) < 10**_LONGEST_WHOLE for end in ends)
    return bool(pc.all(pc.is_finite(numbers), min_count=0).as_py())


def _has_empty_row(numbers: list[pa.ChunkedArray], texts: list[pd.Series]) -> bool:
    filled = np.zeros(len(numbers[0]), dtype=bool)
    columns = chain(
        (np.asarray(column.is_valid()) for column in numbers),
        (lengths_of(column) > 0 for column in texts),
    )
    for column in columns:
        filled |= column
        if filled.all():
            return False
    return True


def _may_end_in_totals(numbers: list[pa.ChunkedArray], texts: list[pd.Series]) -> bool:
    """Whether the last row may hold the sums or means of the rows above it."""
    with_last = [column for column in numbers if column[-1].is_valid]
    if not with_last:
        return any(numerals.is_number(column.iloc[-1]) for column in texts)
    return all(layout.ends_in_summary(np.asarray(column)) for column in with_last)


def _outline(data: bytes, sep: str, request: ReadRequest) -> FoundTable | None:
    """The first and last lines, if they are a row of names and plain rows of data."""
    head, cut = _HEAD.match(data), len(data)
    for _ in range(_TAIL_LINES):
        cut = max(data.rfind(b"\n", 0, cut), 0)
    if head is None or cut < head.end() or request.decimal == ",":
        return None
    if not re.search(rb'[\n"%s]-?[0-9]' % re.escape(sep.encode()), head[0]):  # only words
        return None
    grid = read_regular(head[0] + data[cut + 1 :], sep)
    if grid is None or grid.cells.index[-1] != len(grid.cells):
        return None
    # pandas selects rows much faster from one block of Python strings than from Arrow's columns.
    cells = pd.DataFrame(grid.cells.to_numpy(object), grid.cells.index, dtype=object)
    grid = replace(grid, cells=cells)
    probe = replace(request, notes=[])
    try:
        table = layout.find_table(grid, probe)
    except InputError:
        return None
    nothing_left_out = table.body.shape == (len(grid.cells) - 1, grid.cells.shape[1])
    return table if nothing_left_out and not probe.notes and all(table.names[1:]) else None


def _numeric_types(outline: FoundTable, request: ReadRequest) -> dict[int, pa.DataType]:
    """The Arrow type of each column that holds only plain numbers in the outline, by position.

    The column's name must be a word, so that a repeated row of names cannot pass for numbers.
    """
    names = column_names(outline.names, replace(request, notes=[]))
    as_text, types = request.text_columns(names), {}
    for place, cells in outline.body.items():
        written = "\n".join([*numerals.listed(cells), ""])
        if names[place] in as_text or not layout.is_word(outline.names[place]):
            continue
        if _WHOLE.fullmatch(written) and re.search("[0-9]", written):
            types[place] = pa.int64()
        elif ID_NAME.search(names[place]):  # the ids 1.1 and 1.10 must not become one number
            continue
        elif _DECIMAL.fullmatch(written) and _SURE_POINT.search(written):
            types[place] = pa.float64()
    return types


def _has_leading_zero(data: bytes, sep: str) -> bool:
    """Whether any field is like 007 or 0x7, which Arrow would take for 7."""
    codes = np.frombuffer(data, np.uint8)
    edges = np.zeros(256, dtype=bool)
    edges[list(f'{sep}\r\n\t "'.encode())] = True
    found = []
    for start in range(0, len(codes), _CACHED_BYTES):
        part = codes[start : start + _CACHED_BYTES + 3]
        edge = (part <= ord('"')) | (part == ord(sep))
        # A field that starts with 0 and goes on with a digit or letter, unlike 0, 0.5 or 01-701.
        padded = edge[:-3] & (part[1:-2] == ord("0"))
        padded &= part[2:-1] >= ord("0")
        padded &= ~edge[2:-1]
        padded &= (part[3:] >= ord("0")) | edge[3:]
        found.append(np.flatnonzero(padded) + start + 2)
    places = np.concatenate(found)
    if np.isin(codes[places], list(b"xX")).any():
        return True
    for _ in range(_LONGEST_WHOLE + 1):  # skip the digits, to see whether the field ends
        is_digit = (codes[places] >= ord("0")) & (codes[places] <= ord("9"))
        places = places[is_digit] + 1
        if (places == len(codes)).any() or edges[codes[places]].any():
            return True
    return len(places) > 0
