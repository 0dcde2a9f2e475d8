"""Check that the chains have stopped drifting.

The chains are independent, so once they have converged a statistic's change over the last sweeps
averages zero across them. The statistics are the means, variances and covariances of the completed
data, since a correlation can still be growing when every mean has settled.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array
from isnipy.models.estimates import p_value

_FALSE_ALARMS = 0.001  # the share of converged runs that is warned of, at most
_LEAST_DRIFT = 0.2  # in SDs between the chains


@dataclass(frozen=True, eq=False)
class Drift:
    """Over `count` chains: the means and the sums of squared deviations, as (2, statistics).

    The first row is for each statistic's change, and the second for its last value.
    """

    count: int
    means: Array
    squares: Array

    @classmethod
    def of(cls, moments: Array) -> "Drift":
        """`moments` has the earlier and the last values, as (2, chains, statistics)."""
        both = np.array([moments[1] - moments[0], moments[1]])
        return cls(both.shape[1], both.mean(axis=1), both.var(axis=1) * both.shape[1])

    def __add__(self, other: "Drift") -> "Drift":
        count, gap = self.count + other.count, other.means - self.means
        squares = self.squares + other.squares + gap**2 * self.count * other.count / count
        return Drift(count, self.means + gap * other.count / count, squares)

    def drifting(self, names: Sequence[str], points: int) -> list[str]:
        """The `names` of the statistics that drift, allowing for tests at several `points`."""
        change, (sd_of_change, sd) = self.means[0], np.sqrt(self.squares / (self.count - 1))
        p = p_value(change, sd_of_change / np.sqrt(self.count), self.count - 1)
        is_large = np.abs(change) > np.maximum(_LEAST_DRIFT * sd, 1e-6)
        is_clear = p * len(names) * points < _FALSE_ALARMS
        return list(dict.fromkeys(np.array(names)[is_large & is_clear].tolist()))
