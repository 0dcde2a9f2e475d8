"""The design of a longitudinal model: ``y | g + gp ~ X | S``, with subjects and visits."""

from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from isnipy import limits
from isnipy.arrays import Array, Mask, frozen
from isnipy.design import panel_checks as checks
from isnipy.design import statuses as st
from isnipy.design.outcome import NOTHING_MISSING, Outcome, check_not_a_predictor, read_outcome
from isnipy.design.patterns import count_patterns, wide
from isnipy.design.planned_visits import warn_of_unplanned
from isnipy.design.predictors import Predictors, check_full_rank, read_predictors
from isnipy.design.provenance import Provenance
from isnipy.design.sample import Sample, choose_rows
from isnipy.design.schedule import Schedule, read_schedule
from isnipy.design.source import Source
from isnipy.design.treatment_terms import Arms, check_known, find_arms, read_by
from isnipy.errors import InputError
from isnipy.formula import tree
from isnipy.formula.evaluate import Variable
from isnipy.formula.matrix import ModelMatrix
from isnipy.formula.parser import Formula, parse_one_sided

PREVIOUS_OUTCOME = "yp_"


@dataclass(frozen=True, eq=False)
class Panel:
    """Arrays over ``sample.rows``, which are sorted by subject and visit.

    X and Z are complete. S has NaN where a predictor of missingness alone is unknown. The rows of
    a cluster that is not `ordered` stand with the observed first, and have no history.
    """

    outcome: Outcome
    X: ModelMatrix
    S: ModelMatrix
    Z: ModelMatrix | None
    offset: Array
    statuses: st.Statuses
    schedule: Schedule
    sample: Sample
    arms: Arms
    provenance: Provenance
    ordered: bool = True

    @property
    def subjects(self) -> int:
        return int(self.schedule.first.sum())


def panel_design(
    source: Source,
    formula: Formula,
    *,
    id: Any,
    time: Any = None,
    random: Any = None,
    subset: Any = None,
    weights: Any = None,
    by: Any = None,
    ordered: bool = True,
    categories: bool = False,
) -> Panel:
    """Build the design; `categories` allows an outcome of two levels."""
    response = source.scope.evaluate(formula.outcome)
    wanted = source.subset(subset)
    check_known(source, by, wanted)
    planned = read_schedule(source, id, time, wanted, ordered=ordered)
    if not ordered:
        _refuse_history(formula, time)
        rows = planned.rows[np.lexsort((response.missing[planned.rows], planned.subject))]
        planned = replace(planned, rows=rows)
    chosen = planned.keep(wanted[planned.rows])
    limits.check_limit(
        len(np.unique(chosen.position)), limits.VISITS, "visits of one subject", "Check id=."
    )
    y = read_outcome(source, response, chosen.rows, categories=categories)
    schedule, statuses = chosen.without_empty_visits(), st.independent(y.observed)
    if ordered:
        schedule, statuses = _visits_and_statuses(source, formula, chosen, y)
        _define_previous_outcome(source, chosen, y.values)
    in_use = np.zeros(len(source), dtype=bool)
    in_use[schedule.rows] = True

    predictors = read_predictors(source, formula.predictors, formula.left_names)
    missingness = predictors
    if formula.two_part:
        missingness = read_predictors(source, formula.missingness, formula.left_names)
        missingness.refuse_offsets("the missingness model")
    effects = None if random is None else _random_effects(source, random)
    required = [*predictors.variables, *predictors.offsets, *(effects.variables if effects else ())]
    required += () if ordered else missingness.variables
    check_not_a_predictor(response, required)
    check_not_a_predictor(response, [v for v in missingness.variables if v.label == response.label])

    sample, kept = _sorted_sample(source, schedule, required, in_use, weights)
    sample = replace(
        sample, outside_subset=int((~wanted).sum()), unattended=int((wanted & ~in_use).sum())
    )
    rows = sample.rows
    source.check_finite(missingness.variables, rows)
    outcome = read_outcome(source, response, rows, categories=categories)
    X = predictors.estimable_matrix(rows, outcome.observed)
    Z = None if effects is None else effects.matrix(rows)
    if Z is not None:
        _check_random_matrix(Z, outcome.observed)
    offset, schedule = predictors.offset(source, rows), schedule.keep(kept)
    if not ordered:
        if outcome.observed.all():
            source.warn(f"No value of {outcome.label} is missing, {NOTHING_MISSING}.")
    elif formula.status is None and checks.looks_unordered(source, schedule, X, outcome):
        source.warn(
            "The order of the rows within each id was taken as time, but they do not look like a "
            "schedule of visits. For clusters without an order, such as pupils in schools, give "
            "ordered=False; otherwise name the visit as time=."
        )
    else:
        checks.warn_of_absent_rows(source, planned, in_use, response, outcome)
        seen, missed = (wide(schedule, own, False) for own in (outcome.observed, ~outcome.observed))
        warn_of_unplanned(source, schedule, seen, missed)
    if ordered and (fixed := checks.fixed_visit(outcome, X, schedule)):
        source.warn(fixed)
    groups = read_by(source, by, rows, schedule)
    arms = Arms.of(find_arms(predictors, X, rows, schedule), groups, schedule)
    columns = [*X.columns(), ("weights=", sample.weights), ("offset=", offset)]
    if ordered:
        y_wide, first = wide(schedule, outcome.values, np.nan), schedule.first
        about = (arms.groups(first), sample.weights[first], y_wide if schedule.shared else None)
        patterns = count_patterns(~np.isnan(y_wide), schedule.visits, *about)
    else:
        seen = outcome.observed[:, None]
        patterns = count_patterns(seen, [outcome.label], arms.groups(), sample.weights)
    origin = Provenance.of(source, {outcome.label: outcome.values}, columns, predictors, patterns)
    S = missingness.matrix(rows) if formula.two_part else X
    return Panel(
        outcome,
        X,
        S,
        Z,
        frozen(offset),
        statuses.take(kept),
        schedule,
        sample,
        arms,
        origin,
        ordered,
    )


