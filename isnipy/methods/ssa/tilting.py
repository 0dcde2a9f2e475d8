"""Respondents' standardised residuals z, reweighted to stand for nonrespondents (Lemma 1).

A row with SD s takes the z of its stratum with weights ``exp(-eta s z)``. The weights are found
at a few values of s in each stratum, the nodes, and what they give is interpolated in ln s.
"""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices, Mask

_NODE_STEP, _MOST_NODES = 0.1, 33
Rows = Mask | slice


class Residuals:
    """The respondents' standardised residuals, by stratum.

    `sd` and `strata` cover all rows; `residuals` and `weights` those that are `seen`. The
    respondents' arrays are kept in `order`: by stratum, and then by size. `z` is centred in each
    stratum, and `nodes` is (nodes, strata).
    """

    def __init__(
        self, sd: Array, strata: Indices, seen: Mask, residuals: Array, weights: Array | None = None
    ) -> None:
        self.sd, self.strata, z = sd, strata, residuals / sd[seen]
        self.order = np.lexsort((z, strata[seen]))
        self.stratum, z = strata[seen][self.order], z[self.order]
        self.sizes = np.bincount(self.stratum)
        self.starts = np.cumsum(self.sizes) - self.sizes
        weights = np.ones(len(z)) if weights is None else weights[self.order]
        self.weights = weights / self.each(self.total(weights))
        self.z = z - self.each(self.total(self.weights * z))

        logs = np.log(sd)
        low, high = np.full(len(self.sizes), np.inf), np.full(len(self.sizes), -np.inf)
        np.minimum.at(low, strata, logs)
        np.maximum.at(high, strata, logs)
        count = int(min(2 + (high - low).max() // _NODE_STEP, _MOST_NODES))
        self.nodes = np.exp(np.linspace(low, high, count))
        position = (logs - low[strata]) / (high - low + 1e-9)[strata] * (count - 1)
        self.lower, self.share = position.astype(np.intp), position % 1

    def total(self, values: Array) -> Array:
        """Sum over each stratum's respondents, on the last axis."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def each(self, values: Array) -> Array:
        """Give each respondent its stratum's value."""
        return values.repeat(self.sizes, axis=-1)

    def at(self, table: Array, rows: Rows = slice(None)) -> Array:
        """Interpolate a table of (nodes, strata)."""
        lower, strata, share = self.lower[rows], self.strata[rows], self.share[rows]
        return (1 - share) * table[lower, strata] + share * table[lower + 1, strata]

    def gather(self, values: Array, rows: Mask) -> Array:
        """The transpose of `at`: share out (rows, columns) as (nodes, strata, columns)."""
        lower, strata, share = self.lower[rows], self.strata[rows], self.share[rows, None]
        table = np.zeros((*self.nodes.shape, values.shape[1]))
        np.add.at(table, (lower, strata), (1 - share) * values)
        np.add.at(table, (lower + 1, strata), share * values)
        return table

    def pick(self, uniform: Array) -> Array:
        """For each row, an equally likely z of its stratum."""
        within = (uniform * self.sizes[self.strata]).astype(np.intp)
        return self.z[self.starts[self.strata] + within]

    @property
    def smoothing(self) -> float:
        """The share of the SD that a kernel estimate of the density leaves to normal noise."""
        return min(1.0, 0.9 * len(self.z) ** -0.2)

    def tilt(self, eta: float) -> "Tilt":
        """The weights that make the residuals stand for the nonrespondents at `eta`."""
        logs = self.each(-eta * self.nodes) * self.z
        top = np.maximum.reduceat(logs, self.starts, axis=1)
        weights = self.weights * np.exp(logs - self.each(top))
        totals = self.total(weights)
        return Tilt(self, weights / self.each(totals), top + np.log(totals))


@dataclass(frozen=True, eq=False)
class Tilt:
    """The residuals as reweighted at one eta.

    `weights` is (nodes, respondents). `log_mean` is the table of ln mean exp(-eta s z).
    """

    residuals: Residuals
    weights: Array
    log_mean: Array

    @property
    def mean(self) -> Array:
        """The weighted mean of z, as (nodes, strata)."""
        return self.residuals.total(self.weights * self.residuals.z)

    def draw(self, rows: Rows, uniform: Array) -> Array:
        """A z for each of `rows`, from the quantile `uniform` at the nodes on either side."""
        own = self.residuals
        # The weights of each node and stratum add up to 1, so one search serves them all.
        running = np.cumsum(self.weights)
        strata, share = own.strata[rows], own.share[rows]
        nodes = own.lower[rows] + np.array([[0], [1]])
        found = np.searchsorted(running, nodes * len(own.sizes) + strata + uniform)
        within = found - nodes * len(own.z) - own.starts[strata]
        z = own.z[own.starts[strata] + np.minimum(np.maximum(within, 0), own.sizes[strata] - 1)]
        return (1 - share) * z[0] + share * z[1]
