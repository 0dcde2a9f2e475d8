"""Predictive mean matching, the comparator that assumes missingness at random."""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices
from isnipy.models.basis import whitening
from isnipy.parallel import stream

_STREAM = 1
_CANDIDATES = 5
_TIED = 1e-10  # fitted values closer than this many SDs of the outcome are equal


@dataclass(frozen=True, eq=False)
class Matching:
    """Type 1 matching: donors' fitted values against recipients' posterior draws.

    `rows` are the observed rows in order of fitted value. For each, `tie_start` and `tie_size`
    give the run of rows with the same fitted value. A target between ``boundaries[j - 1]`` and
    ``boundaries[j]`` has its nearest candidates from position j on. `recipients` holds the
    missing rows' predictors, in a basis that is orthonormal over the observed rows.
    """

    rows: Indices
    tie_start: Indices
    tie_size: Indices
    boundaries: Array
    recipients: Array
    coef: Array
    rss: float
    seed: int
    key: tuple[int, ...]

    @classmethod
    def of(cls, y: Array, predictors: Array, seed: int, key: tuple[int, ...] = ()) -> "Matching":
        """`predictors` may be collinear; an intercept is added."""
        missing = np.isnan(y)
        rows = np.flatnonzero(~missing)
        matrix = np.column_stack([np.ones(len(y)), predictors[:, np.ptp(predictors, axis=0) > 0]])
        basis = matrix @ whitening(matrix[rows]) / np.sqrt(len(rows))
        centred = y[rows] - y[rows].mean()
        coef = centred @ basis[rows]
        fitted = basis[rows] @ coef
        rss = float(((centred - fitted) ** 2).sum())
        order = np.argsort(fitted)
        tie = np.cumsum(np.diff(fitted[order], prepend=-np.inf) > _TIED * centred.std()) - 1
        order = order[np.lexsort((order, tie))]  # rounding must not decide the order of ties
        size, fitted = np.bincount(tie), np.sort(fitted)
        return cls(
            rows=rows[order],
            tie_start=(np.cumsum(size) - size)[tie],
            tie_size=size[tie],
            boundaries=(fitted[:-_CANDIDATES] + fitted[_CANDIDATES:]) / 2,
            recipients=basis[missing],
            coef=coef,
            rss=rss,
            seed=seed,
            key=key,
        )

    def donors(self, imputation: int) -> Indices:
        """The row that gives its outcome to each missing row."""
        rng = stream(self.seed, _STREAM, imputation, *self.key)
        count, width = len(self.rows), len(self.coef)
        sigma = np.sqrt(self.rss / rng.chisquare(max(1, count - width)))
        targets = self.recipients @ (self.coef + sigma * rng.standard_normal(width))
        chosen = np.searchsorted(self.boundaries, targets)
        chosen += rng.integers(min(_CANDIDATES, count), size=len(targets))
        # Among tied donors the draw of the coefficients has no say. A bootstrap of the tied
        # rows supplies the variation between imputations instead.
        resampled = self.tie_start + (rng.random(count) * self.tie_size).astype(np.intp)
        within = (rng.random(len(chosen)) * self.tie_size[chosen]).astype(np.intp)
        return self.rows[resampled[self.tie_start[chosen] + within]]
