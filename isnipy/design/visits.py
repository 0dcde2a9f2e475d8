"""Prepare a longitudinal frame: the rows of missed visits, and the missingness statuses."""

from typing import Any

import numpy as np
import pandas as pd

from isnipy import limits
from isnipy.arrays import Indices
from isnipy.design import statuses
from isnipy.design.outcome import read_outcome
from isnipy.design.patterns import wide
from isnipy.design.schedule import read_schedule
from isnipy.design.source import Source
from isnipy.errors import InputError, public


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
    found = statuses.derive_statuses(outcome.observed, schedule.subject)
    letters, back = np.array(statuses.LETTERS, dtype=object), np.argsort(schedule.rows)
    return source.frame.assign(
        yp_=statuses.previous_outcome(outcome.values, schedule.subject)[back],
        g_=letters[found.current[back]],
        gp_=letters[found.prior[back]],
    )


@public
def complete_visits(
    data: Any, id: str, time: str, *, y: str | list[str] | None = None
) -> pd.DataFrame:
    """Add a row for every visit that a subject missed.

    A column is filled in the new rows if its known values are constant within every subject (the
    arm, a baseline value) or within every visit (the planned week). Any other is missing there.
    Existing values never change.

    Parameters
    ----------
    data : DataFrame
        At most one row for each subject and visit.
    id, time : str
        The columns that hold the subject and the planned visit. Every visit that occurs in
        the data counts as planned for every subject.
    y : str or list of str, optional
        The outcomes, which are then never filled. This matters only for an outcome that happens
        to change within no subject, as a rare event in a small study may.

    Returns
    -------
    DataFrame
        A new frame, sorted by subject and visit, with a fresh index.

    Examples
    --------
    >>> from isnipy import complete_visits, datasets
    >>> attended = datasets.load("btheb").dropna()
    >>> planned = complete_visits(attended, "id", "month")
    >>> len(attended), len(planned), int(planned.bdi.isna().sum()), int(planned.drug.isna().sum())
    (280, 388, 108, 0)
    """
    source = Source(data)
    for argument, name in (("id", id), ("time", time)):
        if not isinstance(name, str) or source.scope.column_name(name) is None:
            source.labels(name, argument)  # explains a misspelt name
            raise InputError(f"complete_visits needs the name of a column as {argument}=.")
    schedule = read_schedule(source, id, time, planned=True)
    if not schedule.shared:
        raise InputError(
            f"Subjects have values of {time} of their own, so there is no common schedule to "
            "complete. Give the column that holds the planned visit."
        )
    limits.check_limit(len(schedule.visits), limits.VISITS, "visits", "Check time=.")
    own = wide(schedule, schedule.rows, -1)  # (subjects, visits) of rows in the data
    frame = source.frame.reset_index(drop=True)
    keys = [source.scope.column_name(id), source.scope.column_name(time)]
    outcomes = [source.labels(name, "y").name for name in ([y] if isinstance(y, str) else y or ())]
    columns = []
    for index, name in enumerate(frame.columns):
        column, fill = frame.iloc[:, index], np.array(-1)
        if name in keys:
            fill = own.max(axis=1 - keys.index(name), keepdims=True)
        elif name not in outcomes:
            fill = _donors(column, own)
        columns.append(column.reindex(np.where(own < 0, fill, own).ravel()).reset_index(drop=True))
    result = pd.concat(columns, axis=1)
    result.attrs = dict(source.frame.attrs)
    return result


def _donors(column: pd.Series, own: Indices) -> Indices:
    """The row to copy for each subject, or else for each visit; -1 where there is none.

    A column counts as constant only if some value is seen to repeat.
    """
    try:
        codes, _ = pd.factorize(column)
    except (TypeError, NotImplementedError):  # cells that hold lists
        return np.array(-1)
    known = np.where((own >= 0) & (codes[own] >= 0), own, -1)
    for axis in (1, 0):
        donor = known.max(axis=axis, keepdims=True)
        others = (known >= 0) & (known != donor)
        if others.any() and (codes[known] == codes[donor])[others].all():
            return donor
    return np.array(-1)
