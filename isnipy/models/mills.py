"""Functions of the normal distribution's tail, for probit selection models."""

import numpy as np
from scipy import special

from isnipy.arrays import Array


def mills(z: Array) -> Array:
    """The inverse Mills ratio: the slope of log Phi(z), and the mean of a normal above -z."""
    return np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))


def shrinkage(z: Array, ratio: Array) -> Array:
    """Minus the curvature of log Phi(z), given `mills`: the variance that truncation removes."""
    return np.clip(ratio * (ratio + z), 0, 1)
