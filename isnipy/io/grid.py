"""The cells of a text file or a sheet, before the header is found or any type is decided."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from isnipy.arrays import Indices
from isnipy.errors import InputError, listing
from isnipy.io import size

_BLOCK_ROWS = 500
_PADDING = " \t\r\n\x00\x1a\xa0\u200b\u202f\u3000\ufeff"


class Merge(NamedTuple):
    """The first and last row of merged cells, counted from 1, and their columns, from 0."""

    top: int
    bottom: int
    left: int
    right: int


@dataclass(frozen=True, eq=False)
class CellGrid:
    """The cells as trimmed text, indexed by the line or row number that an editor shows.

    A text file has a `sep`, and `widths` counts the fields of each of its lines. In a sheet,
    `stored` marks the cells that hold a number as a number, whatever the decimal mark, and
    `day_counts` holds, by column and row, the number behind each date or duration. Only
    `arrow_numbers.py` makes a grid with columns that are numbers already.
    """

    cells: pd.DataFrame
    widths: pd.Series
    sep: str | None = None
    stored: pd.DataFrame | None = None
    day_counts: Mapping[int, pd.Series] = field(default_factory=dict)
    merges: Sequence[Merge] = ()

    def name_rows(self, numbers: Iterable[int]) -> str:
        """The rows as a message names them: ``line 4``, or ``rows 4, 9`` for a sheet."""
        first = list(islice(numbers, 6))
        noun = "row" if self.sep is None else "line"
        if len(first) > 1:
            noun += "s"
        return f"{noun} {listing(first)}"


def gather(rows: Iterable[tuple[int, Sequence[str]]]) -> tuple[pd.DataFrame, pd.Series]:
    """Turn numbered rows, of any lengths, into columns of Arrow text. Also give each length."""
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
            size.check_bytes(characters)  # a small workbook can repeat one long text many times
        numbers += block_numbers
        widths += block_widths
    if not columns:
        raise InputError("The file is empty.", "Export the data again.")
    cells = trimmed(columns, np.array(numbers))
    return cells, pd.Series(widths, cells.index)


def trimmed(columns: Sequence[Sequence[pa.Array]], numbers: Indices) -> pd.DataFrame:
    """Join the pieces of each column into one frame, and trim the spaces around its texts."""
    arrays = []
    for pieces in columns:
        if pieces[0].type != pa.large_string():  # numbers are joined later, as they are copied
            arrays.append(pa.chunked_array(pieces))
            continue
        texts = pieces[0] if len(pieces) == 1 else pa.concat_arrays(pieces)
        arrays.append(pc.utf8_trim(texts, _PADDING) if _may_be_padded(texts) else texts)
    return pd.DataFrame(dict(enumerate(map(pd.arrays.ArrowExtensionArray, arrays))), numbers)


def _may_be_padded(texts: pa.Array) -> bool:
    """Whether a text starts or ends in a space, a control character or one beyond ASCII."""
    _, offsets, content = texts.buffers()
    starts = np.frombuffer(offsets, np.int64, len(texts) + 1, 8 * texts.offset)
    signed = np.frombuffer(content or b"", np.int8)[: starts[-1]]
    if signed.min(initial=127) > ord(" "):
        return False
    return any(signed.take(at, mode="clip").min() <= ord(" ") for at in (starts, starts - 1))


def parsed_numbers(cells: pd.Series) -> pa.ChunkedArray:
    """A column that Arrow converted to numbers as it parsed, without a copy."""
    return cells.array.__arrow_array__()


def lengths_of(cells: pd.Series) -> Indices:
    return np.asarray(pc.binary_length(pa.array(cells)))


def _blanks(count: int) -> pa.Array:
    return pa.repeat(pa.scalar("", pa.large_string()), count)
