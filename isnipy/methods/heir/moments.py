"""What is known of a group: counts, means and covariances in each missingness pattern.

Patterns are the last axis of every array. Bootstrap replicates add an axis just before it,
so that one set of formulas serves the estimate and its replicates.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isnipy.arrays import Array, Mask


@dataclass(frozen=True, eq=False)
class Moments:
    """The counts, means and covariances of each pattern, with 0 for what is missing.

    The first axis of `observed` and `means` is the variable, as are the first two of `covariances`.
    Covariances have the divisor n - 1, and are 0 in a pattern of one row.
    """

    observed: Mask
    counts: Array
    means: Array
    covariances: Array

    @cached_property
    def shares(self) -> Array:
        return self.counts / self.counts.sum(axis=-1, keepdims=True)

    def seen(self, variable: int) -> Array:
        """The number of observed values."""
        return self.counts @ self.observed[variable]

    def mean(self, variable: int) -> Array:
        """The mean of all observed values."""
        return (self.counts * self.means[variable]).sum(axis=-1) / self.seen(variable)

    def sd(self, variable: int) -> Array:
        """The SD of all observed values, pooled by sums of squares."""
        between = self.counts * (self.means[variable] - self.mean(variable)[..., None]) ** 2
        within = (self.counts - 1) * self.covariances[variable, variable]
        return np.sqrt((within + between) @ self.observed[variable] / (self.seen(variable) - 1))

    def pattern_sds(self, variable: int) -> Array:
        return np.sqrt(np.maximum(self.covariances[variable, variable], 0))

    def pattern_correlations(self, first: int, second: int) -> Array:
        """Correlations within patterns; 0 where a variable is missing or constant."""
        scale = self.pattern_sds(first) * self.pattern_sds(second)
        covariance = self.covariances[first, second]
        return np.divide(covariance, scale, out=np.zeros_like(scale), where=scale > 0)


def pattern_moments(observed: Mask, rows: tuple[Array, ...]) -> Moments:
    """Summarise `rows`: for each pattern, a matrix of its observed variables."""
    variables, patterns = observed.shape
    means = np.zeros((variables, patterns))
    covariances = np.zeros((variables, variables, patterns))
    for pattern, values in enumerate(rows):
        seen = np.flatnonzero(observed[:, pattern])
        centred = values - values[0]  # so that a constant has a variance of exactly 0
        shift = centred.mean(axis=0)
        centred -= shift
        means[seen, pattern] = values[0] + shift
        covariances[seen[:, None], seen, pattern] = centred.T @ centred / max(len(values) - 1, 1)
    return Moments(observed, np.array([len(values) for values in rows], float), means, covariances)


def _weighted_sum(shares: Array, values: Array) -> Array:
    return np.einsum("...p,...p->...", shares, values)


def deviations(shares: Array, means: Array) -> Array:
    """Each pattern's mean less the overall mean, equation (8)."""
    return means - _weighted_sum(shares, means)[..., None]


def mixture_sd(shares: Array, means: Array, sds: Array) -> Array:
    """The SD over all patterns, equation (2)."""
    return np.sqrt(_weighted_sum(shares, sds**2 + deviations(shares, means) ** 2))


def mixture_correlation(shares: Array, values: Array | list[Array], within: Array) -> Array:
    """The correlation over all patterns, equation (9).

    `values` holds the means of x, the means of y, the SDs of x and the SDs of y.
    """
    x, y = deviations(shares, values[0]), deviations(shares, values[1])
    covariance = _weighted_sum(shares, within * values[2] * values[3] + x * y)
    sd_x = np.sqrt(_weighted_sum(shares, values[2] ** 2 + x**2))
    return covariance / sd_x / np.sqrt(_weighted_sum(shares, values[3] ** 2 + y**2))
