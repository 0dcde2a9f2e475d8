"""The bounds on a mean, and their variances."""

from typing import Protocol

import numpy as np

from isnipy.arrays import Array
from isnipy.methods.heir import pattern_ranges
from isnipy.methods.heir.assumptions import Assumed
from isnipy.methods.heir.moments import Moments, deviations
from isnipy.methods.heir.study import Group

Pair = tuple[float, float]


class QuantileTheory(Protocol):
    """What the variance of a quantile depends on."""

    def sparsity(self, probabilities: Array) -> Array: ...

    def tail_moment(self, probabilities: Array) -> Array: ...


def mean_variance(
    moments: Moments,
    variable: int,
    mean: Assumed,
    parameters: Array,
    means: Array,
    theory: QuantileTheory | None,
) -> float:
    """The variance of the overall mean, where `parameters` give the pattern `means`.

    With one missing pattern this is equation (3), (4), (5) or (7), as the slope is 0, 1, beta
    or 0 with a quantile. Several missing patterns add the spread between their means, which for
    fixed means gives the paper's appendix.
    """
    shares, total, seen = moments.shares, moments.counts.sum(), moments.seen(variable)
    g, centre = seen / total, moments.mean(variable)
    h = 1 - g
    by_quantile = mean.kinds == "quantile"
    if (mean.kinds[mean.missing] == "mean").all() and h > 0:
        within = shares @ moments.covariances[variable, variable]
        return float((within + shares @ deviations(shares, means) ** 2) / total)

    slope = shares @ pattern_ranges.slopes(mean, parameters) / h if h > 0 else 0.0
    inverse_seen = 1 / (seen - h)  # E(1 / n1); the paper prints this with a plus
    weight = slope**2 * inverse_seen + (2 * slope * (1 - slope) + g * (1 - slope) ** 2) / total
    between = shares @ deviations(shares, np.where(mean.missing, means, centre)) ** 2
    variance = moments.sd(variable) ** 2 * weight + between / total
    if by_quantile.any():
        assert theory is not None
        p, which = np.unique(parameters[by_quantile], return_inverse=True)
        pull = np.bincount(which, shares[by_quantile]) * theory.sparsity(p)
        own = pull @ (np.minimum.outer(p, p) - np.outer(p, p)) @ pull
        variance += (own + 2 * (g + h * slope) * pull @ theory.tail_moment(p)) / seen
    return float(variance)


def mean_bounds(group: Group, variable: int, mean: Assumed) -> tuple[Pair, Pair]:
    """The ends of the HEIR, which lie at the ends of the ranges, and their standard errors."""
    moments = group.moments
    theory = group.distributions[variable] if group.distributions else None
    box = pattern_ranges.mean_box(moments, variable, mean, group.quantile)
    low, high = (box @ moments.shares).tolist()
    errors = [
        mean_variance(moments, variable, mean, parameters, means, theory) ** 0.5
        for parameters, means in zip(mean.ends, box, strict=True)
    ]
    return (low, high), (errors[0], errors[1])


def difference(group: tuple[Pair, Pair], reference: tuple[Pair, Pair]) -> tuple[Pair, Pair]:
    """The bounds on a difference of independent means, whose parameters vary separately."""
    (ends, errors), (base, base_errors) = group, reference
    low, high = np.hypot(errors, base_errors[::-1]).tolist()
    return (ends[0] - base[1], ends[1] - base[0]), (low, high)
