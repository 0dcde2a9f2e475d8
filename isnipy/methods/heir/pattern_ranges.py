"""Turn ranges of the sensitivity parameters into ranges of each pattern's mean and SD.

A box is (2, ..., patterns): the low and the high end, equal where the value is observed.
A position is a point in a box, from 0 at the low end to 1 at the high end.
"""

from collections.abc import Callable

import numpy as np

from isnipy.arrays import Array
from isnipy.methods.heir.assumptions import Assumed
from isnipy.methods.heir.moments import Moments

QuantileFunction = Callable[[int, Array], Array]
"""From a variable and k probabilities to its (..., k) quantiles."""


def slopes(mean: Assumed, parameters: Array) -> Array:
    """How far each missing mean moves for a unit change in the observed mean."""
    return np.where(mean.kinds == "beta", parameters, mean.kinds == "alpha")


def constants(mean: Assumed, parameters: Array) -> Array:
    """The part of each missing mean that does not move with the observed values."""
    return np.where((mean.kinds == "mean") | (mean.kinds == "alpha"), parameters, 0.0)


def mean_box(moments: Moments, variable: int, mean: Assumed, quantile: QuantileFunction) -> Array:
    """The lowest and the highest mean of each pattern."""
    centre, by_quantile = moments.mean(variable)[..., None], mean.kinds == "quantile"
    box = []
    for end in mean.ends:
        means = moments.means[variable] + constants(mean, end) + slopes(mean, end) * centre
        if by_quantile.any():
            means[..., by_quantile] = quantile(variable, end[by_quantile])
        box.append(means)
    return np.array(box)


def sd_box(moments: Moments, variable: int, sd: Assumed) -> Array:
    """The lowest and the highest SD of each pattern."""
    unit = np.where(sd.kinds == "lam", moments.sd(variable)[..., None], 1)
    return np.array([moments.pattern_sds(variable) + end * unit for end in sd.ends])


def point(box: Array, position: Array) -> Array:
    return box[0] + position * (box[1] - box[0])


def position_of(box: Array, values: Array) -> Array:
    width = box[1] - box[0]
    return np.divide(values - box[0], width, out=np.zeros_like(width), where=width > 0).clip(0, 1)
