"""Say what distinguishes the rows that share a subject and a visit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from isnipy.arrays import Indices, row_codes
from isnipy.caller import Option, advice
from isnipy.design.source import Source
from isnipy.errors import joined, listing
from isnipy.formula import tree, values

_FEW_VALUES = 20  # a column with more is a measurement, unless as many rows share a visit
_FEWEST_PAIRS = 10  # in fewer, a score could differ every time by chance


class _Candidate(NamedTuple):
    """A column of the frame, as a possible cause of the duplicates.

    `remaining` duplicates would be left if it were part of the key, and it has `distinct` values
    in the duplicated rows.
    """

    name: str
    column: pd.Series
    remaining: int
    distinct: int


def value_codes(column: pd.Series) -> Indices:
    """Equal values get equal codes, and missing ones -1."""
    try:
        return values.factorize(column)[0]
    except (TypeError, NotImplementedError):  # cells that hold lists
        return np.arange(len(column))


def explain_duplicates(source: Source, rows: Indices, group: Indices) -> list[str]:
    """Sentences that name the column in which duplicate rows differ, such as ADaM's PARAMCD.

    `group` numbers the combinations of subject and visit in `rows`, from zero.
    """
    sizes = np.bincount(group)
    duplicates = len(rows) - len(sizes)
    differing = []
    for name, column in source.frame.items():
        codes = value_codes(column.iloc[rows])
        remaining = len(rows) - len(row_codes(np.column_stack([group, codes]))[0])
        if remaining < duplicates:
            differing.append(_Candidate(name, column, remaining, len(np.unique(codes))))
    if not differing:
        return ["These rows are exact copies of each other."]

    most_values = max(_FEW_VALUES, 2 * sizes.max())
    labels = [c for c in differing if c.distinct <= most_values and _is_label(c, duplicates)]
    if not labels:
        return [f"These rows differ in {listing((c.name for c in differing), 8)}."]
    # Of columns that do equally well, prefer text to numbers, and a code such as PARAMCD.
    labels.sort(key=lambda c: (c.remaining, c.distinct, _is_numeric(c), not c.name.endswith("CD")))
    best = labels[0]
    names = [c.name for c in labels if c.remaining == best.remaining][:3]
    factor = values.as_factor(values.from_column(best.column))
    codes = np.unique(factor.codes[rows])
    found = listing((factor.levels[code] for code in codes if code >= 0), quote=True)
    if codes[0] < 0:
        found += " or blank"
    return [
        f"These rows differ in {joined(names)}: {best.name} is {found}.",
        advice("Choose among them, as in {}.", Option("subset", _commonest(best, factor, codes))),
    ]


def _is_numeric(candidate: _Candidate) -> bool:
    return candidate.column.dtype.kind in "iuf"


def _is_label(candidate: _Candidate, duplicates: int) -> bool:
    """Whether the column separates the rows too well to be an outcome that happens to differ."""
    kind = pd.api.types.infer_dtype(candidate.column)
    if _is_numeric(candidate):
        return candidate.remaining == 0 and duplicates >= _FEWEST_PAIRS
    return kind in ("string", "categorical", "boolean") and candidate.remaining <= duplicates / 2


def _commonest(candidate: _Candidate, factor: values.Factor, codes: Indices) -> str:
    """The condition that keeps whichever of `codes` is most frequent in the whole column."""
    name = tree.Name(candidate.name)
    code = codes[np.bincount(factor.codes + 1)[codes + 1].argmax()]
    if code < 0:
        return f"is.na({name})"
    level = factor.levels[code]
    if not _is_numeric(candidate) and candidate.column.dtype.kind != "b":
        level = tree.single_quoted(level)
    operator = "%in%" if (factor.codes < 0).any() else "=="  # %in% is false, not NA, for a blank
    return f"{name} {operator} {level}"
