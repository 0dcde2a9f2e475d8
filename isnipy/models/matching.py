"""The donors of predictive mean matching."""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices

CANDIDATES = 5
_TIED = 1e-10  # fitted values are rounded to this many SDs of the outcome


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
        # Rounding error must decide neither what is tied nor the order within a tie. So each row
        # gets one integer, with its rounded fitted value in the high bits and its position in the
        # low ones. Sorting those is also several times faster than sorting by two keys.
        low_bits, above_least = len(fitted).bit_length(), fitted - fitted.min()
        unit = max(_TIED * sd, above_least.max() / 2.0 ** (62 - low_bits)) or 1.0
        keys = (above_least / unit + 0.5).astype(np.int64) << low_bits | np.arange(len(fitted))
        keys.sort()
        rounded, order = keys >> low_bits, keys & ((1 << low_bits) - 1)
        ordered, is_new = fitted[order], np.ones(len(fitted) + 1, dtype=bool)
        np.not_equal(rounded[1:], rounded[:-1], out=is_new[1:-1])
        boundaries = (ordered[:-CANDIDATES] + ordered[CANDIDATES:]) / 2
        return cls(order, is_new[:-1].cumsum() - 1, np.flatnonzero(is_new), boundaries)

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
