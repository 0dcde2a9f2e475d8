"""The design of a regression on independent rows: ``y | g ~ X | S``."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isnipy.arrays import Array, frozen
from isnipy.design.outcome import NOTHING_MISSING, Outcome, check_not_a_predictor, read_outcome
from isnipy.design.predictors import read_predictors
from isnipy.design.sample import Sample, choose_rows
from isnipy.design.source import Source
from isnipy.errors import InputError
from isnipy.formula import values
from isnipy.formula.evaluate import Variable
from isnipy.formula.matrix import ModelMatrix
from isnipy.formula.parser import Formula


@dataclass(frozen=True, eq=False)
class Regression:
    """Arrays over ``sample.rows``. X has full rank on the observed rows; S may not."""

    outcome: Outcome
    X: ModelMatrix
    S: ModelMatrix
    offset: Array
    sample: Sample


def regression_design(
    source: Source,
    formula: Formula,
    *,
    subset: Any = None,
    weights: Any = None,
    offset: Any = None,
    categories: bool = False,
) -> Regression:
    """Build the design; `categories` allows an outcome of two levels."""
    response = source.scope.evaluate(formula.outcome)
    predictors = read_predictors(source, formula.predictors, formula.left_names)
    selection = predictors
    if formula.two_part:
        selection = read_predictors(source, formula.selection, formula.left_names)
        selection.refuse_offsets("the missingness model")
    extra = [] if offset is None else [source.column(offset, "offset")]
    required = [*predictors.variables, *selection.variables, *predictors.offsets, *extra]
    check_not_a_predictor(response, required)

    sample = choose_rows(source, required, source.subset(subset), weights)
    rows = sample.rows
    outcome = read_outcome(source, response, rows, categories=categories)
    if formula.status is not None:
        _check_indicator(source, source.scope.evaluate(formula.status), outcome, sample)
    X = predictors.estimable_matrix(rows, outcome.observed)
    if outcome.observed.all():
        source.warn(f"No value of {outcome.label} is missing, {NOTHING_MISSING}.")
    return Regression(
        outcome=outcome,
        X=X,
        S=selection.matrix(rows) if formula.two_part else X,
        offset=frozen(
            sum((source.numbers(v, rows) for v in extra), predictors.offset(source, rows))
        ),
        sample=sample,
    )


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
