"""Split regular delimited text into cells with Arrow, which is much faster than `csv`.

Text is regular if every line has the same number of fields and all quotation marks are in order.
"""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from isnipy.arrays import Indices
from isnipy.io import missing, quoting, size
from isnipy.io.grid import CellGrid, trimmed

_FIRST_ROW = re.compile(rb'(?:[^"\r\n]++|"[^"]*+")*+')


def read_regular(data: bytes, sep: str, numeric: Mapping[int, pa.DataType] = {}) -> CellGrid | None:
    """The cells of regular text, or None if the text is not regular.

    Arrow converts the `numeric` columns as it parses. The first line, which then holds the names
    and so cannot be converted, is skipped.
    """
    marks, first = quoting.marks(data, sep), _FIRST_ROW.match(data)
    if marks is None or first is None or sep == " " or not sep.isascii():
        return None
    width = re.sub(b'"[^"]*"', b"", first[0]).count(sep.encode()) + 1
    if width == 1:
        return None
    size.check_shape(1, width)
    types = {str(place): numeric.get(place, pa.large_string()) for place in range(width)}
    skipped = 1 if numeric else 0
    block = max(1 << 20, 5_000 * width)  # in bytes; a block must hold at least one whole row
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(
                use_threads=False, block_size=block, skip_rows=skipped, column_names=list(types)
            ),
            arrow_csv.ParseOptions(
                delimiter=sep, newlines_in_values=len(marks) > 0, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(
                check_utf8=False, column_types=types, null_values=missing.MARKERS
            ),
        )
    except pa.ArrowInvalid:
        return None
    size.check_shape(*table.shape)
    lines = _line_numbers(data, marks, len(table) + skipped)[skipped:]
    cells = trimmed([column.chunks for column in table.columns], lines)
    return CellGrid(cells, pd.Series(width, cells.index), sep)


def _line_numbers(data: bytes, marks: Indices, rows: int) -> Indices:
    """The line that each row starts in, since a quoted value may span several."""
    lines = np.arange(1, rows + 1)
    if len(marks):
        codes = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(codes[:-1] <= ord("\r"))
        lone_return = (codes[ends] == ord("\r")) & (codes[ends + 1] != ord("\n"))
        ends = ends[lone_return | (codes[ends] == ord("\n"))]
        outside_quotes = np.searchsorted(marks, ends) % 2 == 0
        lines[1:] = np.flatnonzero(outside_quotes)[: rows - 1] + 2
    return lines
