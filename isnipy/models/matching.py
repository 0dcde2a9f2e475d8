"""The donors of predictive mean matching."""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices

CANDIDATES = 5
_TIED = 1e-10  # fitted values closer than this many SDs of the outcome are equal
_HALF = 32  # of the bits in an integer


@dataclass(frozen=True, eq=False)
class MatchingDonors:
    """The observed rows in `order` of their fitted values.

    `tie` numbers the runs of equal fitted values, which begin at the positions `starts`. A target
    between ``boundaries[j - 1]`` and ``boundaries[j]`` has its nearest candidates from position j
    on.
    """

    order: Indices
    tie: Indices
    starts: Indices
    boundaries: Array

    @classmethod
    def of(cls, fitted: Array, sd: float) -> "MatchingDonors":
        """`sd` is that of the observed outcomes."""
        order = np.argsort(fitted)
        ordered, is_new = fitted[order], np.ones(len(fitted) + 1, dtype=bool)
        np.greater(ordered[1:] - ordered[:-1], _TIED * sd, out=is_new[1:-1])
        tie = np.cumsum(is_new[:-1]) - 1
        # Rounding must not decide the order within a tie. One sort of the pairs (tie, row), each
        # packed into an integer, is many times faster than np.lexsort.
        order = np.sort(tie << _HALF | order) & ((1 << _HALF) - 1)
        boundaries = (ordered[:-CANDIDATES] + ordered[CANDIDATES:]) / 2
        return cls(order, tie, np.flatnonzero(is_new), boundaries)

    @property
    def candidates(self) -> int:
        return min(CANDIDATES, len(self.order))

    def nearest(self, targets: Array) -> Indices:
        """For each target, the position of the first of its nearest candidates."""
        return self.boundaries.searchsorted(targets)

    def rows_at(self, positions: Indices, rng: np.random.Generator) -> Indices:
        """The donors at some positions, as indices into the observed rows.

        Among tied donors a draw of the coefficients has no say. A bootstrap of the tied rows
        supplies the variation between imputations instead.
        """
        resample, tie = rng.random(len(self.order)), self.tie[positions]
        start = self.starts[tie]
        size = self.starts[tie + 1] - start
        chosen = start + (rng.random(positions.shape) * size).astype(np.intp)
        return self.order[start + (resample[chosen] * size).astype(np.intp)]