def _refuse_history(formula: Formula, time: Any) -> None:
    names = tree.names_in(formula.predictors) + tree.names_in(formula.missingness)
    uses = {"time=": time is not None, "statuses in the formula": formula.status is not None}
    uses[PREVIOUS_OUTCOME] = PREVIOUS_OUTCOME in names
    if found := [name for name, used in uses.items() if used]:
        raise InputError(f"With ordered=False no row comes before another. Leave {found[0]} out.")


def _visits_and_statuses(
    source: Source, formula: Formula, chosen: Schedule, y: Outcome
) -> tuple[Schedule, st.Statuses]:
    """A visit that the subset removed is closed up. One that nobody attended counts in lags."""
    schedule = chosen.without_empty_visits()
    empty = schedule.unattended(y.observed)
    kept = ~empty[schedule.position]
    if empty.any():
        source.warn(f"{checks.nobody_observed(y.label, schedule, empty)}. Its rows are left out.")
        schedule = schedule.keep(kept).without_empty_visits(keep_lags=True)
    if formula.status is None:
        return schedule, st.derive_statuses(y.observed[kept], schedule.subject)
    # Rows on either side of a visit that the subset removed are not neighbours.
    current, prior = astuple(
        st.supplied_statuses(source, formula.status, chosen, y.observed).take(kept)
    )
    after_empty = (np.roll(~kept, 1) & ~chosen.first)[kept]
    prior = np.where(after_empty, st.previous(current, schedule.subject), prior)
    return schedule, st.Statuses(current, prior)


def _define_previous_outcome(source: Source, schedule: Schedule, y: Array) -> None:
    if PREVIOUS_OUTCOME not in source.frame.columns:
        column = np.full(len(source), np.nan)
        column[schedule.rows] = st.previous_outcome(y, schedule.subject)
        source.scope.define(PREVIOUS_OUTCOME, column)


def _random_effects(source: Source, random: Any) -> Predictors:
    node = parse_one_sided(random, "random")
    if len(parts := tree.split(node, "|")) > 1:
        raise InputError(f"Give the subjects apart: random='~ {parts[0]}', id='{parts[-1]}'.")
    effects = read_predictors(source, node)
    effects.refuse_offsets("random=")
    return effects


def _check_random_matrix(Z: ModelMatrix, observed: Mask) -> None:
    if not Z.names:
        raise InputError("random= has no terms. Write random='~ 1' for a random intercept.")
    limits.check_limit(len(Z.names), limits.RANDOM_EFFECTS, "random effects", "Use isnimgm.")
    check_full_rank(Z.values[observed], [f"{name} of random=" for name in Z.names])


def _sorted_sample(
    source: Source, schedule: Schedule, required: list[Variable], wanted: Mask, weights: Any
) -> tuple[Sample, Mask]:
    """The sample in the schedule's order, and which rows of the schedule it keeps."""
    frequencies = source.weights(weights, schedule.rows)
    varies = ~schedule.first & (frequencies != np.roll(frequencies, 1))
    if varies.any():
        raise InputError(
            f"The weights vary within {schedule.name_subjects(varies)}. They are frequencies of "
            "subjects, and must be constant within each."
        )
    sample = choose_rows(source, required, wanted, weights)
    chosen = np.zeros(len(source), dtype=bool)
    chosen[sample.rows] = True
    kept = chosen[schedule.rows]
    return replace(
        sample, rows=frozen(schedule.rows[kept]), weights=frozen(frequencies[kept])
    ), kept
