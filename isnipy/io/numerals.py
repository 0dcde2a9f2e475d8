"""Numbers as people write them: with a decimal point or comma, and with grouped thousands."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from isnipy.arrays import Array, Mask

_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_RESPELL = _FULL_WIDTH | {0x2212: "-", 0x2013: "-", 0xA0: " ", 0x202F: " ", 0x2019: "'"}


def _pattern(decimal: str, group: str) -> str:
    plain = rf"(?:[0-9]+(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    groups = "|".join(rf"(?:[{mark}][0-9]{{3}})+" for mark in group)
    grouped = rf"[1-9][0-9]{{0,2}}(?:{groups})(?:[{decimal}][0-9]+)?"
    return rf"[-+]?(?:{plain}|{grouped}|[Ii]nf(?:inity)?|INF)"


_PATTERNS = {".": _pattern(".", ", '"), ",": _pattern(",", ". '")}
_EITHER = re.compile("|".join(_PATTERNS.values()))


def respell(text: str) -> str:
    """Full-width digits, the typographic minus and their like in ASCII."""
    return text.translate(_RESPELL)


def is_number(text: str) -> bool:
    return _EITHER.fullmatch(respell(text)) is not None


def to_number(text: str, decimal: str = ".") -> float:
    """One text as a number, NaN where it is none."""
    text = respell(text)
    if not re.fullmatch(_PATTERNS[decimal], text):
        return np.nan
    return float(re.sub("[, ']" if decimal == "." else "[. ']", "", text).replace(",", "."))


def matches(cells: pd.Series, pattern: str) -> Mask:
    return np.asarray(cells.str.contains(f"^(?:{pattern})$"), dtype=bool)


def to_numbers(cells: pd.Series, decimal: str) -> Array:
    """Arrow text as numbers, NaN where it is none."""
    numbers = np.full(len(cells), np.nan)
    fraction = r"(?:\.[0-9]+)?" if decimal == "." else ""
    plain = matches(cells, rf"-?[0-9]+{fraction}(?:[eE][-+]?[0-9]{{1,2}})?")
    numbers[plain] = pa.array(cells[plain]).cast(pa.float64()).to_numpy()
    codes, distinct = pd.factorize(cells[~plain])
    numbers[~plain] = np.array([to_number(text, decimal) for text in distinct.tolist()])[codes]
    return numbers
