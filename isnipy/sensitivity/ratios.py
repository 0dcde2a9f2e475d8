"""Coefficients as odds, risk, rate and hazard ratios, where they can be read as such."""

import math
from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array
from isnipy.display.numbers import format_ratio
from isnipy.formula import tree
from isnipy.formula.matrix import ModelMatrix

ODDS_RATIO, HAZARD_RATIO = "odds ratio", "hazard ratio"


def ratio_name(family: str, link: str) -> str:
    """What the exponential of a GLM's coefficient is; empty if it has no meaning."""
    if link == "log":
        return {"binomial": "risk ratio", "poisson": "rate ratio"}.get(family, "ratio of means")
    return {"logit": ODDS_RATIO, "cloglog": HAZARD_RATIO}.get(link, "")


@dataclass(frozen=True)
class Ratio:
    """How a term is read as a ratio, whose log is `scale` times the term's estimate.

    `between` names the two levels compared, if the term's own name does not. If the variable
    interacts with others, `held` gives their values at which the ratio applies, as "age is 0".
    """

    name: str
    scale: float
    between: tuple[str, ...]
    held: tuple[str, ...]

    @property
    def with_article(self) -> str:
        return f"{'an' if self.name[0] in 'aeiou' else 'a'} {self.name}"

    @property
    def where(self) -> str:
        """The clause on `held`, with a space before it; or else nothing."""
        return f" where {' and '.join(self.held)}" if self.held else ""

    def written(self, logs: Array) -> list[str]:
        """Some estimates as ratios, with enough digits to tell them apart."""
        width = self.scale * np.ptp(logs)
        digits = min(max(3, 2 - math.floor(math.log10(width))), 7) if width > 0 else 3
        return [format_ratio(self.scale * value, digits) for value in logs]


@dataclass(frozen=True, eq=False)
class Ratios:
    """The terms of a model whose coefficients, for the columns of `X`, are log ratios.

    If the terms are contrasts, `weights` has a row for each, over the model's parameters.
    """

    name: str
    X: ModelMatrix
    weights: Array | None = None

    def of_term(self, index: int) -> Ratio | None:
        """The ratio that a term stands for, if any.

        There is one only if it uses the main effect of a single variable and, for a factor,
        compares two of its levels.
        """
        X, width = self.X, len(self.X.names)
        row = np.eye(1, width, index)[0] if self.weights is None else self.weights[index]
        weights, others = row[:width], row[width:]
        used = {X.uses[column] for column in np.flatnonzero(weights)}
        if others.any() or len(used) != 1 or len(own := used.pop()) != 1:
            return None
        partners = sorted({i for uses in X.uses if own[0] in uses for i in uses} - {*own})
        if not _moves_alone(X, own[0]) or not all(is_plain(X, i) for i in partners):
            return None
        held = tuple(f"{X.codings[i].label} is {X.codings[i].origin}" for i in partners)
        coding = X.codings[own[0]]
        if not X.recipe.terms.intercept:
            return None
        if not coding.levels:
            return Ratio(self.name, 1.0, (), held)
        contrasts, weights = coding.contrasts, weights[[uses == own for uses in X.uses]]
        first, second = (contrasts @ weights).argmax(), (contrasts @ weights).argmin()
        step = contrasts[first] - contrasts[second]
        scale = step @ weights / (weights @ weights)
        if not np.abs(step - scale * weights).max() <= 1e-9:
            return None
        if coding.is_ordered or not math.isclose(scale, 1, rel_tol=1e-5):
            return Ratio(self.name, scale, (coding.levels[first], coding.levels[second]), held)
        return Ratio(self.name, scale, (), held)


def is_plain(X: ModelMatrix, variable: int) -> bool:
    """Whether a variable's coefficients are log ratios as they stand."""
    return _moves_alone(X, variable) and not X.codings[variable].is_ordered


def _moves_alone(X: ModelMatrix, variable: int) -> bool:
    """Whether a variable can change while the others stay fixed.

    The columns of a spline or a polynomial cannot, nor can ``age`` beside ``I(age^2)``.
    """
    recipe = X.recipe
    sources = [recipe.columns.keys() & tree.names_in(node) for node in recipe.terms.variables]
    others = {i for uses in X.uses for i in uses} - {variable}
    shared = any(sources[i] & sources[variable] for i in others)
    return not shared and not X.codings[variable].is_basis
