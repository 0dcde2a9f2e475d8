"""Cells as they stand in a text file or a sheet, before any has a meaning."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from isnipy.errors import InputError, listing
from isnipy.io import size

_BLOCK_ROWS = 500
_PADDING = " \t\r\n\x00\x1a\xa0\u200b\u202f\u3000\ufeff"


@dataclass(frozen=True, eq=False)
class Grid:
    """Trimmed text, indexed by the line or row number that an editor shows.

    A text file has a `sep`, and `widths` counts the fields of each of its lines. In a sheet,
    `stored` marks the cells that hold a number as a number, whatever the decimal mark.
    """

    cells: pd.DataFrame
    widths: pd.Series
    sep: str | None = None
    stored: pd.DataFrame | None = None

    def name_rows(self, numbers: Iterable[int]) -> str:
        """Write ``line 4``, or ``rows 4, 9`` for a sheet."""
        first = list(islice(numbers, 6))
        return f"{'row' if self.sep is None else 'line'}{'s' * (len(first) > 1)} {listing(first)}"


def gather(rows: Iterable[tuple[int, Sequence[str]]]) -> tuple[pd.DataFrame, pd.Series]:
    """Numbered rows of any lengths as columns of Arrow text, and the rows' lengths."""
    numbers: list[int] = []
    widths: list[int] = []
    columns: list[list[pa.Array]] = []
    characters, source = 0, iter(rows)
    while block := list(islice(source, _BLOCK_ROWS)):
        block_numbers, block_rows = zip(*block, strict=True)
        block_widths = list(map(len, block_rows))
        size.check_shape(len(numbers) + len(block), max(len(columns), *block_widths, 1))
        texts = list(zip_longest(*block_rows, fillvalue=""))
        columns += [[_blanks(len(numbers))] for _ in texts[len(columns) :]]
        for column, text in zip_longest(columns, texts):
            column.append(pa.array(text, pa.large_string()) if text else _blanks(len(block)))
            characters += column[-1].nbytes - 8 * len(block)
            size.check_bytes(characters)  # a workbook stores a repeated text only once
        numbers += block_numbers
        widths += block_widths
    if not columns:
        raise InputError("The file is empty. Export the data again.")
    trimmed = (pc.utf8_trim(pa.concat_arrays(column), _PADDING) for column in columns)
    index = pd.Index(np.array(numbers))
    cells = pd.DataFrame(dict(enumerate(map(pd.arrays.ArrowExtensionArray, trimmed))), index=index)
    return cells, pd.Series(widths, index)


def _blanks(count: int) -> pa.Array:
    return pa.repeat(pa.scalar("", pa.large_string()), count)
