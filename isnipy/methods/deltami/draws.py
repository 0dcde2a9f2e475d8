"""The regressions that impute one variable from all the others, in a batch of chains.

The chains' current data are `Z`, as (chains, columns, rows), with a first column of ones.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from isnipy.arrays import Array, Indices
from isnipy.errors import ConvergenceError
from isnipy.models.least_squares import LeastSquares
from isnipy.models.logistic import LogisticModel
from isnipy.models.matching import MatchingDonors
from isnipy.models.multinomial import fit_proportions, softmax
from isnipy.models.proportional_odds import ProportionalOdds

Generators = Sequence[np.random.Generator]

_SINGULAR = 1e-11  # an eigenvalue below this share of the largest is taken to be zero


def _inverse_root(matrix: Array) -> Array:
    """The symmetric square root of a generalised inverse.

    Unlike other roots it changes smoothly with the matrix, so the same random numbers give nearly
    the same draw at the next value of delta.
    """
    size, axes = np.linalg.eigh(matrix)
    is_known = size > _SINGULAR * size[..., -1:]
    return (axes * (is_known / np.sqrt(np.where(is_known, size, 1)))[..., None, :]) @ axes.mT


@dataclass(frozen=True, eq=False)
class ConditionalModel(ABC):
    """The regression of one variable on the `predictors` among Z's columns.

    `y` holds its values, or its categories' codes, in the rows `seen`. A shift has one entry for
    each of its `levels`, or a single one if it has none.
    """

    y: Array
    seen: Indices
    predictors: Indices
    levels: int

    @abstractmethod
    def fit(self, Z: Array, products: Array, rngs: Generators) -> Sequence[Any]:
        """Each chain's fit. `products` are Z's cross-products over the rows `seen`."""

    @abstractmethod
    def draw(self, fit: Any, X: Array, shift: Array, rng: np.random.Generator) -> Array:
        """One chain's values for the missing rows. X has their predictors, as (columns, rows)."""


@dataclass(frozen=True, eq=False)
class BayesianLinear(ConditionalModel):
    """Normal linear regression. The variable, less `centre` and over `scale`, is Z's `column`."""

    column: int
    centre: float
    scale: float

    def fit(self, Z: Array, products: Array, rngs: Generators) -> Sequence[Any]:
        own = products[:, self.predictors]
        root, with_y = _inverse_root(own[:, :, self.predictors]), own[:, :, self.column, None]
        effects = root @ with_y
        rss = products[:, self.column, self.column] - (effects**2).sum(axis=(1, 2))
        df = len(self.y) - len(self.predictors)
        fits = zip((root @ effects)[..., 0], np.maximum(rss, 0) / df, root, strict=True)
        return [LeastSquares(coef, variance, df, own_root) for coef, variance, own_root in fits]

    def draw(self, fit: Any, X: Array, shift: Array, rng: np.random.Generator) -> Array:
        drawn = fit.draw(rng)
        noise = np.sqrt(drawn.variance) * rng.standard_normal(X.shape[1])
        return self.centre + self.scale * (drawn.coef @ X + noise) + shift[0]


class PredictiveMeanMatching(BayesianLinear):
    """The observed rows' fitted values are matched to predictions under drawn coefficients."""

    def fit(self, Z: Array, products: Array, rngs: Generators) -> Sequence[Any]:
        fits, coef = super().fit(Z, products, rngs), np.zeros((len(Z), 1, Z.shape[1]))
        coef[:, 0, self.predictors] = [fit.coef for fit in fits]
        fitted = (coef @ Z)[:, 0].take(self.seen, axis=1)
        return [(fit, MatchingDonors.of(own, 1.0)) for fit, own in zip(fits, fitted, strict=True)]

    def draw(self, fit: Any, X: Array, shift: Array, rng: np.random.Generator) -> Array:
        regression, donors = fit
        first = donors.nearest(regression.draw(rng).coef @ X)
        candidates = self.y[donors.rows_at(first[:, None] + np.arange(donors.candidates), rng)]
        # Each candidate is equally likely. Choosing by rank gives a similar value at the next
        # delta, even if the candidates are others there.
        candidates.sort(axis=1)
        ranks = rng.integers(donors.candidates, size=len(first))
        return candidates[np.arange(len(first)), ranks] + shift[0]


class CategoricalModel(ConditionalModel):
    """A regression for categories, whose coefficients are drawn by the Bayesian bootstrap.

    That is a fit with a random weight for each row. Drawing from the usual normal approximation
    would give a rare category far too many of the missing rows.
    """

    def fit(self, Z: Array, products: Array, rngs: Generators) -> Sequence[Any]:
        observed = Z.take(self.predictors, axis=1).take(self.seen, axis=2).mT
        count, indicators = len(self.y), self.y[:, None] == np.arange(self.levels)
        # One pseudo-subject for each predictor is spread over the rows. They have every category
        # at its overall rate, which keeps a fit finite under separation.
        rates = (indicators.sum(axis=0) + 0.5) / (count + self.levels / 2)
        pseudo = len(self.predictors) / count * rates
        return [
            self._regression(X, indicators * rng.standard_exponential((count, 1)) + pseudo)
            for X, rng in zip(observed, rngs, strict=True)
        ]

    @abstractmethod
    def _regression(self, X: Array, weights: Array) -> Any:
        """The fit to the `weights` of each row's categories, as (rows, levels)."""

    @abstractmethod
    def _above(self, fit: Any, X: Array, shift: Array) -> Array:
        """The probability of a code above 0, above 1, and so on, as (levels - 1, rows)."""

    def draw(self, fit: Any, X: Array, shift: Array, rng: np.random.Generator) -> Array:
        return (rng.random(X.shape[1]) < self._above(fit, X, shift)).sum(axis=0).astype(float)


class BinaryLogistic(CategoricalModel):
    def _regression(self, X: Array, weights: Array) -> Array:
        totals = weights.sum(axis=1)
        return LogisticModel(X, False, totals).fit(weights[:, 1] / totals).coef

    def _above(self, fit: Array, X: Array, shift: Array) -> Array:
        return special.expit(fit @ X + shift[1] - shift[0])[None]


class MultinomialLogistic(CategoricalModel):
    def _regression(self, X: Array, weights: Array) -> Array:
        totals = weights.sum(axis=1)
        fit = fit_proportions(X, weights.T / totals, totals / totals.sum())
        return fit.coef @ fit.transform.T

    def _above(self, fit: Array, X: Array, shift: Array) -> Array:
        after_the_first = softmax(fit @ X + (shift[1:] - shift[0])[:, None])[0]
        return np.cumsum(after_the_first[::-1], axis=0)[::-1]


class OrderedLogistic(CategoricalModel):
    """Proportional-odds regression. Its cut points take the place of the column of ones."""

    def _regression(self, X: Array, weights: Array) -> tuple[ProportionalOdds, Array]:
        model = ProportionalOdds.of(X[:, 1:], self.levels)
        if (fit := model.fit(weights)) is None:
            raise ConvergenceError("A proportional-odds regression did not converge.")
        return model, fit.x

    def _above(self, fit: tuple[ProportionalOdds, Array], X: Array, shift: Array) -> Array:
        model, x = fit
        return special.expit(model.log_odds(x, model.working(X[1:].T)) + shift[0]).T
