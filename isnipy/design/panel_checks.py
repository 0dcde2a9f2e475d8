"""Warnings about a longitudinal design that is probably not what its user thinks."""

import numpy as np
import pandas as pd
from scipy import special

from isnipy.arrays import Array, Indices, Mask
from isnipy.caller import Function, Option, advice
from isnipy.design import options
from isnipy.design import statuses as st
from isnipy.design.duplicates import value_codes
from isnipy.design.outcome import NOTHING_MISSING, Outcome, filled_in
from isnipy.design.planned_visits import planned_visits, visit_series
from isnipy.design.sample import Sample
from isnipy.design.schedule import Schedule, starts
from isnipy.design.source import Source
from isnipy.errors import counted
from isnipy.formula.evaluate import Variable
from isnipy.formula.matrix import ModelMatrix
from isnipy.notes import Note

_FEWEST_ALIKE = 8  # so many outcomes are not equal by chance
_FEWEST_SORTED = 20  # so many changes of the outcome do not all have one sign by chance
_REPEATS = (
    0.1  # a column is a visit if less than this share of rows repeat a value in their subject
)
_NEARLY_ALL = 0.9
_CHANCE = 1e-6  # repeated values are taken for copies if they are this unlikely otherwise
_CHANCE_IF_ALL_RETURN = 0.01
_FEWEST_RETURNING = 5


def nobody_observed(label: str, schedule: Schedule, visits: Mask) -> str:
    """The start of a message on visits at which no subject has an outcome."""
    return (
        f"Nobody has a value of {label} at {schedule.name_visits(visits)}, so it does not count as "
        "a missed visit"
    )


def warn_of_copied_visit(source: Source, schedule: Schedule, y: Array) -> None:
    """Warn if the last visit only repeats each subject's latest value, as an "endpoint" row does.

    `y` is the outcome in the schedule's rows, NaN where it is missing.
    """
    previous = st.previous_outcome(y, schedule.subject)
    compared = ~np.isnan(y) & ~np.isnan(previous)
    if not compared.any():
        return
    has_visits = schedule.timed and schedule.shared
    last_visit = schedule.position[compared].max()
    last = schedule.position == last_visit if has_visits else np.roll(schedule.first, -1)
    repeats = y == previous
    pairs, copies = int((compared & last).sum()), int((repeats & last).sum())
    if not pairs or copies < _NEARLY_ALL * pairs:
        return
    # A binary or coarse outcome often stays the same, so compare with the earlier visits.
    usual = ((repeats & ~last).sum() + 1) / ((compared & ~last).sum() + 2)
    if copies < pairs and usual >= 0.5:
        return
    # Less evidence is needed if all subjects have this visit, including those who had dropped out.
    everyone = len(np.unique(schedule.subject[~np.isnan(y) & ~last]))
    were_absent = np.isnan(np.roll(y, 1)) | (np.diff(schedule.position, prepend=0) > 1)
    all_return = copies == everyone and (repeats & last & were_absent).sum() >= _FEWEST_RETURNING
    if special.bdtrc(copies - 1, pairs, usual) > (_CHANCE_IF_ALL_RETURN if all_return else _CHANCE):
        return
    if (filled_in(source, schedule.rows[repeats & last]).codes >= 0).mean() >= _NEARLY_ALL:
        return  # DTYPE marks these rows, and has its own warning
    where = f"visit {schedule.visits[last_visit]}" if has_visits else "the last row of each id"
    source.warn(
        "derived-rows",
        f"At {where}, the outcome equals the last value observed before it for {copies:,} of "
        f"{counted(pairs, 'subject')}, as if it had been carried forward. Such values count as "
        "observed, which hides the missingness.",
        advice("If they were not measured, leave those rows out with {}.", Option("subset")),
    )


def fixed_visit(outcome: Outcome, X: ModelMatrix, schedule: Schedule) -> Note | None:
    """A note on the first visit at which the outcome is constant or equals a predictor, if any."""
    rows = np.flatnonzero(outcome.observed)
    position = schedule.position[rows]
    # The narrowest type lets NumPy sort by counting.
    order = np.argsort(position.astype(np.min_scalar_type(len(schedule.visits))), kind="stable")
    visits = np.split(rows[order], np.flatnonzero(np.diff(position[order])) + 1)
    found = {int(schedule.position[own[0]]): _fixed_value(outcome.values, X, own) for own in visits}
    fixed = [visit for visit, value in found.items() if value]
    if not 0 < len(fixed) < len(found) or outcome.is_binary:
        return None
    visit = schedule.name_visits(np.arange(len(schedule.visits)) == fixed[0])
    return Note(
        "visit-constant",
        f"{outcome.label} is {found[fixed[0]]} for every subject at {visit}, so it does not vary "
        "there as the model supposes. If that is the baseline, make the outcome missing there.",
        advice(
            "Leaving its rows out with {} loses any subject who has no other.", Option("subset")
        ),
    )


def _fixed_value(y: Array, X: ModelMatrix, rows: Indices) -> str:
    """The constant, or the name of the predictor, that y equals in all these rows; else empty."""
    if len(rows) < _FEWEST_ALIKE:
        return ""
    if not np.ptp(y[rows]):
        return f"{y[rows[0]]:g}"
    few = rows[:_FEWEST_ALIKE]
    columns = np.flatnonzero((X.values[few] == y[few, None]).all(axis=0))
    return next((X.names[j] for j in columns if (X.values[rows, j] == y[rows]).all()), "")


