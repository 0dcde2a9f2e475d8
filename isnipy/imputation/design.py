"""The design that `nnmi` and `heckman` share: a regression with a continuous outcome."""

from typing import Any

import numpy as np

from isnipy.design.regression import Regression, regression_design
from isnipy.design.source import Source
from isnipy.errors import InputError, counted
from isnipy.formula.parser import Formula
from isnipy.formula.values import Factor, is_marker

_FEWEST_ROWS = 4  # Fisher's z has variance 1 / (n - 3)


def continuous_design(source: Source, formula: Formula, subset: Any, function: str) -> Regression:
    """Build the design, and refuse outcomes that `function` cannot model."""
    value = source.scope.evaluate(formula.outcome).value
    levels = value.drop_unused().levels if isinstance(value, Factor) else ()
    two_levels = len(levels) == 2 and not any(map(is_marker, levels))
    design = regression_design(source, formula, subset=subset, categories=two_levels)
    outcome = design.outcome
    seen = outcome.values[outcome.observed]
    if outcome.is_binary:
        raise InputError(
            f"{outcome.label} is binary: it has two observed values, and {function}() needs a "
            'continuous outcome. Use isniglm(formula, data, family="binomial").'
        )
    if np.ptp(seen) == 0:
        raise InputError(
            f"Every observed value of {outcome.label} is {seen[0]:g}. "
            f"{function}() needs an outcome that varies."
        )
    if len(outcome.values) < _FEWEST_ROWS:
        raise InputError(f"{function}() needs at least {_FEWEST_ROWS} rows, but has {len(seen)}.")
    if len(seen) <= len(design.X.names):
        raise InputError(
            f"The model has {counted(len(design.X.names), 'coefficient')} and only {len(seen)} "
            "observed outcomes, which leaves none to estimate the variance. Use fewer terms."
        )
    return design
