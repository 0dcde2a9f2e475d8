"""`find_events`: each subject's intercurrent event, from the visits and the end of treatment."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices, Mask
from isnipy.caller import Option, advice
from isnipy.design.events import after_last_observed
from isnipy.design.patterns import wide
from isnipy.design.schedule import Schedule, read_schedule
from isnipy.design.source import Source
from isnipy.design.subject_table import name_ids, row_of_each, take
from isnipy.errors import InputError, public
from isnipy.formula import values

_NO_REASON = re.compile(r"(?i)\s*((study |treatment )?completed?( (the )?(study|treatment))?)?\s*")
_START_DATES = ("TRTSDT", "TRTSDTM", "RANDDT")


@public
def find_events(
    data: Any,
    id: str,
    time: str,
    outcome: str,
    *,
    reason: str | None = None,
    stopped: str | None = None,
    day: str | None = None,
) -> pd.DataFrame:
    """A table of intercurrent events, for the ``events=`` of `trial` and `refmi`.

    By default a subject's event is at the visit after their last observed outcome. With `stopped`,
    a subject who has a reason is instead affected from the first visit whose day is later.

    Parameters
    ----------
    data : DataFrame
        At most one row for each subject and visit, as `from_adam` gives.
    id, time, outcome : str
        The columns of the subject and the planned visit, and the outcome.
    reason : str, optional
        The reason for stopping treatment. A blank, or "Completed", is none.
    stopped : str, optional
        The last day of treatment, such as ``TRTEDY``. It needs `reason`.
    day : str, optional
        The day of each visit; by default ``ADY``. A missed visit has its visit's median day.
        `stopped` and `day` may be dates, if the data have the start date ``TRTSDT``.

    Returns
    -------
    DataFrame
        A row for each subject with an event: the `id` column, the `time` column with the first
        visit affected, and ``reason``, which is missing for a dropout who has none.

    Examples
    --------
    >>> import isnipy
    >>> adqs, adsl = isnipy.datasets.load("adqs"), isnipy.datasets.load("adsl")
    >>> data = isnipy.from_adam(adqs, adsl, parameter="DEPTOT", population="ITTFL == 'Y'")
    >>> events = isnipy.find_events(
    ...     data, "USUBJID", "AVISIT", "CHG", reason="DCTREAS", stopped="TRTEDY"
    ... )
    >>> list(events), len(events)
    (['USUBJID', 'AVISIT', 'reason'], 93)
    """
    source = Source(data)
    id, time = source.column_name(id, "id"), source.column_name(time, "time")
    if stopped is not None and reason is None:
        raise InputError(
            f"{Option('stopped')} needs {Option('reason')}, to tell who stopped treatment early "
            "from who completed it."
        )
    if day is not None and stopped is None:
        raise InputError(f"{Option('day')} has no effect without {Option('stopped')}.")
    schedule = read_schedule(source, id, time, planned=True)
    if not schedule.shared:
        raise InputError(f"Subjects have values of {time} of their own. Give the planned visit.")
    observed = wide(schedule, ~source.column(outcome, "outcome").missing[schedule.rows], False)
    if not (attended := np.flatnonzero(observed.any(axis=0))).size:
        raise InputError(f"{outcome} has no observed value.")
    first = after_last_observed(observed[:, attended])
    reasons = _reasons(source, schedule, reason)
    if stopped is not None:
        last_day = _of_subjects(
            schedule, pd.Series(_days(source, schedule, stopped, "stopped")), stopped
        )
        later = _visit_days(source, schedule, day, attended) > last_day.to_numpy()[:, None]
        timed = _with_a_last_day(source, schedule, reasons.notna(), last_day, later, stopped)
        first[timed] = np.where(later.any(axis=1), later.argmax(axis=1), len(attended))[timed]

    chosen = np.flatnonzero(first < len(attended))
    row_at = np.zeros(len(schedule.visits), dtype=np.intp)
    row_at[schedule.position] = schedule.rows
    events = {
        id: take(source.frame[id], schedule.rows[schedule.first][chosen]),
        time: take(source.frame[time], row_at[attended[first[chosen]]]),
        "reason": take(reasons, chosen),
    }
    return pd.DataFrame(events)


def _of_subjects(schedule: Schedule, column: pd.Series, name: str) -> pd.Series:
    """Each subject's one value."""
    column = take(column, schedule.rows)
    if (rows := row_of_each(column, schedule.subject, len(schedule.ids))) is None:
        changes = column.groupby(schedule.subject).transform("nunique").to_numpy() > 1
        raise InputError(
            f"{name} changes within {schedule.name_subjects(changes)}. Give each subject one value."
        )
    return take(column, rows)


