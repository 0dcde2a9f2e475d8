"""The design of a regression on independent rows: ``y | g ~ X | S``."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isnipy.arrays import Array, frozen
from isnipy.caller import Option, advice
from isnipy.design.missing_values import MissingValues
from isnipy.design.outcome import Outcome, check_not_a_predictor, read_outcome
from isnipy.design.patterns import count_patterns
from isnipy.design.predictors import read_predictors
from isnipy.design.provenance import Provenance
from isnipy.design.sample import Sample, choose_rows
from isnipy.design.source import Source
from isnipy.design.survey import Survey, read_survey
from isnipy.design.treatment_terms import (
    Arms,
    check_known,
    compare_by_level,
    find_arms,
    note_polynomial_contrasts,
    read_by,
)
from isnipy.errors import InputError, counted
from isnipy.formula import tree, values
from isnipy.formula.evaluate import Variable
from isnipy.formula.matrix import ModelMatrix
from isnipy.formula.parser import Formula, parse

_FEWEST_ROWS = 4  # Fisher's z has variance 1 / (n - 3)


@dataclass(frozen=True, eq=False)
class Regression:
    """A regression's data, as arrays over ``sample.rows``.

    X has full rank on the observed rows. S may not, and may hold NaN: see `regression_design`.
    """

    outcome: Outcome
    X: ModelMatrix
    S: ModelMatrix
    offset: Array
    sample: Sample
    arms: Arms
    provenance: Provenance
    survey: Survey | None = None


def regression_design(
    source: Source,
    formula: Formula,
    *,
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    by: Any = None,
    sampling_weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    categories: bool = False,
    gaps: bool = False,
    complete: bool = False,
) -> Regression:
    """Build the design. `categories` allows an outcome of two levels.

    A row that lacks a variable of S alone is dropped if that loses few of the missing outcomes.
    Otherwise it is kept, with NaN in S. With `gaps` such rows are always kept, as R's isni does;
    with `complete` they are always dropped, for methods that cannot do without a column of S.
    """
    compare_by_level(source, by)
    response = source.scope.evaluate(formula.outcome)
    predictors = read_predictors(source, formula.predictors, formula.left_names)
    missingness = predictors
    if formula.two_part:
        missingness = read_predictors(source, formula.missingness, formula.left_names)
        missingness.refuse_offsets("the missingness model")
    extra = [] if offset is None else [source.column(offset, "offset")]
    required = [*predictors.variables, *predictors.offsets, *extra]
    auxiliary: list[Variable] = []
    if formula.two_part and not gaps:
        # Without an intercept, leaving a variable out of S could leave no model at all.
        optional = missingness.terms.intercept and not complete
        for node, variable in zip(missingness.terms.variables, missingness.variables, strict=True):
            uses_outcome = set(tree.names_in(formula.outcome)) <= set(tree.names_in(node))
            if optional and not uses_outcome:
                auxiliary.append(variable)
            else:
                required.append(variable)
    check_not_a_predictor(response, required)

    wanted = source.subset(subset)
    check_known(source, by, wanted)
    sampled = sampling_weights is not None
    if weights is not None and (sampled or (strata is not None and cluster is None)):
        raise InputError(
            f"{Option('weights')} are frequencies, but a survey needs a row for each unit sampled.",
            advice("Repeat the rows, and leave {} out.", Option("weights")),
            advice(
                "For a binomial proportion, put its trials in {} instead.",
                Option("sampling_weights", _times_trials(sampling_weights, weights)),
            ),
        )
    sample = choose_rows(
        source,
        required,
        wanted,
        sampling_weights if sampled else weights,
        "sampling_weights" if sampled else "weights",
        missing=[MissingValues.of(response)],
        auxiliary=auxiliary,
        condition=subset,
    )
    source.check_finite(missingness.variables, sample.rows)
    rows = sample.rows
    groups = read_by(source, by, rows)
    outcome = read_outcome(source, response, rows, categories=categories)
    survey = None
    if sampled or cluster is not None or strata is not None:
        survey = read_survey(source, cluster, strata, rows)
        if categories and weights is None:
            _check_trials(source, formula.outcome, outcome, sample, sampling_weights)
    if sampled:  # scale the weights to a mean of 1 in the observed rows
        sample = replace(sample, weights=sample.weights / sample.weights[outcome.observed].mean())
    if formula.status is not None:
        _check_indicator(source, source.scope.evaluate(formula.status), outcome, sample)
    X = predictors.estimable_matrix(rows, outcome.observed)
    if outcome.observed.all():
        sample.warn_of_nothing_missing(source, outcome.label)
    offsets = sum((source.numbers(v, rows) for v in extra), predictors.offset(source, rows))
    columns = [*X.columns(), ("(weights)", sample.weights), ("(offset)", offsets)]
    arms = Arms.of(find_arms(predictors, X, rows), groups, term=source.term)
    note_polynomial_contrasts(source, arms)
    label, seen = outcome.label, outcome.observed
    patterns = count_patterns(
        seen[:, None], [label], arms.groups(), None if sampled else sample.weights
    )
    counts = sample.counts(label, seen)
    provenance = Provenance.of(
        source, {label: outcome.values}, columns, predictors, patterns, counts
    )
    S = missingness.matrix(rows) if formula.two_part else X
    return Regression(outcome, X, S, frozen(offsets), sample, arms, provenance, survey)


def _times_trials(weights: Any, trials: Any) -> str:
    """The sampling weights of a binomial proportion, as an expression."""
    parts = []
    if weights is not None:
        parts.append(weights if isinstance(weights, str) else "weight")
    parts.append(trials if isinstance(trials, str) else "trials")
    return "*".join(f"({part})" if {"+", "-"} & {*part} else part for part in parts)


def _check_trials(
    source: Source, node: tree.Node, outcome: Outcome, sample: Sample, weights: Any
) -> None:
    """Warn if a survey's outcome is a proportion, and the weights seem to omit its trials."""
    if not is_proportion(outcome):
        return
    trials = _denominator(node)
    if isinstance(weights, str) and source.scope.column_name(weights) is None:
        given = parse(weights)
        if trials is None and len(tree.split(given, "*")) > 1:
            return
        if trials and {*tree.names_in(trials)} <= {*tree.names_in(given)}:
            return
    counts = (outcome.values * sample.weights)[outcome.observed]
    if not np.allclose(counts, counts.round(), rtol=0, atol=1e-3):
        remedy = _times_trials(weights, str(trials) if trials else None)
        source.warn(
            "weights",
            f"{outcome.label} is a proportion, so each row's weight must include its number of "
            "trials.",
            advice("Unless it does, write {}.", Option("sampling_weights", remedy)),
        )


