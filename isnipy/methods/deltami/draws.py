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
from isnipy.models.logistic import Logistic, LogisticModel
from isnipy.models.matching import MatchingDonors
from isnipy.models.multinomial import MultinomialFit, fit_proportions, softmax
from isnipy.models.proportional_odds import ProportionalOdds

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
    def fit(self, Z: Array, products: Array, previous: Sequence[Any] | None) -> Sequence[Any]:
        """Each chain's fit. `products` are Z's cross-products over the rows `seen`."""

    @abstractmethod
    def draw(self, fit: Any, X: Array, shift: Array, rng: np.random.Generator) -> Array:
        """One chain's values for the missing rows. X has their predictors, as (columns, rows)."""

    def _observed_predictors(self, Z: Array) -> Array:
        """The predictors in the rows `seen`, as (chains, rows, predictors)."""
        return Z.take(self.predictors, axis=1).take(self.seen, axis=2).mT

    def _with_pseudo_subjects(self, count: int) -> Array:
        """The rows' categories as (rows, levels) weights, with `count` subjects spread over them.

        Those have every category, at its overall rate, which keeps a fit finite under separation.
        """
        outcomes = self.y[:, None] == np.arange(self.levels)
        rates = (outcomes.sum(axis=0) + 0.5) / (len(self.y) + self.levels / 2)
        return outcomes + count / len(self.y) * rates


@dataclass(frozen=True, eq=False)
class BayesianLinear(ConditionalModel):
    """Normal linear regression. The variable, less `centre` and over `scale`, is Z's `column`."""

    column: int
    centre: float
    scale: float

    def fit(self, Z: Array, products: Array, previous: Sequence[Any] | None) -> Sequence[Any]:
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

    def fit(self, Z: Array, products: Array, previous: Sequence[Any] | None) -> Sequence[Any]:
        fits, coef = super().fit(Z, products, previous), np.zeros((len(Z), 1, Z.shape[1]))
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


class BinaryLogistic(ConditionalModel):
    """Logistic regression, with one pseudo-subject for each coefficient."""

    def fit(self, Z: Array, products: Array, previous: Sequence[Any] | None) -> Sequence[Any]:
        starts = [fit.coef for fit in previous] if previous else [None] * len(Z)
        pairs = zip(self._observed_predictors(Z), starts, strict=True)
        return [LogisticModel(X, regularised=True).fit(self.y, start) for X, start in pairs]

    def draw(self, fit: Logistic, X: Array, shift: Array, rng: np.random.Generator) -> Array:
        coef = fit.coef + fit.root @ rng.standard_normal(len(X))[: fit.root.shape[1]]
        return (rng.random(X.shape[1]) < special.expit(coef @ X + shift[1] - shift[0])) * 1.0


class MultinomialLogistic(ConditionalModel):
    """Multinomial logistic regression, with one pseudo-subject for each predictor."""

    def fit(self, Z: Array, products: Array, previous: Sequence[Any] | None) -> Sequence[Any]:
        outcomes = self._with_pseudo_subjects(len(self.predictors))
        shares, proportions = np.full(len(self.y), 1 / len(self.y)), outcomes.T / outcomes[0].sum()
        return [fit_proportions(X, proportions, shares) for X in self._observed_predictors(Z)]

    def draw(self, fit: MultinomialFit, X: Array, shift: Array, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal(len(X) * self.levels)[: fit.coef.size]
        root = _inverse_root(fit.information * (len(self.y) + len(self.predictors)))
        coef = fit.coef + (root @ noise).reshape(fit.coef.shape)
        later = softmax(coef @ fit.transform.T @ X + (shift[1:] - shift[0])[:, None])[0]
        return _categories(np.cumsum(later[::-1], axis=0), rng)


class OrderedLogistic(ConditionalModel):
    """Proportional-odds regression, with one pseudo-subject for each predictor."""

    def fit(self, Z: Array, products: Array, previous: Sequence[Any] | None) -> Sequence[Any]:
        outcomes, fits = self._with_pseudo_subjects(len(self.predictors)), []
        for chain, X in enumerate(self._observed_predictors(Z)):
            model = ProportionalOdds.of(X[:, 1:], self.levels)
            start = previous[chain][1].x if previous else None
            if start is not None and len(start) != model.cuts + model.X.shape[1]:
                start = None
            if (fit := model.fit(outcomes, start=start)) is None:
                raise ConvergenceError("A proportional-odds regression did not converge.")
            fits.append((model, fit))
        return fits

    def draw(self, fit: Any, X: Array, shift: Array, rng: np.random.Generator) -> Array:
        model, found = fit
        noise = rng.standard_normal(len(X) + self.levels)[: len(found.x)]
        size, axes = np.linalg.eigh(found.within)
        x = found.x + (axes * np.sqrt(size.clip(0))) @ axes.T @ noise
        return _categories(
            special.expit(model.log_odds(x, model.working(X[1:].T)) + shift[0]).T, rng
        )


def _categories(above: Array, rng: np.random.Generator) -> Array:
    """Draw codes, given the probability of lying above each cut as (cuts, rows)."""
    return (rng.random(above.shape[1]) < above).sum(axis=0) * 1.0
