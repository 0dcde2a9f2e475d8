"""Reshape a wide file, with a row for each subject, to one with a row for each visit."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from isnipy import limits
from isnipy.caller import Option, advice, on_command_line
from isnipy.design.source import Source
from isnipy.errors import InputError, listing, public, suggestion

_UNIT = r"(?:h|hr|hour|d|day|w|wk|week|m|mo|mon|mth|month|y|yr|year|v|vis|visit|t|time|wave)s?"
_NUMBER = r"\d+(?:\.\d+)?"
_DEFAULT_TIME = "visit"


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
        to its visit; or a stem. The stem ``"bdi"`` takes ``bdi_2``, ``bdi.3`` and ``BDI8``, or
        ``bdi_2m``, ``bdi_3m`` and ``bdi_8m``, as the visits 2, 3 and 8. It leaves ``bdi_pre`` as a
        covariate. A warning lists the columns that it took, and those with the stem that it left.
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
    frame = source.frame
    key = _column(source, id, Option("id"))
    visits = _visits(source, columns, time)
    if (unknown := frame[key].isna().to_numpy()).any():
        raise InputError(
            f"{Option('id')} is missing in {source.name_rows(np.flatnonzero(unknown))}."
        )
    if (repeated := frame[key][frame[key].duplicated()]).size:
        raise InputError(
            f"A wide file has one row for each subject, but id {listing(repeated.unique())} is "
            "repeated. If there is already a row for each visit, use the data as they are."
        )
    others = frame.drop(columns=list(visits))
    if key in visits:
        raise InputError(f"{key} cannot be both the id and one of the outcome's columns.")
    for meaning, label in (("outcome", name), ("visit", time)):
        if not isinstance(label, str) or label in others or name == time:
            raise InputError(
                f"{label!r} cannot name the column of the {meaning}: it must be a new name, which "
                "no other column has."
            )
    subjects, count = len(frame), len(visits)
    times = pd.Series(list(visits.values()))
    if not pd.api.types.is_numeric_dtype(times) and all(isinstance(x, str) for x in times):
        times = times.astype(pd.CategoricalDtype(times))
    subject, visit = np.divmod(np.arange(subjects * count), count)
    outcome = _stacked([frame[column] for column in visits]).iloc[visit * subjects + subject]
    long = others.iloc[subject].reset_index(drop=True)
    long[time], long[name] = times.array[visit], outcome.array
    long.attrs = dict(frame.attrs)
    return long


def _columns_option(visits: Mapping[str, Any] | None = None) -> Option:
    """The option that lists the outcome's columns, with these `visits` as its value."""
    if not on_command_line():
        return Option("columns", visits)
    return Option(
        "wide", ",".join("=".join(map(str, pair)) for pair in visits.items()) if visits else None
    )


def _column(source: Source, name: Any, option: Option) -> str:
    found = source.scope.column_name(str(name))
    if found is None:
        hint = suggestion(name, source.frame.columns)
        raise InputError(f"{option} names {name!r}, which is not a column. {hint}")
    if source.frame[found].ndim > 1:
        raise InputError(f"The data have several columns named '{found}'. Rename one.")
    return found


def _visits(source: Source, columns: Any, time: Any) -> dict[str, Any]:
    """A dict from each of the outcome's columns to its visit."""
    option = _columns_option()
    units: list[str] = []
    if isinstance(columns, str):
        pairs, units = _by_stem(source, columns)
    elif isinstance(columns, Mapping):
        pairs = list(columns.items())
    elif np.ndim(columns) == 1:
        pairs = [(column, visit) for visit, column in enumerate(columns, 1)]
    else:
        raise InputError(f"{option} takes a list of names, a dict or a stem, not {columns!r}.")
    visits = {_column(source, column, option): visit for column, visit in pairs}
    times = list(visits.values())
    if len(pairs) < 2 or len(set(times)) < len(pairs) or pd.isna(times).any():
        found = listing((f"{column} ({visit})" for column, visit in pairs), 12) or "none"
        raise InputError(
            f"{option} needs two or more columns, each a visit of its own; got {found}."
        )
    limits.check_limit(len(pairs), limits.VISITS, "visits", advice("Check {}.", option))
    if isinstance(columns, str):
        doubt = _check_units(visits, units)
        visits = dict(sorted(visits.items(), key=lambda pair: pair[1]))
        _say_what_the_stem_took(source, columns, visits, doubt)
    elif not isinstance(columns, Mapping):
        _warn_of_renumbering(source, visits, time)
    return visits


def _took(visits: Mapping[str, Any]) -> str:
    return f"Took {listing(visits, 40)} as the visits {listing(visits.values(), 40)}."


