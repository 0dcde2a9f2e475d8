"""Numbers as people write them: with a decimal point or comma, and with grouped thousands."""

import re
from itertools import filterfalse

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from isnipy.arrays import Array, Mask

_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_RESPELL = _FULL_WIDTH | {0x2212: "-", 0x2013: "-", 0xA0: " ", 0x202F: " ", 0x2019: "'"}


def _pattern(decimal: str, group: str) -> str:
    plain = rf"(?:[0-9]+(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    groups = "|".join(rf"(?:[{mark}][0-9]{{3}})+" for mark in group)
    grouped = rf"[1-9][0-9]{{0,2}}(?:{groups})(?:[{decimal}][0-9]+)?"
    return rf"[-+]?(?:{plain}|{grouped}|[Ii]nf(?:inity)?|INF)"


_PATTERNS = {".": _pattern(".", ", '"), ",": _pattern(",", ". '")}
_TO_RESPELL = f".*[{''.join(map(chr, _RESPELL))}].*"
_FEW = 500
_EITHER = re.compile("|".join(_PATTERNS.values()))


def respell(text: str) -> str:
    """Full-width digits, the typographic minus and their like in ASCII."""
    return text if text.isascii() else text.translate(_RESPELL)


def is_number(text: str) -> bool:
    return _EITHER.fullmatch(respell(text)) is not None


def to_number(text: str, decimal: str = ".") -> float:
    """One text as a number, NaN where it is none."""
    text = respell(text)
    if not re.fullmatch(_PATTERNS[decimal], text):
        return np.nan
    return float(re.sub("[, ']" if decimal == "." else "[. ']", "", text).replace(",", "."))


def matches(cells: pd.Series, pattern: str) -> Mask:
    found = pc.match_substring_regex(pa.array(cells, pa.large_string()), f"^(?:{pattern})$")
    return np.array(found, dtype=bool)


def all_match(cells: pd.Series, pattern: str) -> bool:
    """The first cell alone is enough for most answers."""
    return cells.empty or bool(
        re.fullmatch(pattern, cells.iloc[0]) and matches(cells, pattern).all()
    )


def are_numbers(cells: pd.Series) -> Mask:
    """`is_number` for each cell."""
    if len(cells) <= _FEW:  # quicker than compiling the pattern for Arrow
        return np.array(list(map(is_number, listed(cells))), dtype=bool)
    found = matches(cells, f"{_EITHER.pattern}|{_TO_RESPELL}")
    if found.any():
        odd = np.flatnonzero(found)[matches(cells[found], _TO_RESPELL)]
        found[odd] = list(map(is_number, listed(cells.iloc[odd])))
    return found


def listed(cells: pd.Series | pd.Index) -> list[str]:
    """Ten times as quick as their own `tolist` on Arrow text."""
    return np.asarray(cells, dtype=object).tolist()


def numbers_among(texts: set[str]) -> set[str]:
    usual = set(filter(_EITHER.fullmatch, texts))
    return usual | set(filter(is_number, filterfalse(str.isascii, texts - usual)))


def to_numbers(cells: pd.Series, decimal: str) -> Array:
    """Arrow text as numbers, NaN where it is none."""
    numbers = np.full(len(cells), np.nan)
    plain = matches(cells, rf"-?[0-9]+(?:[{decimal}][0-9]+)?(?:[eE][-+]?[0-9]{{1,2}})?")
    texts = pa.array(cells[plain])
    texts = texts if decimal == "." else pc.replace_substring(texts, ",", ".")
    numbers[plain] = texts.cast(pa.float64()).to_numpy()
    rest = np.flatnonzero(~plain)
    rest = rest[matches(cells.iloc[rest], f"{_PATTERNS[decimal]}|{_TO_RESPELL}")]
    codes, distinct = pd.factorize(cells.iloc[rest])
    numbers[rest] = np.array([to_number(text, decimal) for text in listed(distinct)])[codes]
    return numbers
