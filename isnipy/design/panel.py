"""The design of a longitudinal model: ``y | g + gp ~ X | S``, with subjects and visits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isnipy import limits
from isnipy.arrays import Array, Indices, Mask, frozen
from isnipy.caller import Function, Option, advice
from isnipy.design import panel_checks as checks
from isnipy.design import statuses as st
from isnipy.design.missing_values import MissingValues
from isnipy.design.outcome import Outcome, check_not_a_predictor, read_outcome
from isnipy.design.patterns import PatternCounts, count_patterns, wide
from isnipy.design.planned_visits import warn_of_unplanned
from isnipy.design.predictors import Predictors, check_full_rank, read_predictors
from isnipy.design.provenance import Provenance
from isnipy.design.sample import Sample, choose_rows
from isnipy.design.schedule import Schedule, read_schedule
from isnipy.design.source import Source
from isnipy.design.statuses import PREVIOUS_OUTCOME
from isnipy.design.subject_values import carry_subject_values
from isnipy.design.treatment_terms import (
    Arms,
    check_known,
    compare_by_level,
    find_arms,
    note_polynomial_contrasts,
    read_by,
)
from isnipy.errors import InputError
from isnipy.formula import tree
from isnipy.formula.evaluate import Variable
from isnipy.formula.matrix import ModelMatrix
from isnipy.formula.parser import Formula, parse, parse_one_sided


@dataclass(frozen=True, eq=False)
class Panel:
    """A longitudinal model's data, as arrays over ``sample.rows``, sorted by subject and visit.

    X and Z are complete. S has NaN where a variable that only predicts missingness is unknown.
    If the rows are not `ordered` in time, each cluster's observed rows come first, and no row has
    a previous status.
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
    carry: bool = True,
) -> Panel:
    """Build the design. `categories` allows an outcome of two levels.

    With `carry`, a predictor that is constant within subjects is copied to their blank rows.
    """
    response = source.scope.evaluate(formula.outcome)
    wanted = source.subset(subset)
    planned = read_schedule(source, id, time, wanted, ordered=ordered)
    random_node = None if random is None else _parse_random(random)
    not_carried = []
    if carry:
        others = [node for node in (random_node, _parse_by(source, by)) if node is not None]
        not_carried = carry_subject_values(source, formula, planned, wanted, others)
        response = source.scope.evaluate(formula.outcome)  # a change score uses the baseline
    check_known(source, by, wanted)
    compare_by_level(source, by)
    if not ordered:
        _refuse_history(formula, time)
        rows = planned.rows[np.lexsort((response.missing[planned.rows], planned.subject))]
        planned = replace(planned, rows=rows)
    chosen = planned.keep(wanted[planned.rows])
    limits.check_limit(
        int(np.count_nonzero(np.bincount(chosen.position))),
        limits.VISITS,
        "visits of one subject",
        advice("Check {}.", Option("id")),
    )
    y = read_outcome(source, response, chosen.rows, categories=categories)
    if ordered:
        schedule, statuses = _visits_and_statuses(source, formula, chosen, y)
        _define_previous_outcome(source, chosen, y.values)
    else:
        schedule, statuses = chosen.without_empty_visits(), st.independent(y.observed)
    in_use = _mark(source, schedule.rows)

    predictors = read_predictors(source, formula.predictors, formula.left_names)
    missingness = predictors
    if formula.two_part:
        missingness = read_predictors(source, formula.missingness, formula.left_names)
        missingness.refuse_offsets("the missingness model")
    required = [*predictors.variables, *predictors.offsets]
    effects = None
    if random_node is not None:
        effects = read_predictors(source, random_node)
        effects.refuse_offsets("the random effects")
        required += effects.variables
    auxiliary: tuple[Variable, ...] = ()  # as in R, no visit is dropped for a gap in S
    if not ordered and missingness.terms.intercept:
        auxiliary = missingness.variables
    elif not ordered:
        required += missingness.variables
    check_not_a_predictor(response, required, remedies=not_carried)
    check_not_a_predictor(response, [v for v in missingness.variables if v.label == response.label])

    frequencies = _subject_weights(source, schedule, weights)
    after_dropout = _mark(source, schedule.rows[statuses.prior == st.DROPOUT])
    sample = choose_rows(
        source,
        required,
        in_use,
        weights,
        missing=[MissingValues.of(response, ignored=after_dropout)],
        auxiliary=auxiliary,
        condition=subset,
        remedies=not_carried,
    )
    kept = _mark(source, sample.rows)[schedule.rows]
    schedule = schedule.keep(kept)
    rows = schedule.rows
    sample = replace(
        sample,
        rows=frozen(rows),
        weights=frozen(frequencies[kept]),
        outside_subset=int((~wanted).sum()),
        unattended=int((wanted & ~in_use).sum()),
    )
    source.check_finite(missingness.variables, rows)
    outcome = y
    if len(rows) < len(chosen.rows):
        outcome = read_outcome(source, response, rows, categories=categories)
    X = predictors.estimable_matrix(rows, outcome.observed)
    Z = None if effects is None else _random_matrix(effects, rows, outcome.observed)
    offset = predictors.offset(source, rows)

    if ordered:
        if formula.status is None and checks.looks_unordered(source, schedule, X, outcome):
            _warn_of_clusters(source)
        else:
            checks.warn_of_absent_rows(source, planned, in_use, response, outcome, sample)
            seen = wide(schedule, outcome.observed, False)
            warn_of_unplanned(source, schedule, seen, wide(schedule, ~outcome.observed, False))
            checks.warn_of_copied_visit(source, schedule, outcome.values)
        if note := checks.fixed_visit(outcome, X, schedule):
            source.give(note)
    elif outcome.observed.all():
        sample.warn_of_nothing_missing(source, outcome.label)

    groups = read_by(source, by, rows, schedule)
    arms = Arms.of(find_arms(predictors, X, rows, schedule), groups, schedule, source.term)
    note_polynomial_contrasts(source, arms)
    columns = [*X.columns(), ("(weights)", sample.weights), ("(offset)", offset)]
    patterns = _count_patterns(outcome, schedule, sample, arms, ordered)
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


