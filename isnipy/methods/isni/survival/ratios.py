"""Decide whether a coefficient or a contrast can be reported as a hazard ratio or a time ratio."""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array
from isnipy.design.survival import Survival
from isnipy.formula import tree, values


@dataclass(frozen=True)
class Ratio:
    """How a contrast is read as a ratio, whose log is `scale` times the contrast.

    `between` names the two levels compared, if the contrast's own name does not. If the variable
    interacts with others, `held` gives their values at which the ratio applies, as "age is 0".
    """

    scale: float
    between: tuple[str, ...]
    held: tuple[str, ...]


def is_ordered(value: values.Value) -> bool:
    return isinstance(value, values.Factor) and value.kind == "ordered"


def find_ratio(design: Survival, weights: Array) -> Ratio | None:
    """The ratio that `weights` on the columns of X stand for, if any.

    There is one only if they use the main effect of a single variable and, for a factor, compare
    two of its levels.
    """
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
    if is_ordered(value) or not np.isclose(scale, 1):
        return Ratio(scale, (factor.levels[first], factor.levels[second]), held)
    return Ratio(scale, (), held)


def is_plain(design: Survival, index: int) -> bool:
    """Whether a variable's coefficients are log ratios as they stand."""
    return _moves_alone(design, index) and not is_ordered(design.variables[index].value)


def _moves_alone(design: Survival, index: int) -> bool:
    """Whether a variable can change while the others stay fixed.

    The columns of a spline or a polynomial cannot, nor can ``age`` beside ``I(age^2)``.
    """
    recipe = design.X.recipe
    sources = [recipe.columns.keys() & tree.names_in(node) for node in recipe.terms.variables]
    others = {i for uses in design.X.uses for i in uses} - {index}
    shared = any(sources[i] & sources[index] for i in others)
    return not shared and not isinstance(design.variables[index].value, values.Basis)


def _origin(value: values.Value) -> str:
    return "0" if isinstance(value, np.ndarray) else values.as_factor(value).drop_unused().levels[0]
