"""Numbers as people write them: with a decimal point or comma, and with grouped thousands."""

import re
from itertools import filterfalse
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from isnipy.arrays import Array, Mask

Texts: TypeAlias = pd.Series | pa.Array
"""A column of text. Its distinct values are kept in Arrow, where a selection costs far less."""

_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_RESPELL = _FULL_WIDTH | {0x2212: "-", 0x2013: "-", 0xA0: " ", 0x202F: " ", 0x2019: "'"}


def _pattern(decimal: str, group: str) -> str:
    plain = rf"(?:[0-9]+(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    groups = "|".join(rf"(?:[{mark}][0-9]{{3}})+" for mark in group)
    grouped = rf"[1-9][0-9]{{0,2}}(?:{groups})(?:[{decimal}][0-9]+)?"
    return rf"[-+]?(?:{plain}|{grouped}|[Ii]nf(?:inity)?|INF)"


_PATTERNS = {".": _pattern(".", ", '"), ",": _pattern(",", ". '")}
_TO_RESPELL = f".*[{''.join(map(chr, _RESPELL))}].*"
# Up to these numbers of texts, Python is done before Arrow has compiled the pattern.
_FEW_FOR_NUMBERS, _FEW_FOR_ANY_PATTERN = 500, 20
_EITHER = re.compile("|".join(_PATTERNS.values()))


def respell(text: str) -> str:
    """Replace full-width digits, the typographic minus and similar characters by ASCII."""
    return text if text.isascii() else text.translate(_RESPELL)


def is_number(text: str) -> bool:
    return _EITHER.fullmatch(respell(text)) is not None


def to_number(text: str, decimal: str = ".") -> float:
    """One text as a number, or NaN if it is not one."""
    text = respell(text)
    if not re.fullmatch(_PATTERNS[decimal], text):
        return np.nan
    return float(re.sub("[, ']" if decimal == "." else "[. ']", "", text).replace(",", "."))


def in_arrow(cells: Texts) -> pa.Array:
    """The cells as one Arrow array. Text that Python holds is converted."""
    if isinstance(cells, pa.Array):
        return cells
    array = pa.array(cells, pa.large_string() if cells.dtype.kind in "OU" else None)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def selected(texts: pa.Array, mask: Mask) -> pa.Array:
    """The texts where the mask is true. pyarrow 16 does not take a NumPy mask."""
    return texts.filter(pa.array(mask))


def matches(cells: Texts, pattern: str) -> Mask:
    """Which cells match the pattern in full."""
    texts = in_arrow(cells)
    if len(texts) <= _FEW_FOR_ANY_PATTERN and not texts.null_count:
        return np.array([re.fullmatch(pattern, text) is not None for text in listed(texts)], bool)
    return np.array(pc.match_substring_regex(texts, f"^(?:{pattern})$"), dtype=bool)


def all_match(cells: Texts, pattern: str) -> bool:
    """Whether every cell matches the pattern. Most columns already fail at the first."""
    texts = in_arrow(cells)
    if len(texts) == 0:
        return True
    return bool(re.fullmatch(pattern, texts[0].as_py()) and matches(texts, pattern).all())


def are_numbers(cells: Texts) -> Mask:
    """`is_number` for each cell."""
    texts = in_arrow(cells)
    if len(texts) <= _FEW_FOR_NUMBERS:
        return np.array(list(map(is_number, listed(texts))), dtype=bool)
    found = matches(texts, _EITHER.pattern)
    unusual = np.flatnonzero(~np.array(pc.string_is_ascii(texts), dtype=bool))
    unusual = unusual[matches(texts.take(unusual), _TO_RESPELL)]
    found[unusual] = list(map(is_number, listed(texts.take(unusual))))
    return found


def listed(cells: Texts | pd.Index) -> list[str]:
    """The cells as a list, ten times as fast as their own `tolist` gives it for Arrow text."""
    return np.asarray(cells, dtype=object).tolist()


def numbers_among(texts: set[str]) -> set[str]:
    """The texts that are numbers."""
    usual = set(filter(_EITHER.fullmatch, texts))
    return usual | set(filter(is_number, filterfalse(str.isascii, texts - usual)))


def to_numbers(cells: Texts, decimal: str) -> Array:
    """Each cell as a number, or NaN where it is not one."""
    texts = in_arrow(cells)
    numbers = np.full(len(texts), np.nan)
    plain = matches(texts, rf"-?[0-9]+(?:[{decimal}][0-9]+)?(?:[eE][-+]?[0-9]{{1,2}})?")
    with_point = selected(texts, plain)
    if decimal == ",":
        with_point = pc.replace_substring(with_point, ",", ".")
    numbers[plain] = with_point.cast(pa.float64()).to_numpy()
    # Arrow cannot convert the rest, such as 1,234.5, so Python converts each distinct one.
    rest = np.flatnonzero(~plain)
    rest = rest[matches(texts.take(rest), f"{_PATTERNS[decimal]}|{_TO_RESPELL}")]
    codes, distinct = pd.factorize(np.asarray(texts.take(rest), dtype=object))
    numbers[rest] = np.array([to_number(text, decimal) for text in distinct])[codes]
    return numbers