def _mark(source: Source, rows: Indices) -> Mask:
    """Positions in the frame as a mask over all its rows."""
    mask = np.zeros(len(source), dtype=bool)
    mask[rows] = True
    return mask


def _parse_by(source: Source, by: Any) -> tree.Node | None:
    if not isinstance(by, str):
        return None
    return tree.Name(by) if source.scope.column_name(by) else parse(by)


def _refuse_history(formula: Formula, time: Any) -> None:
    """Refuse whatever needs an order of the rows."""
    if time is not None:
        found = str(Option("time"))
    elif formula.status is not None:
        found = "statuses in the formula"
    elif PREVIOUS_OUTCOME in tree.names_in(formula.predictors) + tree.names_in(formula.missingness):
        found = PREVIOUS_OUTCOME
    else:
        return
    raise InputError(
        f"With {Option('ordered', False)} no row comes before another. Leave {found} out."
    )


def _warn_of_clusters(source: Source) -> None:
    source.warn(
        "rows-unordered",
        "The order of the rows within each id was taken as time, but they do not look like a "
        "schedule of visits.",
        checks.advice_for_clusters(),
        advice("If they are visits, name their column as {}.", Option("time")),
    )


def _visits_and_statuses(
    source: Source, formula: Formula, chosen: Schedule, y: Outcome
) -> tuple[Schedule, st.Statuses]:
    """The schedule of the visits that someone attended, and the statuses of its rows.

    A visit that the subset removed is treated as if it had never been planned. One that nobody
    attended is left out too, but still counts in the lag between the visits around it.
    """
    schedule = chosen.without_empty_visits()
    empty = schedule.unattended(y.observed)
    kept = ~empty[schedule.position]
    if empty.any():
        source.warn(
            "visit-unattended",
            f"{checks.nobody_observed(y.label, schedule, empty)}. Its rows are left out.",
        )
        schedule = schedule.keep(kept).without_empty_visits(keep_lags=True)
    if formula.status is None:
        return schedule, st.derive_statuses(y.observed[kept], schedule.subject)
    supplied = st.supplied_statuses(source, formula.status, chosen, y.observed)
    if not empty.any():
        return schedule, supplied
    # After a visit that was left out, the supplied previous status refers to that visit.
    supplied = supplied.take(kept)
    after_empty = (np.roll(~kept, 1) & ~chosen.first)[kept]
    prior = np.where(after_empty, st.previous(supplied.current, schedule.subject), supplied.prior)
    return schedule, st.Statuses(supplied.current, prior)


def _define_previous_outcome(source: Source, schedule: Schedule, y: Array) -> None:
    """Let formulas use ``yp_``, unless the frame has a column of that name."""
    if PREVIOUS_OUTCOME not in source.frame.columns:
        column = np.full(len(source), np.nan)
        column[schedule.rows] = st.previous_outcome(y, schedule.subject)
        source.scope.define(PREVIOUS_OUTCOME, column)


def _parse_random(random: Any) -> tree.Node:
    node = parse_one_sided(random, "random")
    if len(parts := tree.split(node, "|")) > 1:
        raise InputError(
            f"{Option('random')} takes the random effects alone, without the subject.",
            advice("Give {}, {}.", Option("random", f"~ {parts[0]}"), Option("id", str(parts[-1]))),
        )
    return node


def _random_matrix(effects: Predictors, rows: Indices, observed: Mask) -> ModelMatrix:
    Z = effects.matrix(rows)
    if not Z.names:
        raise InputError(
            f"{Option('random')} has no terms.",
            advice("Write {} for a random intercept.", Option("random", "~ 1")),
        )
    remedy = advice("Use {}.", Function("isnimgm"))
    limits.check_limit(len(Z.names), limits.RANDOM_EFFECTS, "random effects", remedy)
    check_full_rank(
        Z.values.compress(observed, axis=0), [f"{name} of the random effects" for name in Z.names]
    )
    return Z


def _subject_weights(source: Source, schedule: Schedule, weights: Any) -> Array:
    """The weights in the schedule's rows, which must be constant within each subject."""
    frequencies = source.weights(weights, schedule.rows)
    varies = ~schedule.first & (frequencies != np.roll(frequencies, 1))
    if varies.any():
        raise InputError(
            f"The weights vary within {schedule.name_subjects(varies)}. They are frequencies of "
            "subjects, and must be constant within each."
        )
    return frequencies


def _count_patterns(
    outcome: Outcome, schedule: Schedule, sample: Sample, arms: Arms, ordered: bool
) -> PatternCounts:
    """The patterns of subjects over visits; or, for clusters, of single rows."""
    if not ordered:
        seen = outcome.observed[:, None]
        return count_patterns(seen, [outcome.label], arms.groups(), sample.weights)
    y, first = wide(schedule, outcome.values, np.nan), schedule.first
    return count_patterns(
        ~np.isnan(y),
        schedule.visits,
        arms.groups(first),
        sample.weights[first],
        y if schedule.shared else None,
        over_visits=True,
    )