def _denominator(node: tree.Node) -> tree.Node | None:
    """The ``n`` of an outcome written as ``s/n``, ``(s/n)`` or ``I(s/n)``."""
    match node:
        case tree.Parentheses(inner) | tree.Call("I", (inner,)):
            return _denominator(inner)
        case tree.Chain((_, denominator), ("/",)):
            return denominator
    return None


def has_two_levels(source: Source, formula: Formula) -> bool:
    """Whether the outcome comes as two categories."""
    value = source.scope.evaluate(formula.outcome).value
    levels = value.drop_unused().levels if isinstance(value, values.Factor) else ()
    return len(levels) == 2 and not any(map(values.is_marker, levels))


def is_proportion(outcome: Outcome) -> bool:
    """Whether a binomial outcome is a share of several trials."""
    return bool(((outcome.values > 0) & (outcome.values < 1)).any())


def is_event(outcome: Outcome) -> bool:
    """Whether the outcome is binary. Codes other than 0 and 1 are refused as ambiguous."""
    if not outcome.is_binary:
        return False
    distinct = np.unique(outcome.values[outcome.observed])
    if len(distinct) < 2:
        only = outcome.event if distinct[0] else outcome.reference
        raise InputError(f"Every observed value of {outcome.label} is '{only}'. It must vary.")
    if distinct.tolist() != [0, 1]:
        raise InputError(
            f"{outcome.label} is binary, with the values {distinct[0]:g} and {distinct[1]:g}. Say "
            f"which is the event, as in 'I({outcome.label} == {distinct[1]:g}) ~ ...'."
        )
    return True


def continuous_design(
    source: Source,
    formula: Formula,
    subset: Any,
    function: str,
    by: Any = None,
    *,
    or_binary: bool = False,
) -> Regression:
    """Build the design, and refuse outcomes that `function` cannot model."""
    two_levels = has_two_levels(source, formula)
    design = regression_design(
        source, formula, subset=subset, by=by, categories=two_levels, complete=True
    )
    outcome = design.outcome
    seen = outcome.values[outcome.observed]
    if not (or_binary and is_event(outcome)) and outcome.is_binary:
        raise InputError(
            f"{outcome.label} is binary: it has two observed values, and {function}() needs a "
            "continuous outcome.",
            advice("Use {}.", Option("family", "binomial", of="isniglm")),
        )
    if np.ptp(seen) == 0:
        constant = f"Every observed value of {outcome.label} is {seen[0]:g}."
        raise InputError(f"{constant} {function}() needs an outcome that varies.")
    if len(outcome.values) < _FEWEST_ROWS:
        raise InputError(f"{function}() needs at least {_FEWEST_ROWS} rows, but has {len(seen)}.")
    if len(seen) <= len(design.X.names):
        raise InputError(
            f"The model has {counted(len(design.X.names), 'coefficient')} and only {len(seen)} "
            "observed outcomes, which leaves none to estimate the variance. Use fewer terms."
        )
    return design


def _check_indicator(source: Source, status: Variable, outcome: Outcome, sample: Sample) -> None:
    """Refuse a missingness indicator that disagrees with the outcome."""
    value = values.take(status.value, sample.rows)
    if isinstance(value, values.Factor):
        flags = value.lookup(
            [{"0": 0, "1": 1}.get(level, np.nan) for level in value.levels], np.nan
        )
    else:
        flags = source.numbers(status, sample.rows)
    wrong = flags != ~outcome.observed
    if wrong.any():
        raise InputError(
            f"{status.label} must be 1 (or TRUE) where {outcome.label} is missing and 0 elsewhere, "
            f"but is not in {source.name_rows(sample.rows[wrong])}. Correct it, or leave it out."
        )
