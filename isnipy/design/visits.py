"""Prepare a longitudinal frame: the rows of missed visits, and the missingness statuses."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from isnipy import limits
from isnipy.arrays import Indices, Mask
from isnipy.caller import Option, advice
from isnipy.design import statuses, subject_table
from isnipy.design.outcome import read_outcome
from isnipy.design.panel_checks import nobody_observed
from isnipy.design.patterns import wide
from isnipy.design.planned_visits import planned_visits, value_codes, warn_of_unplanned
from isnipy.design.schedule import Schedule, read_schedule
from isnipy.design.source import Source
from isnipy.design.treatment_terms import by_level
from isnipy.errors import InputError, listing, public
from isnipy.formula import tree, values
from isnipy.formula.parser import parse


@public
def definemissingstatus(data: Any, id: Any, time: Any, y: Any) -> pd.DataFrame:
    """Add each row's missingness status, the previous status and the previous outcome.

    Parameters
    ----------
    data : DataFrame
        One row for each subject and planned visit, in any order.
    id, time, y : str or array
        The subject, the visit and the outcome. With ``time=None``, each subject's rows are
        taken to be in visit order.

    Returns
    -------
    DataFrame
        A copy of `data`, in the same row order, with three columns added or replaced.
        ``g_`` is O (observed), I (missing, with a later observation) or D (missing, with none
        later). ``gp_`` is the previous row's status, U at the first visit. ``yp_`` is the latest
        earlier observed outcome, missing where there is none.

    Examples
    --------
    >>> from isnipy import datasets, definemissingstatus
    >>> btheb = definemissingstatus(datasets.load("btheb"), "id", "month", "bdi")
    >>> btheb[["month", "bdi", "yp_", "g_", "gp_"]].head(4)
       month  bdi  yp_ g_ gp_
    0      2  2.0  NaN  O   U
    1      3  2.0  2.0  O   O
    2      5  NaN  2.0  D   O
    3      8  NaN  2.0  D   D
    """
    source = Source(data)
    schedule = read_schedule(source, id, time)
    outcome = read_outcome(source, source.column(y, "y"), schedule.rows, categories=True)
    if (empty := schedule.unattended(outcome.observed)).any():
        source.warn(
            "visit-unattended",
            f"{nobody_observed(outcome.label, schedule, empty)}, yet it gets the statuses of a "
            "missed visit. Leave those rows out first.",
        )
    found = statuses.derive_statuses(outcome.observed, schedule.subject)
    letters, back = np.array(statuses.LETTERS, dtype=object), np.argsort(schedule.rows)
    return source.frame.assign(
        yp_=statuses.previous_outcome(outcome.values, schedule.subject)[back],
        g_=letters[found.current[back]],
        gp_=letters[found.prior[back]],
    )


@public
def complete_visits(
    data: Any,
    id: str,
    time: str,
    *,
    y: str | list[str] | None = None,
    planned: Any = None,
    subjects: Any = None,
) -> pd.DataFrame:
    """Add a row for every visit that a subject missed.

    A column in which no subject has two different values (the arm, a baseline value) is carried to
    each subject's other rows, with a warning where that fills rows that were there. One that is
    constant within visits (the planned week) is filled in the new rows. Any other is missing in
    them. Known values never change.

    Parameters
    ----------
    data : DataFrame
        At most one row for each subject and visit.
    id, time : str
        The columns that hold the subject and the visit.
    y : str or list of str, optional
        The outcomes, as names or expressions, which then stay missing. Without it, an outcome that
        happens to change within no subject cannot be told from a covariate.
    planned : list, optional
        The visits to add. By default these are all in the data but, with a warning, those that few
        subjects have or that only some groups have.
    subjects : DataFrame or list, optional
        Everyone in the study, as a table with the `id` column or as a list of ids. A subject who
        has no row gets one for every visit, and the table's other columns are added.

    Returns
    -------
    DataFrame
        A new frame, sorted by subject and visit, with a fresh index.

    Examples
    --------
    >>> from isnipy import complete_visits, datasets
    >>> attended = datasets.load("btheb").dropna()
    >>> planned = complete_visits(attended, "id", "month", y="bdi")
    >>> len(attended), len(planned), int(planned.bdi.isna().sum()), int(planned.drug.isna().sum())
    (280, 388, 108, 0)
    """
    source = Source(data)
    if subjects is None:
        return completed(source, id, time, y, planned)
    id, time = source.column_name(id, "id"), source.column_name(time, "time")
    table = subject_table.read_subjects(subjects, id)
    read_schedule(source, id, time, planned=True)  # so that its errors come before the table's
    source = source.beside(subject_table.joined_to_rows(source.frame, table, id))
    outcomes = [name for item in _as_list(y) for name in _outcome_columns(source, item)]
    return with_absent_subjects(completed(source, id, time, y, planned), table, id, time, outcomes)


def _as_list(y: Any) -> list[Any]:
    return [y] if isinstance(y, str) else list(y or ())


def with_absent_subjects(
    frame: pd.DataFrame, table: pd.DataFrame, id: str, time: str, outcomes: Collection[str]
) -> pd.DataFrame:
    """Add the subjects of the `table` who have no row to a frame that `completed` gave.

    They get the visits that every other subject has, and the columns that the visit determines.
    """
    absent = np.setdiff1d(np.arange(len(table)), subject_table.positions(frame, table, id))
    if not len(absent):
        return frame
    visit = value_codes(frame[time])
    common = np.flatnonzero(np.bincount(visit) == frame[id].nunique())
    columns = {}
    for name, column in frame.items():
        if name in table:
            added = subject_table.take(table[name], absent.repeat(len(common)))
        else:
            rows = subject_table.row_of_each(column, visit, visit.max() + 1)
            if rows is None or name in outcomes or subject_table.blank(column).any():
                rows = np.full(visit.max() + 1, -1)
            added = subject_table.take(column, np.tile(rows[common], len(absent)))
        columns[name] = _appended(column, added)
    result = pd.DataFrame(columns)
    subject = values.as_factor(values.from_column(result[id])).codes
    result = result.iloc[np.argsort(subject, kind="stable")].reset_index(drop=True)
    result.attrs = dict(frame.attrs)
    return result


def _appended(column: pd.Series, added: pd.Series) -> pd.Series:
    if added.isna().all():  # keep the column's own type
        return column.reindex(range(len(column) + len(added)))
    return pd.concat([column, added], ignore_index=True)


def completed(
    source: Source, id: str, time: str, y: Any, planned: Any = None, used: Collection[str] = ()
) -> pd.DataFrame:
    """The frame of `complete_visits`.

    A trial names the columns that its model has `used`. Every visit must then have been planned
    for every subject, and notes are given only on those columns.
    """
    id, time = source.column_name(id, "id"), source.column_name(time, "time")
    schedule = read_schedule(source, id, time, planned=True)
    if not schedule.shared:
        raise InputError(
            f"Subjects have values of {time} of their own, so there is no common schedule to "
            "complete. Give the column that holds the planned visit."
        )
    limits.check_limit(
        len(schedule.visits), limits.VISITS, "visits", advice("Check {}.", Option("time"))
    )
    own = wide(schedule, schedule.rows, -1)  # (subjects, visits) of rows in the data
    wanted = _planned(source, schedule, planned, bool(used)) | (own >= 0)
    if planned is None and not used:  # a model looks at the outcomes instead
        warn_of_unplanned(source, schedule, own >= 0, wanted & (own < 0))
    frame = source.frame.reset_index(drop=True)
    keys = [id, time]
    takes = [
        np.where(own < 0, own.max(axis=1 - keys.index(name), keepdims=True), own)
        if name in keys
        else _filled(value_codes(frame.iloc[:, index]), own)
        for index, name in enumerate(frame.columns)
    ]
    for item in _as_list(y):
        places = [list(frame.columns).index(name) for name in _outcome_columns(source, item)]
        if all(takes[index] is not own for index in places):  # the first is the one measured
            takes[places[0]] = own
    columns = (frame.iloc[:, i].reindex(take[wanted]) for i, take in enumerate(takes))
    result = pd.concat([column.reset_index(drop=True) for column in columns], axis=1)
    result.attrs = dict(source.frame.attrs)
    _say_what_was_filled(source, result, own[wanted], keys, y is None, used)
    return result


def _planned(source: Source, schedule: Schedule, planned: Any, strict: bool) -> Mask:
    if planned is not None:
        given = dict.fromkeys(np.atleast_1d(np.asarray(planned, dtype=object)), True)
        return np.array(by_level(given, schedule.visits, "planned", False))
    expected, said = planned_visits(source, schedule)
    naming = Option("planned", of="complete_visits")
    if said and strict:
        raise InputError(
            *said,
            advice("Leave a visit out with {}.", Option("subset")),
            advice("If it was planned for all, first add its rows with {}.", naming),
        )
    if said:
        remedy = advice("To name the planned visits, use {}.", naming)
        source.warn("visit-unplanned", *said, "No rows were added for the other subjects.", remedy)
    return expected


def _outcome_columns(source: Source, outcome: Any) -> list[str]:
    source.labels(outcome, "y")  # explains a misspelt name
    plain = not isinstance(outcome, str) or source.scope.column_name(outcome)
    names = [str(outcome)] if plain else tree.names_in(parse(outcome))
    if not (found := [column for name in names if (column := source.scope.column_name(name))]):
        raise InputError("The outcome must be the name of a column, or an expression in columns.")
    return found


def _filled(codes: Indices, own: Indices) -> Indices:
    """The row to take for each subject and visit; `own` itself where nothing can be filled in.

    In a column with one value, such as a flag, a blank is a second value. One that is known once
    for each subject is carried, unless that is at the last visit, as an outcome's would be.
    """
    codes = codes + (codes.max() == 0)
    known = np.where((own >= 0) & (codes[own] >= 0), own, -1)
    for axis, gaps in ((1, known < 0), (0, own < 0)):
        donor = known.max(axis=axis, keepdims=True)
        others = (known >= 0) & (known != donor)
        enrolment = axis and (known != own).any() and (known[:, :-1] >= 0).any()
        if (others.any() or enrolment) and (codes[known] == codes[donor])[others].all():
            return np.where(gaps, donor, own)
    return own


def _say_what_was_filled(
    source: Source,
    result: pd.DataFrame,
    rows: Indices,
    keys: list[str],
    unnamed: bool,
    used: Collection[str],
) -> None:
    """Give the notes. `rows` has each row's position in the data, or -1 where it is new."""
    known, old = result.notna(), source.frame.iloc[rows[rows >= 0]]
    gained = known[rows >= 0].sum().to_numpy() > old.count().to_numpy()
    if carried := [name for name in result.columns[gained] if name in used or not used]:
        source.warn(
            "values-carried",
            f"Carried {listing(carried, 30)} to each subject's other rows, where it was blank.",
            advice("Name an outcome as {} to keep it as it is.", Option("y")),
        )
    numbers = result.select_dtypes(["number", "bool"]).drop(columns=keys, errors="ignore")[rows < 0]
    if unnamed and numbers.size and numbers.notna().any().all():
        source.warn(
            "outcome-carried",
            f"Every numeric column ({listing(numbers.columns, 12)}) was filled in the new rows, "
            "because none changes within a subject. If one is the outcome, its values there are "
            "invented.",
            advice("Name the outcome as {}.", Option("y")),
        )
