"""Every SD and correlation, with its parameters held at given positions, in many resamples.

The mean or SD of missing values is a fixed linear combination of a few statistics, called *anchors*
here, that change with the resample: 1, the observed mean or SD, and any quantiles. The sums over
patterns in equations (2) and (9) are therefore products of fixed weights with the patterns' shares.

Axes: j and k variables, e the two bounds, m means and then SDs, a and b anchors, p patterns and
r resamples. A variable j has its own position for each partner k; k = j is its SD.
"""

import numpy as np

from isnipy.arrays import Array
from isnipy.methods.heir import pattern_ranges
from isnipy.methods.heir.assumptions import Assumptions
from isnipy.methods.heir.moments import Moments
from isnipy.methods.heir.pattern_ranges import QuantileFunction

Positions = dict[tuple[int, ...], Array]
"""For an SD or a correlation, by its variables: (2 bounds, means then SDs, patterns)."""


class Evaluation:
    """Computes the bounds on every SD and correlation from a batch of resampled moments.

    Means are measured from `origins`, the observed means, so that no digits are lost.
    """

    def __init__(self, moments: Moments, assumed: Assumptions, positions: Positions) -> None:
        count, patterns = moments.observed.shape
        self.origins = np.array([moments.mean(j) for j in range(count)])
        self.probabilities = assumed.probabilities
        self.anchors = 2 + max(map(len, self.probabilities))
        self.pairs = np.array([*assumed.correlations], dtype=np.intp).reshape(-1, 2).T
        ends = [self._box(assumed, j) for j in range(count)]
        weights = np.zeros((count, count, 2, 2, self.anchors, patterns))  # j k e m a p
        within = np.ones((count, count, 2, 2, 1, patterns))
        for variables, bounds in positions.items():
            for side, (j, k) in enumerate(zip(variables, variables[::-1], strict=True)):
                weights[j, k] = pattern_ranges.point(
                    ends[j], bounds[:, side :: len(variables), None]
                )
                if j != k:
                    within[j, k, :, 1, 0] = assumed.correlations[min(j, k), max(j, k)].ends
        first, second = self.pairs
        # The weights of: a mean; a square; a product with both factors missing, or with one.
        self.linear = np.ascontiguousarray(weights[:, :, :, 0])
        self.squares = weights[..., None, :] * weights[..., None, :, :]
        self.both = (within * weights)[first, second, ..., None, :] * weights[
            second, first, ..., None, :, :
        ]
        self.one = (within * weights).transpose(1, 3, 0, 2, 4, 5).reshape(count, 2, -1, patterns)

    def _box(self, assumed: Assumptions, j: int) -> Array:
        """The anchors' weights at the low and the high end, as (2, m, a, p)."""
        mean, sd, origin = assumed.means[j], assumed.sds[j], self.origins[j]
        box = np.zeros((2, 2, self.anchors, len(mean.kinds)))
        by_quantile, relative = mean.kinds == "quantile", sd.kinds == "lam"
        box[:, 0, 1] = pattern_ranges.slopes(mean, mean.ends)
        box[:, 0, 0] = pattern_ranges.constants(mean, mean.ends)
        box[:, 0, 0] += (box[:, 0, 1] - 1) * origin * (mean.missing & ~by_quantile)
        for anchor, probability in enumerate(self.probabilities[j], 2):
            box[:, 0, anchor] = by_quantile & (mean.ends == probability)
        box[:, 1, 0], box[:, 1, 1] = sd.ends * ~relative, sd.ends * relative
        return box

    def __call__(self, moments: Moments, quantile: QuantileFunction) -> Array:
        """The bounds, as (SDs and then correlations, e, r). The data count as one resample."""
        count, patterns = moments.observed.shape
        counts = np.ascontiguousarray(moments.counts.reshape(-1, patterns).T)
        shares, size, observed = counts / counts.sum(axis=0), counts.shape[1], moments.observed
        covariances = moments.covariances.reshape(count, count, size, patterns).swapaxes(2, 3)
        variances = np.maximum(np.einsum("jjpr->jpr", covariances), 0)
        means = moments.means.reshape(count, size, patterns).swapaxes(1, 2)
        means = (means - self.origins[:, None, None]) * observed[..., None]
        weighted = np.stack([means, np.sqrt(variances)], axis=1)
        weighted *= shares
        products = np.einsum("jpr,kpr->jkr", weighted[:, 0], means)
        products += np.einsum("jkpr,pr->jkr", covariances, shares)
        totals, squares = weighted[:, 0].sum(axis=1), np.einsum("jjr->jr", products)

        # The anchors in each resample: 1, the observed mean or SD, and then the quantiles.
        anchors, seen = np.zeros((count, 2, self.anchors, size)), observed @ counts
        anchors[:, :, 0], anchors[:, 0, 1] = 1, totals * counts.sum(axis=0) / seen
        pooled = squares * counts.sum(axis=0) - variances.sum(axis=1) - seen * anchors[:, 0, 1] ** 2
        anchors[:, 1, 1] = np.sqrt(np.maximum(pooled, 0) / (seen - 1))
        for variable, wanted in enumerate(self.probabilities):
            if len(wanted):
                found = quantile(variable, wanted).reshape(size, -1).T
                anchors[variable, 0, 2 : 2 + len(wanted)] = found - self.origins[variable]

        def summed(weights: Array) -> Array:
            return (weights.reshape(-1, patterns) @ shares).reshape(*weights.shape[:-1], size)

        # The overall means and SDs, by equation (2).
        centres = np.einsum("jkear,jar->jker", summed(self.linear), anchors[:, 0])
        centres += totals[:, None, None]
        own = anchors[:, :, None] * anchors[:, :, :, None]
        sds = np.einsum("jkemabr,jmabr->jker", summed(self.squares), own) - centres**2
        sds = np.sqrt(np.maximum(sds + squares[:, None, None], 0))
        sds *= np.where(seen > 1, 1, np.nan)[:, None, None]

        # The overall covariances, by equation (9).
        j, k = self.pairs
        one = (self.one @ weighted).reshape(count, 2, count, 2, self.anchors, size)
        one = np.einsum("kmjear,jmar->jker", one, anchors)
        crossed = anchors[j][:, :, :, None] * anchors[k][:, :, None]
        covariance = np.einsum("nemabr,nmabr->ner", summed(self.both), crossed)
        covariance += one[j, k] + one[k, j] + products[j, k, None] - centres[j, k] * centres[k, j]
        return np.concatenate([np.einsum("jjer->jer", sds), covariance / sds[j, k] / sds[k, j]])
