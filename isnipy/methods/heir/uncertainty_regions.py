"""Widen an ignorance region into the three uncertainty regions of Vansteelandt et al. (2006)."""

import math

from scipy.optimize import brentq
from scipy.special import ndtri

REGIONS = ("heir", "weak", "pointwise", "strong")
REGION_NAMES = dict(
    zip(REGIONS, ("HEIR", "weak EURO", "pointwise EURO", "strong EURO"), strict=True)
)

_POINT = 1e-6  # a width, in standard errors, below which the region is a point
_FAR = 12.0


def _tail(x: float) -> float:
    return math.erfc(x / math.sqrt(2)) / 2


def _excess(x: float) -> float:
    """E max(Z - x, 0) for a standard normal Z."""
    return math.exp(-x * x / 2) / math.sqrt(2 * math.pi) - x * _tail(x)


def critical_value(region: str, width: float, errors: tuple[float, float], level: float) -> float:
    """The standard errors to add at each end. The weak region's may be negative."""
    if region == "heir":
        return 0.0
    miss, largest = 1 - level, max(errors)
    if region == "strong" or width <= _POINT * largest or largest <= _POINT**2 * width:
        return float(-ndtri(miss / 2))
    if region == "pointwise":
        return float(brentq(lambda c: _tail(c + width / largest) + _tail(c) - miss, -_FAR, _FAR))

    def uncovered(c: float) -> float:
        lost = sum(s * (_excess(c) - _excess(c + width / s)) for s in errors if s > 0)
        return lost / width - miss

    vanishing = -width / sum(errors)  # reached only at levels under one half
    return max(vanishing, float(brentq(uncovered, vanishing - _FAR, _FAR)))


def limits_of(
    region: str, ends: tuple[float, float], errors: tuple[float, float], level: float
) -> tuple[float, float]:
    """One region, from the ends of the HEIR and their standard errors."""
    c = critical_value(region, ends[1] - ends[0], errors, level)
    return ends[0] - c * errors[0], ends[1] + c * errors[1]
