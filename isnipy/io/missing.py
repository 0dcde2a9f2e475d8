"""The ways in which files write a missing value.

A marker is a text such as NA, which is read as missing. A sentinel is a number such as -99 that
may stand for a missing value; it is warned of, but read as missing only if the user says so.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from isnipy.arrays import Array, Mask
from isnipy.io import numerals

# In a column of words only these exact spellings mean missing, because "Na" may be sodium,
# "null" a genotype and "None" a level.
MARKERS = frozenset(
    {"", ".", "NA", "N/A", "n/a", "N.A.", "n.a.", "NaN", "nan", "NULL", "<NA>", "NaT", "\\N"}
    | {"#N/A", "#NA", "#NV", "#N/D", "#N/B", "#NULL!"}
)
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_DOUBTFUL = re.compile(r"[-–—]+|\?+")
AMONG_NUMBERS = "|".join(
    [
        r"(?i:#?n[./]?a\.?|-?nan|null|missing|\.[a-z_])",
        _SPREADSHEET_ERROR.pattern,
        _DOUBTFUL.pattern,
        *map(re.escape, sorted(MARKERS)),
    ]
)
_AMONG_NUMBERS = re.compile(AMONG_NUMBERS)

# 99, 98, 97, 88 and 77, their longer forms such as 9998, and their negatives.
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
    return _AMONG_NUMBERS.fullmatch(text) is not None


def is_doubtful(text: str) -> bool:
    """Whether a marker deserves a warning: a dash may mean zero, an error a wrong formula."""
    return is_error(text) or _DOUBTFUL.fullmatch(text) is not None


def is_error(text: str) -> bool:
    """Whether the text is a spreadsheet's error, such as #DIV/0!."""
    return text not in MARKERS and _SPREADSHEET_ERROR.fullmatch(text) is not None


def is_non_answer(label: str) -> bool:
    """Whether a label, such as "Refused", says that there is no answer."""
    return _NON_ANSWER.fullmatch(label) is not None


def among_codes(numbers: Array, codes: Sequence[str]) -> Mask:
    """Where numbers equal one of the user's codes, also after storage in single precision."""
    if not codes:
        return np.zeros(len(numbers), dtype=bool)
    wanted = np.array([numerals.to_number(code) for code in codes])
    fractions = wanted[np.abs(wanted) < 1e6]
    return np.isin(numbers, np.concatenate([wanted, fractions.astype(np.float32)]))


def sentinels_among_words(texts: pa.Array) -> list[str]:
    """Codes such as -99 that are the only numbers among a column's distinct texts."""
    numbers = numerals.listed(numerals.selected(texts, numerals.are_numbers(texts)))
    coded = all(numerals.to_number(text) in _CODES for text in numbers)
    return numbers if coded and len(numbers) < len(texts) else []


def likely_sentinels(column: pd.Series) -> list[float]:
    """Values such as -99 or 999 that stand apart from the rest of a numeric column."""
    numbers = column.to_numpy(dtype=float, na_value=np.nan)
    if not _may_hold_sentinels(numbers):
        return []
    tally = pd.Series(numbers[np.isfinite(numbers)]).value_counts(sort=False).sort_index()
    values, counts = tally.index.to_numpy(), tally.to_numpy()
    coded = np.isin(values.round(4), _CODES)
    rest = values[~coded]
    if len(rest) < 2:
        if len(rest) == 0:
            return []
        return [float(value) for value in values[coded] if abs(value) >= 99]
    low, high = rest[0], rest[-1]
    # Values that continue the others, such as 97, 98 and 99 after 96, are data.
    margin = max((high - low) / 2, 5)
    apart = (values > high + margin) | (values < low - margin) | ((values < 0) & (low >= 0))
    # Within the range, a code is suspect only if it is far more frequent than any other value.
    heaped = (len(rest) >= 20) & (counts >= 5) & (counts > 3 * counts[~coded].max())
    found = coded & (apart | heaped)
    if len(rest) > 2 and high == 9 and (rest % 1 == 0).all():  # 9 beside a scale such as 1 to 5
        short_scale = rest[-2] <= 5 and low >= 0 and (np.diff(rest[:-1]) == 1).all()
        found |= (values == 9) & short_scale
    if len(rest) > 3 and low == -1:  # -1 as the only negative value
        piled = len(rest) >= 10 and counts[~coded][0] > 2 * counts[~coded][1]
        found |= (values == -1) & (rest[1] >= 2 or (rest[1] >= 0 and piled))
    return [round(float(value), 4) for value in values[found]]


def _may_hold_sentinels(numbers: Array) -> bool:
    """A quick screen, so that most columns need no count of every value.

    A sentinel is either the smallest or largest value, or is much more frequent than the others.
    """
    low = round(float(np.fmin.reduce(numbers)), 4)
    high = round(float(np.fmax.reduce(numbers)), 4)
    if low in _CODES or high in _CODES or low == -1 or high == 9 or not np.isfinite(high - low):
        return True
    inner = _CODES[(low < _CODES) & (high > _CODES)]
    if len(inner) == 0:
        return False
    rounded = numbers.round(4)
    most = max(np.count_nonzero(rounded == code) for code in inner)
    others = numbers[:20][~np.isin(rounded[:20], inner)]
    return bool(most >= 5 and all(most > 3 * (numbers == other).sum() for other in others))
