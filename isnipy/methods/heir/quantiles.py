"""Quantiles of a variable's observed values, and what their variance depends on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isnipy.arrays import Array

_KERNEL_REACH = 8  # bandwidths beyond which a Gaussian kernel is 0 to rounding


@dataclass(frozen=True, eq=False)
class Distribution:
    """The sorted observed values of one variable in one group."""

    values: Array

    def quantile(self, probabilities: Array) -> Array:
        """Linear interpolation between order statistics: R's default, type 7."""
        position = probabilities * (len(self.values) - 1)
        below = np.minimum(position.astype(np.intp), len(self.values) - 2)
        step = self.values[below + 1] - self.values[below]
        return self.values[below] + (position - below) * step

    def probability(self, quantiles: Array) -> Array:
        """The inverse of `quantile`."""
        return np.interp(quantiles, self.values, np.linspace(0, 1, len(self.values)))

    @cached_property
    def _bandwidth(self) -> float:
        """Silverman's rule of thumb, as R's ``bw.nrd0``."""
        sd = np.std(self.values - self.values[0], ddof=1)
        spread = min(sd, np.ptp(self.quantile(np.array([0.25, 0.75]))) / 1.34) or sd
        return float(0.9 * spread * len(self.values) ** -0.2)

    def sparsity(self, probabilities: Array) -> Array:
        """One over the Gaussian kernel density at each quantile."""
        if self._bandwidth == 0:
            return np.zeros(len(probabilities))
        reach = _KERNEL_REACH * self._bandwidth * np.array([-1, 1])
        kernels = []
        for quantile in self.quantile(probabilities):
            start, stop = np.searchsorted(self.values, quantile + reach)
            distances = (self.values[start:stop] - quantile) / self._bandwidth
            kernels.append(np.exp(-(distances**2) / 2).sum())
        # Inside a wide gap between two values the kernels vanish. The slope of the quantile
        # function across that gap is then the only evidence on the density.
        below = np.minimum(probabilities * (len(self.values) - 1), len(self.values) - 2).astype(int)
        gaps = (self.values[below + 1] - self.values[below]) * len(self.values)
        smooth = len(self.values) * self._bandwidth * np.sqrt(2 * np.pi)
        return np.minimum(smooth / np.maximum(kernels, 1e-12), np.maximum(gaps, 2 * smooth))

    def tail_moment(self, probabilities: Array) -> Array:
        """The average of (y - mean) 1{y > quantile}, which ties a quantile to the mean."""
        mean = self.values.mean()
        starts = np.searchsorted(self.values, self.quantile(probabilities), side="right")
        return np.array([(self.values[start:] - mean).sum() for start in starts]) / len(self.values)
