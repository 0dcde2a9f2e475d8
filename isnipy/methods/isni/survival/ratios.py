"""Which sums of coefficients are the log of a ratio between two subjects."""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array
from isnipy.design.survival import Survival
from isnipy.formula import tree, values


@dataclass(frozen=True)
class Ratio:
    """Its log is `scale` times the sum. `between` has two levels, where the sum's name hides them.

    It holds only where the variables `held`, with which it interacts, are as stated there.
    """

    scale: float
    between: tuple[str, ...]
    held: tuple[str, ...]


def is_ordered(value: values.Value) -> bool:
    return isinstance(value, values.Factor) and value.kind == "ordered"


def find_ratio(design: Survival, weights: Array) -> Ratio | None:
    """For `weights` on the columns of X, which must be those of one variable's main effect."""
    X, variables = design.X, design.variables
    used = {X.uses[column] for column in np.flatnonzero(weights)}
    if len(used) != 1 or len(own := used.pop()) != 1 or not X.recipe.terms.intercept:
        return None
    value = variables[own[0]].value
    partners = sorted({i for uses in X.uses if own[0] in uses for i in uses} - {*own})
    if not _moves_alone(design, own[0]) or not all(is_plain(design, i) for i in partners):
        return None
    held = tuple(f"{variables[i].label} is {_origin(variables[i].value)}" for i in partners)
    if isinstance(value, np.ndarray):
        return Ratio(1.0, (), held)
    factor, columns = values.as_factor(value).drop_unused(), [uses == own for uses in X.uses]
    coding = X.values[np.unique(factor.codes, return_index=True)[1]][:, columns]
    weights = weights[columns]
    first, second = (coding @ weights).argmax(), (coding @ weights).argmin()
    step = coding[first] - coding[second]
    scale = step @ weights / (weights @ weights)
    if not np.allclose(step, scale * weights, rtol=0, atol=1e-9):
        return None
    named = is_ordered(value) or not np.isclose(scale, 1)
    return Ratio(scale, (factor.levels[first], factor.levels[second]) * named, held)


def is_plain(design: Survival, index: int) -> bool:
    """Whether a variable's coefficients are log ratios as they stand."""
    return _moves_alone(design, index) and not is_ordered(design.variables[index].value)


def _moves_alone(design: Survival, index: int) -> bool:
    """Not so a spline's or a polynomial's columns, nor ``age`` beside ``I(age^2)``."""
    recipe = design.X.recipe
    sources = [recipe.columns.keys() & tree.names_in(node) for node in recipe.terms.variables]
    others = {i for uses in design.X.uses for i in uses} - {index}
    shared = any(sources[i] & sources[index] for i in others)
    return not shared and not isinstance(design.variables[index].value, values.Basis)


def _origin(value: values.Value) -> str:
    return "0" if isinstance(value, np.ndarray) else values.as_factor(value).drop_unused().levels[0]
