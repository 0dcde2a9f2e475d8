"""From one row a subject to one row a visit."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from isnipy import limits
from isnipy.design.source import Source
from isnipy.errors import InputError, listing, public, suggestion

_TIME = r"(?:h|hr|hour|d|day|w|wk|week|m|mo|month|y|yr|year|v|vis|visit|t|time|wave)s?"


@public
def from_wide(
    data: Any, id: str, columns: Any, *, name: str = "y", time: str = "visit"
) -> pd.DataFrame:
    """Turn a column for each visit into the long frame that the models take.

    Parameters
    ----------
    data : DataFrame
        One row for each subject.
    id : str
        The column that holds the subject.
    columns : list, dict or str
        The outcome's columns in visit order, for the visits 1, 2, ...; or a dict from each column
        to its visit; or a stem. The stem ``"bdi"`` takes ``bdi_2m``, ``bdi.3`` and ``BDI8`` as the
        visits 2, 3 and 8, with a warning that lists them, and leaves ``bdi_pre`` as a covariate.
    name, time : str
        The names of the new columns for the outcome and the visit.

    Returns
    -------
    DataFrame
        A row for every subject and visit, with the other columns repeated.

    Examples
    --------
    >>> from isnipy import from_wide
    >>> data = {"id": [1, 2], "arm": ["A", "B"], "week2": [5.0, 7.0], "week6": [4.0, None]}
    >>> from_wide(data, "id", {"week2": 2, "week6": 6}, name="score", time="week")
       id arm  week  score
    0   1   A     2    5.0
    1   1   A     6    4.0
    2   2   B     2    7.0
    3   2   B     6    NaN
    """
    source = Source(data)
    frame, key, visits = source.frame, _column(source, id, "id"), _visits(source, columns)
    if (unknown := frame[key].isna().to_numpy()).any():
        raise InputError(f"id= is missing in {source.name_rows(np.flatnonzero(unknown))}.")
    if (repeated := frame[key][frame[key].duplicated()]).size:
        raise InputError(
            f"A wide file has one row for each subject, but id {listing(repeated.unique())} is "
            "repeated. If there is already a row for each visit, use the data as they are."
        )
    others = frame.drop(columns=list(visits))
    for argument, label in (("name", name), ("time", time)):
        if not isinstance(label, str) or label in others or name == time or key in visits:
            raise InputError(f"{argument}={label!r} must be a new name, apart from the others.")
    subjects, count, times = len(frame), len(visits), pd.Series(list(visits.values()))
    if not pd.api.types.is_numeric_dtype(times) and all(isinstance(x, str) for x in times):
        times = times.astype(pd.CategoricalDtype(times))
    subject, visit = np.divmod(np.arange(subjects * count), count)
    outcome = _stacked([frame[column] for column in visits]).iloc[visit * subjects + subject]
    long = others.iloc[subject].reset_index(drop=True)
    long[time], long[name] = times.array[visit], outcome.array
    long.attrs = dict(frame.attrs)
    return long


def _column(source: Source, name: Any, argument: str) -> str:
    found = source.scope.column_name(str(name))
    if found is None:
        hint = suggestion(name, source.frame.columns)
        raise InputError(f"{argument}= names {name!r}, which is no column. {hint}")
    if source.frame[found].ndim > 1:
        raise InputError(f"The data have several columns named '{found}'. Rename one.")
    return found


def _visits(source: Source, columns: Any) -> dict[str, Any]:
    """From each of the outcome's columns to its visit."""
    if isinstance(columns, str):
        pairs = _by_stem(source, columns)
    elif isinstance(columns, Mapping):
        pairs = list(columns.items())
    elif np.ndim(columns) == 1:
        pairs = [(column, visit) for visit, column in enumerate(columns, 1)]
    else:
        raise InputError(f"columns= takes a list of names, a dict or a stem, not {columns!r}.")
    visits = {_column(source, column, "columns"): visit for column, visit in pairs}
    if (
        len(pairs) < 2
        or len(set(visits.values())) < len(pairs)
        or pd.isna([*visits.values()]).any()
    ):
        found = listing((f"{column} ({visit})" for column, visit in pairs), 12) or "none"
        raise InputError(
            f"columns= needs two or more columns, each a visit of its own; got {found}."
        )
    limits.check_limit(len(pairs), limits.VISITS, "visits", "Check columns=.")
    if isinstance(columns, str):
        times = listing(visits.values(), 40)
        source.warn(f"Took {listing(visits, 40)} as the visits {times}.")
    return visits


def _by_stem(source: Source, stem: str) -> list[tuple[str, Any]]:
    """A hyphen is a minus sign after a separator, or where another column does without it."""
    gap = r"[\W_]*" if not stem[-1:].isdigit() else r"[\W_]+"
    pattern = rf"{re.escape(stem)}{gap}({_TIME})?[\W_]*(\d+(?:\.\d+)?)[\W_]*({_TIME})?"
    found = [m for column in source.frame.columns if (m := re.fullmatch(pattern, column, re.I))]
    if not found:
        raise InputError(
            f"No column is named like {stem}_1 or {stem}.2. The columns are "
            f"{listing(source.frame.columns, 12)}: give the outcome's as a list."
        )
    if len({unit[0].lower() for m in found if float(m[2]) and (unit := m[1] or m[3])}) > 1:
        raise InputError(
            f"The columns {listing((m[0] for m in found), 12)} count time in different units. "
            "Give a dict from each column to its time in one unit."
        )
    leads, pairs = [m[0][: m.start(2)].casefold() for m in found], []
    for m, lead in zip(found, leads, strict=True):
        minus = lead.endswith("-") and (lead[:-1] in leads or not lead[-2:-1].isalnum())
        pairs.append((m[0], (float(m[2]) if "." in m[2] else int(m[2])) * (-1 if minus else 1)))
    return sorted(pairs, key=lambda pair: pair[1])


def _stacked(columns: list[pd.Series]) -> pd.Series:
    """One after another, keeping the order of categories. An empty column sets no type."""
    filled = [column for column in columns if column.notna().any()] or columns
    if all(isinstance(column.dtype, pd.CategoricalDtype) for column in filled):
        widest = sorted(filled, key=lambda column: -len(column.cat.categories))
        levels = list(dict.fromkeys(x for column in widest for x in column.cat.categories))
        kind = pd.CategoricalDtype(levels, filled[0].cat.ordered)
        return pd.concat([column.astype(object).astype(kind) for column in columns])
    blank = filled[0].iloc[:0].reindex(range(len(filled[0])))
    return pd.concat([column if column.notna().any() else blank for column in columns])
