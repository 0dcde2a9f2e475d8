"""The ways in which files write a missing value."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Mask
from isnipy.io import numerals

# In a column of words, only these spellings: "Na" is sodium, "null" a genotype, "None" a level.
MARKERS = frozenset(
    {"", ".", "NA", "N/A", "n/a", "N.A.", "n.a.", "NaN", "nan", "NULL", "<NA>", "NaT", "\\N"}
    | {"#N/A", "#NA", "#NV", "#N/D", "#N/B", "#NULL!"}
)
_AMONG_NUMBERS = re.compile(r"#?n[./]?a\.?|-?nan|null|missing|\.[a-z_]", re.I)
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_DOUBTFUL = re.compile(r"[-–—]+|\?+")

_LONG_CODES = [
    sign * float(digit * (length - 1) + last)
    for length in range(2, 10)
    for digit, last in ("99", "98", "97", "88", "77")
    for sign in (1, -1)
]
_CODES = np.array([*_LONG_CODES, 99.9, 999.9, 99.99, 999.99, -99.9, -999.9, -99.99, -9, -8, -7])
_NON_ANSWER = re.compile(
    r"missing( (data|value))?|refus(ed|al)|(don.?t|do not) know|dk|no (answer|response)|n/?a"
    r"|not (answered|applicable|available|done|recorded)",
    re.I,
)


def is_marker_among_numbers(text: str) -> bool:
    return text in MARKERS or _AMONG_NUMBERS.fullmatch(text) is not None or is_doubtful(text)


def is_doubtful(text: str) -> bool:
    """Whether a marker deserves a warning: a dash may mean zero, an error a wrong formula."""
    return is_error(text) or _DOUBTFUL.fullmatch(text) is not None


def is_error(text: str) -> bool:
    return text not in MARKERS and _SPREADSHEET_ERROR.fullmatch(text) is not None


def is_non_answer(label: str) -> bool:
    return _NON_ANSWER.fullmatch(label) is not None


def among_codes(numbers: Array, codes: Sequence[str]) -> Mask:
    """Where numbers equal one of the user's codes, also after storage in single precision."""
    wanted = np.array([numerals.to_number(code) for code in codes])
    fractions = wanted[np.abs(wanted) < 1e6]
    return np.isin(numbers, np.concatenate([wanted, fractions.astype(np.float32)]))


def sentinels_among_words(column: pd.Series) -> list[str]:
    """Codes such as -99 that are the only numbers in a column of text."""
    texts = column.dropna().unique().tolist()
    numbers = [text for text in texts if numerals.is_number(text)]
    coded = np.isin([numerals.to_number(text) for text in numbers], _CODES).all()
    return numbers if coded and len(numbers) < len(texts) else []


def likely_sentinels(column: pd.Series) -> list[float]:
    """Values such as -99 or 999 that stand apart from the rest of a numeric column."""
    numbers = column.to_numpy(dtype=float, na_value=np.nan)
    values, counts = np.unique(numbers[np.isfinite(numbers)], return_counts=True)
    coded = np.isin(values.round(4), _CODES)
    rest = values[~coded]
    if len(rest) < 2:
        return [float(value) for value in values[coded] if len(rest) and abs(value) >= 99]
    low, high = rest[0], rest[-1]
    # Codes that run on from the rest, such as 97, 98, 99 after 96, are data.
    margin = max((high - low) / 2, 5)
    apart = (values > high + margin) | (values < low - margin) | ((values < 0) & (low >= 0))
    heaped = (len(rest) >= 20) & (counts >= 5) & (counts > 3 * counts[~coded].max())
    found = coded & (apart | heaped)
    if len(rest) > 2 and (rest % 1 == 0).all():
        short_scale = rest[-2] <= 5 and low >= 0 and (np.diff(rest[:-1]) == 1).all()
        found |= (values == 9) & (high == 9) & short_scale
    if len(rest) > 3 and low == -1:
        piled = len(rest) >= 10 and counts[~coded][0] > 2 * counts[~coded][1]
        found |= (values == -1) & (rest[1] >= 2 or (rest[1] >= 0 and piled))
    return [round(float(value), 4) for value in values[found]]
