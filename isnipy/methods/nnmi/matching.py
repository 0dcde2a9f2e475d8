"""Predictive mean matching, the comparator that assumes missingness at random."""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices
from isnipy.models.basis import whitening
from isnipy.models.matching import MatchingDonors
from isnipy.parallel import stream

_STREAM = 1


@dataclass(frozen=True, eq=False)
class Matching:
    """Type 1 matching: donors' fitted values against recipients' posterior draws.

    `rows` are the observed rows. `recipients` holds the missing rows' predictors, in a basis that
    is orthonormal over the observed rows.
    """

    rows: Indices
    matched: MatchingDonors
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
        return cls(
            rows=rows,
            matched=MatchingDonors.of(fitted, centred.std()),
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
        chosen = self.matched.nearest(targets)
        chosen += rng.integers(self.matched.candidates, size=len(targets))
        return self.rows[self.matched.rows_at(chosen, rng)]