def _reasons(source: Source, schedule: Schedule, reason: str | None) -> pd.Series:
    if reason is None:
        return pd.Series([None] * len(schedule.ids), dtype=object)
    factor = values.as_factor(source.column(reason, "reason").value)
    texts = [None if _NO_REASON.fullmatch(level) else level.strip() for level in factor.levels]
    return _of_subjects(
        schedule, pd.Series(factor.lookup(texts, None, object), dtype=object), reason
    )


def _is_date(source: Source, argument: str) -> bool:
    """By its values, or by ADaM's names for dates, which a file may hold as plain numbers."""
    if (name := source.scope.column_name(argument)) is None:
        return False
    known = source.frame[name].dropna()
    by_value = known.dtype.kind == "M" or any(isinstance(x, str | datetime.date) for x in known[:1])
    return by_value or name.upper().endswith(("DT", "DTM"))


def _days(source: Source, schedule: Schedule, argument: str, option: str) -> Array:
    """Study days in every row, where the first day of treatment is day 1."""
    variable = source.column(argument, option)
    if not _is_date(source, argument):
        return source.numbers(variable, np.arange(len(source)))
    start = next(filter(None, map(source.scope.column_name, _START_DATES)), None)
    if start is None:
        raise InputError(
            f"{argument} holds dates, but the data have no start date, TRTSDT, to count days from.",
            advice("Give the day itself, as in {}.", Option(option, f"{argument} - start + 1")),
        )
    try:
        dates = values.as_dates(variable.value)
        begun = pd.Series(values.as_dates(values.from_column(source.frame[start])))
    except InputError as error:
        raise InputError(f"{argument} and {start} cannot be used as dates: {error}.") from None
    origin = np.full(len(source), np.nan)
    origin[schedule.rows] = _of_subjects(schedule, begun, start).to_numpy()[schedule.subject]
    return np.floor(dates) - np.floor(origin) + 1


def _visit_days(source: Source, schedule: Schedule, day: str | None, visits: Indices) -> Array:
    """The day of (subjects, `visits`), with the visit's median where a subject has none."""
    day = day or source.scope.column_name("ADY") or source.scope.column_name("ADT")
    if day is None:
        raise InputError(
            f"{Option('stopped')} is compared with the day of each visit, and the data have no "
            "ADY.",
            advice("Name that column as {}.", Option("day")),
        )
    days = wide(schedule, _days(source, schedule, day, "day")[schedule.rows], np.nan)
    if (unknown := np.isin(np.arange(days.shape[1]), visits) & np.isnan(days).all(axis=0)).any():
        raise InputError(f"{day} is missing for everyone at {schedule.name_visits(unknown)}.")
    days = days[:, visits]
    return np.where(np.isnan(days), np.nanmedian(days, axis=0), days)


def _with_a_last_day(
    source: Source,
    schedule: Schedule,
    has_reason: pd.Series,
    last_day: pd.Series,
    later: Mask,
    name: str,
) -> Mask:
    """The subjects whose event is timed by the last day of treatment."""
    timed = np.asarray(has_reason & last_day.notna())
    if timed.sum() > 2 and not later[timed].any():
        raise InputError(
            f"{name} is on or after the last visit for every subject who has a reason.",
            "Check that it is the last day of treatment, counted as the visits' days are.",
        )
    if (untimed := np.asarray(has_reason & last_day.isna())).any():
        source.warn(
            "events-untimed",
            f"{name} is missing for {name_ids(schedule.ids[untimed])} with a reason. Their event "
            "is taken to follow their last observed outcome, and they have none if that is at the "
            "last visit.",
            "If they stopped treatment earlier, enter that day in the data.",
        )
    return timed
