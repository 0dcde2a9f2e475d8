"""Warnings about a longitudinal design that is probably not what its user thinks."""

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices, Mask
from isnipy.design import statuses as st
from isnipy.design.outcome import NOTHING_MISSING, Outcome
from isnipy.design.planned_visits import planned_visits, value_codes
from isnipy.design.schedule import Schedule, starts, visit_columns
from isnipy.design.source import Source
from isnipy.formula.evaluate import Variable
from isnipy.formula.matrix import ModelMatrix

_FEWEST_ALIKE = 8  # outcomes that cannot be equal by chance
_FEWEST_SORTED = 20  # changes of the outcome that cannot go one way by chance
_REPEATS = 0.1  # of the rows, at a visit that their subject already has


def nobody_observed(label: str, schedule: Schedule, visits: Mask) -> str:
    return f"Nobody has a value of {label} at {schedule.name_visits(visits)}, so it was not missed"


def fixed_visit(outcome: Outcome, X: ModelMatrix, schedule: Schedule) -> str:
    """A sentence on the first visit at which the outcome has no variation to model, if any."""
    rows = np.flatnonzero(outcome.observed)
    rows = rows[np.argsort(schedule.position[rows], kind="stable")]
    visits = np.split(rows, np.flatnonzero(np.diff(schedule.position[rows])) + 1)
    found = {int(schedule.position[own[0]]): _fixed_value(outcome.values, X, own) for own in visits}
    fixed = [visit for visit, value in found.items() if value]
    if not 0 < len(fixed) < len(found) or outcome.is_binary:
        return ""
    visit = schedule.name_visits(np.arange(len(schedule.visits)) == fixed[0])
    return (
        f"{outcome.label} is {found[fixed[0]]} for every subject at {visit}, so it does not vary "
        "there as the model supposes. If that is the baseline, make the outcome missing there. "
        "Leaving its rows out with subset= loses any subject who has no other."
    )


def _fixed_value(y: Array, X: ModelMatrix, rows: Indices) -> str:
    """The one number, or the predictor, that y equals in these rows."""
    if len(rows) < _FEWEST_ALIKE:
        return ""
    if not np.ptp(y[rows]):
        return f"{y[rows[0]]:g}"
    few = rows[:_FEWEST_ALIKE]
    columns = np.flatnonzero((X.values[few] == y[few, None]).all(axis=0))
    return next((X.names[j] for j in columns if (X.values[rows, j] == y[rows]).all()), "")


def looks_unordered(source: Source, schedule: Schedule, X: ModelMatrix, outcome: Outcome) -> bool:
    """Nothing measures time, and the rows end or go missing as those of a schedule would not.

    Sorting by the outcome mimics dropout, and sorting by a predictor mimics a clock.
    """
    observed = outcome.observed
    if schedule.timed or observed.all() or _has_visit_column(source, schedule):
        return False
    steps = np.diff(X.values, axis=0)[~schedule.first[1:]]
    rising = np.flatnonzero(_one_way(steps))
    if any(_is_clock(X.values[:, j], steps[:, j], schedule) for j in rising):
        return False
    if len(rising):
        status = st.derive_statuses(observed, schedule.subject).current
        is_sorted = (status[~observed] == st.INTERMITTENT).mean() > 0.5
    else:
        changes = np.diff(outcome.values[observed])[~starts(schedule.subject[observed])[1:]]
        is_sorted = _one_way(changes) and np.count_nonzero(changes) >= _FEWEST_SORTED
    last = np.roll(schedule.first, -1)
    ragged = (observed & (schedule.position < schedule.position.max()))[last].mean() > 0.5
    early = (~observed[schedule.first]).mean() > (~observed[last]).mean() / 2
    return bool(is_sorted or ragged or early)


def _has_visit_column(source: Source, schedule: Schedule) -> bool:
    """One that is named like a visit, and tells most of a subject's rows apart."""
    for _, column in source.frame[visit_columns(source)].items():
        pairs = pd.DataFrame({"id": schedule.subject, "at": value_codes(column)[schedule.rows]})
        if pairs.duplicated().mean() < _REPEATS:
            return True
    return False


def _one_way(steps: Array) -> Mask | np.bool_:
    return ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)) & steps.any(axis=0)


def _is_clock(column: Array, steps: Array, schedule: Schedule) -> bool:
    """It moves alike for all subjects, or passes through a few values that they share."""
    position, usual = schedule.position[~schedule.first], np.zeros(len(schedule.visits))
    usual[position] = steps
    shared = steps.all() and len(pd.unique(column)) <= 2 * len(schedule.visits)
    return bool(shared or np.allclose(steps, usual[position]))


def warn_of_absent_rows(
    source: Source, planned: Schedule, wanted: Mask, response: Variable, outcome: Outcome
) -> None:
    """Rows after the first row of a dropout may be left out; any other absent row matters."""
    used = planned.keep(wanted[planned.rows])
    within = np.isin(planned.subject, used.subject) & np.isin(planned.position, used.position)
    planned = planned.keep(within).without_empty_visits()
    absent = _beside_a_gap(planned, response)
    if absent.any() and planned.timed and planned.shared:
        expected, said = planned_visits(source, planned)
        for sentence in said:
            source.warn(sentence)
        absent = _beside_a_gap(planned, response, expected)
    remedy = "complete_visits(data, id, time) adds the rows of missed visits"
    if not (planned.timed or _has_visit_column(source, planned)):
        remedy += ". For clusters without an order, the ISNI models take ordered=False"
    if outcome.observed.all():
        advice = f"Rows are absent for {planned.name_subjects(absent)}" if absent.any() else ""
        source.warn(
            f"No value of {outcome.label} is missing, {NOTHING_MISSING}. "
            f"{advice or 'If missed visits have no rows, they are not counted'}: {remedy}."
        )
    elif absent.any():
        source.warn(
            f"Planned visits have no row for {planned.name_subjects(absent)}. They do not count as "
            f"missing, so sensitivity is understated if they were missed: {remedy}."
        )


def _beside_a_gap(schedule: Schedule, response: Variable, expected: Mask | None = None) -> Mask:
    """The rows after, or last before, a visit that was `expected` and has no row."""
    status = st.derive_statuses(~response.missing[schedule.rows], schedule.subject)
    number, total = schedule.position + 1, schedule.position.max() + 1
    if expected is not None:
        counts, subject = expected.cumsum(axis=1), np.cumsum(schedule.first) - 1
        number, total = counts[subject, schedule.position], counts[subject, -1]
    before = np.where(schedule.first, 0, np.roll(number, 1))
    skipped = (number > before + 1) & (status.prior != st.DROPOUT)
    stopped = np.roll(schedule.first, -1) & (number < total)
    return skipped | (stopped & (status.current == st.OBSERVED))