def _say_what_the_stem_took(
    source: Source, stem: str, visits: Mapping[str, Any], doubt: str
) -> None:
    """List the columns taken, and any others with the stem, since one of those may be a visit."""
    boundary = "(?![a-z])" if len(stem) < 3 else ""  # the stem y is not in "year"
    has_stem = re.compile(rf"(?<![a-z]){re.escape(stem)}{boundary}", re.I)
    others = [name for name in source.frame.columns if name not in visits and has_stem.search(name)]
    code, left_out, remedy = "visits-read", "", ""
    if others:
        left_out = f"Did not take {listing(others, 40, quote=True)} as a visit."
    if any(re.search(r"\d", has_stem.sub("", name)) for name in others):
        code = "column-ignored"
    if doubt:
        code = "visit-order"
    if others or doubt:
        remedy = advice(
            "If that is wrong, give each column with its visit in {}.", _columns_option()
        )
    source.warn(code, _took(visits), doubt, left_out, remedy)


def _warn_of_renumbering(source: Source, visits: Mapping[str, Any], time: Any) -> None:
    """Warn where listed columns get the visits 1, 2, ..., which could be mistaken for their times.

    That is likely if the columns' names are numbers, or if the new column is called, say, month.
    """
    found = [re.findall(rf"(?:^-)?{_NUMBER}", name) for name in visits]
    if any(len(numbers) != 1 for numbers in found):
        return
    own = {name: _number(numbers[0]) for name, numbers in zip(visits, found, strict=True)}
    are_numbers = all(
        name.strip() == numbers[0] for name, numbers in zip(visits, found, strict=True)
    )
    if (
        own != visits
        and len(set(own.values())) == len(own)
        and (are_numbers or time != _DEFAULT_TIME)
    ):
        source.warn(
            "visits-read",
            _took(visits),
            advice("To keep the numbers in their names, give {}.", _columns_option(own)),
        )


def _number(text: str) -> float:
    return float(text) if "." in text else int(text)


def _by_stem(source: Source, stem: str) -> tuple[list[tuple[str, Any]], list[str]]:
    """The columns that are named as the stem and a time, each with that time; and their units."""
    gap = r"[\W_]+" if stem[-1:].isdigit() else r"[\W_]*"
    pattern = re.compile(
        rf"\s*{re.escape(stem)}{gap}(?P<before>{_UNIT})?[\W_]*(?P<number>{_NUMBER})"
        rf"[\W_]*(?P<after>{_UNIT})?\s*",
        re.I,
    )
    found = [match for column in source.frame.columns if (match := pattern.fullmatch(column))]
    if not found:
        raise InputError(
            f"No column is named like {stem}_1 or {stem}.2. The columns are "
            f"{listing(source.frame.columns, 12)}: give the outcome's as a list."
        )
    prefixes = [match[0][: match.start("number")].casefold() for match in found]
    pairs = []
    for match, prefix in zip(found, prefixes, strict=True):
        # A hyphen is a minus sign in y_-7, and in y_day-7 beside y_day1; but not in y-1, y-2.
        minus = prefix.endswith("-") and (prefix[:-1] in prefixes or not prefix[-2:-1].isalnum())
        number = _number(match["number"])
        pairs.append((match[0], -number if minus else number))
    return pairs, [match["before"] or match["after"] or "" for match in found]


def _check_units(visits: Mapping[str, Any], units: list[str]) -> str:
    """Refuse times that seem to be in different units, and return a sentence on any lesser doubt.

    `visits` are in the order of the file's columns.
    """
    names, times = listing(visits, 12), list(visits.values())
    kinds = {unit[:1].lower() for unit, time in zip(units, times, strict=True) if time != 0}
    if len(kinds) < 2:
        return ""
    remedy = advice("In {}, give each column with its time in one unit.", _columns_option())
    if len(kinds - {""}) > 1:
        raise InputError(f"The columns {names} count time in different units.", remedy)
    if times not in (sorted(times), sorted(times, reverse=True)):  # as bdi_3, bdi_6, bdi_1y
        raise InputError(
            f"The columns {names} may count time in different units: only some name a unit, and "
            "their numbers are not in order.",
            remedy,
        )
    return "Only some of them name a unit of time, and all were taken to be in that unit."


def _stacked(columns: list[pd.Series]) -> pd.Series:
    """The columns end to end. Categories keep their order; an empty column's type is ignored."""
    filled = [column for column in columns if column.notna().any()] or columns
    if all(isinstance(column.dtype, pd.CategoricalDtype) for column in filled):
        widest = sorted(filled, key=lambda column: -len(column.cat.categories))
        levels = list(dict.fromkeys(x for column in widest for x in column.cat.categories))
        kind = pd.CategoricalDtype(levels, filled[0].cat.ordered)
        return pd.concat([column.astype(object).astype(kind) for column in columns])
    blank = filled[0].iloc[:0].reindex(range(len(filled[0])))
    return pd.concat([column if column.notna().any() else blank for column in columns])
