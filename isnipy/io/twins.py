"""Numeric columns that number the categories of a text column, as ``AVISITN`` does ``AVISIT``.

In such a column 99 or 999 is often a category like any other, such as the end of treatment.
"""

import re
from collections.abc import Iterator

import pandas as pd

from isnipy.arrays import Mask
from isnipy.io import missing, numerals

# ADaM adds N to the text column's name, and SDTM adds NUM.
_NUMBER_SUFFIX = re.compile(r"[_. ]?(n|num|no|number)$", re.I)
_VISIT_NAME = re.compile(
    r"(.*visit|vis|time[_. ]?point|week|month)([_. ]?(n|num|no|number|id|code))?", re.I
)
_NOT_KNOWN = re.compile(
    r"\b(unknown|unk|missing|refused|declined|lost|nd|ne)\b"
    r"|\bnot (evaluable|evaluated|assessed|reported|collected|stated|known)",
    re.I,
)
_CDISC_NAME_LENGTH = 8
_TEXT = ("string", "categorical")


def is_named_category(frame: pd.DataFrame, name: str, rows: Mask) -> bool:
    """Whether another column says what the number in these rows of column `name` stands for.

    A label such as "Unknown" does not count: it confirms that the number means missing.
    """
    for labels in _label_columns(frame, name):
        own = labels[rows]
        if not own.hasnans and all(map(_names_a_category, own.unique())):
            return True
    return False


def _names_a_category(label: object) -> bool:
    if not isinstance(label, str) or numerals.is_number(label):
        return False
    return not (missing.is_non_answer(label) or _NOT_KNOWN.search(label))


def _label_columns(frame: pd.DataFrame, name: str) -> Iterator[pd.Series]:
    """The text columns that label the numbers in `name`, as AVISIT labels AVISITN.

    For a visit, any text column that matches the numbers one to one counts too.
    """
    for other, labels in frame.items():
        if labels.dtype.kind != "O" or pd.api.types.infer_dtype(labels) not in _TEXT:
            continue
        if _is_twin_name(name, other) or (
            _VISIT_NAME.fullmatch(name) and _is_one_to_one(frame[name], labels)
        ):
            yield labels


def _is_twin_name(number_name: str, text_name: str) -> bool:
    stem, suffixes = _NUMBER_SUFFIX.subn("", number_name.casefold())
    if not suffixes:
        return False
    if len(number_name) == len(text_name) == _CDISC_NAME_LENGTH:  # N replaces the last letter
        return text_name.casefold()[:-1] == stem
    return text_name.casefold() == stem


def _is_one_to_one(numbers: pd.Series, labels: pd.Series) -> bool:
    pairs = pd.DataFrame({"number": numbers, "label": labels}).dropna()
    distinct = pairs.drop_duplicates()
    repeats = len(distinct) < len(pairs)  # or else any column of ids would match
    return repeats and distinct.number.is_unique and distinct.label.is_unique
