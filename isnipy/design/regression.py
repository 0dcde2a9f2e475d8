"""The design of a regression on independent rows: ``y | g ~ X | S``."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isnipy.arrays import Array, frozen
from isnipy.design.outcome import NOTHING_MISSING, Outcome, check_not_a_predictor, read_outcome
from isnipy.design.patterns import count_patterns
from isnipy.design.predictors import read_predictors
from isnipy.design.provenance import Provenance
from isnipy.design.roles import Arms, check_known, find_arms, read_by
from isnipy.design.sample import Sample, choose_rows
from isnipy.design.source import Source
from isnipy.errors import InputError, counted
from isnipy.formula import values
from isnipy.formula.evaluate import Variable
from isnipy.formula.matrix import ModelMatrix
from isnipy.formula.parser import Formula

_FEWEST_ROWS = 4  # Fisher's z has variance 1 / (n - 3)


@dataclass(frozen=True, eq=False)
class Regression:
    """Arrays over ``sample.rows``. X has full rank on the observed rows; S may not."""

    outcome: Outcome
    X: ModelMatrix
    S: ModelMatrix
    offset: Array
    sample: Sample
    arms: Arms
    provenance: Provenance


def regression_design(
    source: Source,
    formula: Formula,
    *,
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    by: Any = None,
    categories: bool = False,
) -> Regression:
    """Build the design; `categories` allows an outcome of two levels."""
    response = source.scope.evaluate(formula.outcome)
    predictors = read_predictors(source, formula.predictors, formula.left_names)
    missingness = predictors
    if formula.two_part:
        missingness = read_predictors(source, formula.missingness, formula.left_names)
        missingness.refuse_offsets("the missingness model")
    extra = [] if offset is None else [source.column(offset, "offset")]
    required = [*predictors.variables, *missingness.variables, *predictors.offsets, *extra]
    check_not_a_predictor(response, required)

    wanted = source.subset(subset)
    check_known(source, by, wanted)
    sample = choose_rows(source, required, wanted, weights)
    rows = sample.rows
    groups = read_by(source, by, rows)
    outcome = read_outcome(source, response, rows, categories=categories)
    if formula.status is not None:
        _check_indicator(source, source.scope.evaluate(formula.status), outcome, sample)
    X = predictors.estimable_matrix(rows, outcome.observed)
    if outcome.observed.all():
        source.warn(f"No value of {outcome.label} is missing, {NOTHING_MISSING}.")
    offsets = sum((source.numbers(v, rows) for v in extra), predictors.offset(source, rows))
    columns = [*X.columns(), ("weights=", sample.weights), ("offset=", offsets)]
    label, seen = outcome.label, outcome.observed
    patterns = count_patterns(seen[:, None], [label], None, sample.weights)
    about = (predictors, patterns, sample.counts(label, seen))
    provenance = Provenance.of(source, {label: outcome.values}, columns, *about)
    S = missingness.matrix(rows) if formula.two_part else X
    arms = Arms.of(find_arms(predictors, X, rows), groups)
    return Regression(outcome, X, S, frozen(offsets), sample, arms, provenance)


def continuous_design(
    source: Source, formula: Formula, subset: Any, function: str, by: Any = None
) -> Regression:
    """Build the design, and refuse outcomes that `function` cannot model."""
    value = source.scope.evaluate(formula.outcome).value
    levels = value.drop_unused().levels if isinstance(value, values.Factor) else ()
    two_levels = len(levels) == 2 and not any(map(values.is_marker, levels))
    design = regression_design(source, formula, subset=subset, by=by, categories=two_levels)
    outcome = design.outcome
    seen = outcome.values[outcome.observed]
    if outcome.is_binary:
        raise InputError(
            f"{outcome.label} is binary: it has two observed values, and {function}() needs a "
            'continuous outcome. Use isniglm(formula, data, family="binomial").'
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