def looks_unordered(source: Source, schedule: Schedule, X: ModelMatrix, outcome: Outcome) -> bool:
    """Whether each id's rows look like the members of a cluster, and not like visits in time.

    They do if no column measures time, and the missing values do not look like dropout. Sorting
    can mislead: by the outcome it puts missing values last, and by a predictor it looks like time.
    """
    observed = outcome.observed
    if schedule.timed or observed.all() or _has_visit_column(source, schedule):
        return False
    steps = np.diff(X.values, axis=0)[~schedule.first[1:]]
    monotone = np.flatnonzero(_is_monotone(steps))
    if any(_measures_time(X.values[:, j], steps[:, j], schedule) for j in monotone):
        return False
    if len(monotone):
        status = st.derive_statuses(observed, schedule.subject).current
        is_sorted = (status[~observed] == st.INTERMITTENT).mean() > 0.5
    else:
        changes = np.diff(outcome.values[observed])[~starts(schedule.subject[observed])[1:]]
        is_sorted = _is_monotone(changes) and np.count_nonzero(changes) >= _FEWEST_SORTED
    last = np.roll(schedule.first, -1)
    sizes_vary = (observed & (schedule.position < schedule.position.max()))[last].mean() > 0.5
    missing_early = (~observed[schedule.first]).mean() > (~observed[last]).mean() / 2
    return bool(is_sorted or sizes_vary or missing_early)


def advice_for_clusters() -> str:
    """The remedy for rows that have no order in time."""
    option = Option("ordered", False)
    if not option.available:
        option = Option("ordered", False, of="isnilmm")
    return advice("For clusters without an order, such as pupils in schools, use {}.", option)


def _has_visit_column(source: Source, schedule: Schedule) -> bool:
    """Whether a column that is named like a visit differs between most of a subject's rows."""
    for column in visit_series(source):
        codes = value_codes(column)[schedule.rows] + 1
        distinct = len(pd.unique(schedule.subject * (codes.max() + 1) + codes))
        if len(codes) - distinct < _REPEATS * len(codes):
            return True
    return False


def _is_monotone(steps: Array) -> Mask | np.bool_:
    """For each column of differences, whether all have one sign and not all are zero."""
    return ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)) & steps.any(axis=0)


def _measures_time(column: Array, steps: Array, schedule: Schedule) -> bool:
    """Whether a monotone column takes the same steps for everyone, or has few values."""
    position = schedule.position[~schedule.first]
    usual = np.zeros(len(schedule.visits))
    usual[position] = steps
    few_values = steps.all() and len(pd.unique(column)) <= 2 * len(schedule.visits)
    return bool(few_values or np.allclose(steps, usual[position]))


def warn_of_absent_rows(
    source: Source,
    planned: Schedule,
    wanted: Mask,
    response: Variable,
    outcome: Outcome,
    sample: Sample,
) -> None:
    """Warn of missed visits that have no row, and so are not counted as missing.

    Only the rows after a dropout's first missed visit may be absent without harm.
    """
    if not wanted[planned.rows].all():
        used = planned.keep(wanted[planned.rows])
        within = np.isin(planned.subject, used.subject) & np.isin(planned.position, used.position)
        planned = planned.keep(within)
    planned = planned.without_empty_visits()
    absent = _beside_a_gap(planned, response)
    if absent.any() and planned.timed and planned.shared:
        expected, said = planned_visits(source, planned)
        for sentence in said:
            source.warn("visit-unplanned", sentence)
        absent = _beside_a_gap(planned, response, expected)
    if absent.any():
        nothing_missing = ""
        if outcome.observed.all() and not sample.hides_missing:
            nothing_missing = f"No value of {outcome.label} is missing, {NOTHING_MISSING}."
        source.warn(
            "rows-absent",
            nothing_missing,
            f"Planned visits have no row for {planned.name_subjects(absent)}. They do not count as "
            "missing, so sensitivity is understated if they were missed.",
            *_ways_to_add_rows(source, planned),
        )
    elif outcome.observed.all():
        remedies = _ways_to_add_rows(source, planned)
        if remedies:
            remedies.insert(0, "If missed visits have no rows, they are not counted.")
        sample.warn_of_nothing_missing(source, outcome.label, *remedies)


def _ways_to_add_rows(source: Source, schedule: Schedule) -> list[str]:
    if options.caller_is_trial():
        return []
    remedies: list[str] = [
        advice("Add the rows of missed visits with {}.", Function("complete_visits"))
    ]
    if not (schedule.timed or _has_visit_column(source, schedule)):
        remedies.append(advice_for_clusters())
    return remedies


def _beside_a_gap(schedule: Schedule, response: Variable, expected: Mask | None = None) -> Mask:
    """The rows next to a visit that has no row, though it was `expected` of that subject.

    A gap after the subject has dropped out does not count.
    """
    status = st.derive_statuses(~response.missing[schedule.rows], schedule.subject)
    number, total = schedule.position + 1, schedule.position.max() + 1
    if expected is not None:
        counts, subject = expected.cumsum(axis=1), np.cumsum(schedule.first) - 1
        number, total = counts[subject, schedule.position], counts[subject, -1]
    before = np.where(schedule.first, 0, np.roll(number, 1))
    skipped = (number > before + 1) & (status.prior != st.DROPOUT)
    stopped = np.roll(schedule.first, -1) & (number < total)
    return skipped | (stopped & (status.current == st.OBSERVED))
