"""R's polynomial and spline bases. Missing values give missing rows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from isnipy import limits
from isnipy.arrays import Array
from isnipy.errors import InputError
from isnipy.formula.factors import flag
from isnipy.formula.operators import scalar
from isnipy.formula.values import Basis, Value, as_numbers


def _count(value: Value | None, what: str, default: int) -> int:
    count = default if value is None else scalar(value, what)
    if count != int(count) or not 1 <= count <= limits.BASIS_COLUMNS:
        raise InputError(f"{what} must be a whole number from 1 to {limits.BASIS_COLUMNS}")
    return int(count)


def _on_known(x: Value, fitted: slice, build: Callable[[Array, Array], Array]) -> Basis:
    """A basis in the rows where `x` is known, with NaN in the others.

    `build` takes the numbers that set the knots or the scaling, and those at which to evaluate.
    """
    numbers = as_numbers(x)
    known = ~np.isnan(numbers)
    shaping = numbers[fitted][known[fitted]]
    if np.isinf(numbers).any() or not shaping.size or np.ptp(shaping) == 0:
        raise InputError("it needs finite numbers that vary")
    columns = build(shaping, numbers[known])
    result = np.full((len(numbers), columns.shape[1]), np.nan)
    result[known] = columns
    return Basis(result)


def poly(
    x: Value, degree: Value | None = None, *, raw: Value | None = None, _fitted: slice
) -> Basis:
    order = _count(degree, "degree", 1)

    def orthonormal(numbers: Array, at: Array) -> Array:
        if order >= len(np.unique(numbers)):
            raise InputError("the degree must be less than the number of distinct values")
        powers = np.vander((at - numbers.mean()) / np.ptp(numbers), order + 1, increasing=True)
        q, r = np.linalg.qr(powers[: len(numbers)])
        new = np.linalg.solve(r.T, powers[len(numbers) :].T).T
        return (np.vstack([q, new]) * np.sign(np.diag(r)))[:, 1:]

    if flag(raw):
        return Basis(as_numbers(x)[:, None] ** np.arange(1, order + 1))
    return _on_known(x, _fitted, orthonormal)


def _splines(
    numbers: Array, degree: int, interior: int, knots: Value | None, boundary: Value | None
) -> tuple[Any, Array]:
    """All B-splines on R's knots, and the two boundary knots."""
    from scipy.interpolate import BSpline

    ends = np.array([numbers.min(), numbers.max()]) if boundary is None else as_numbers(boundary)
    if len(ends) != 2 or not np.isfinite(ends).all() or ends[0] == ends[1]:
        raise InputError("Boundary.knots must be two different numbers")
    ends = np.sort(ends)
    if knots is None:
        if interior < 0:
            raise InputError("df is too small for this spline")
        inside = numbers[(numbers >= ends[0]) & (numbers <= ends[1])]
        inner = np.quantile(inside, np.linspace(0, 1, interior + 2)[1:-1])
    else:
        inner = np.sort(as_numbers(knots))
        limits.check_limit(len(inner), limits.BASIS_COLUMNS, "knots", "Use fewer")
    if not ((inner > ends[0]) & (inner < ends[1])).all():
        raise InputError("a knot lies on or outside the boundary; lower df, or give knots")
    every = np.concatenate([np.repeat(ends[0], degree + 1), inner, np.repeat(ends[1], degree + 1)])
    return BSpline(every, np.eye(len(every) - degree - 1), degree), ends


def bs(
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
    *,
    _fitted: slice,
) -> Basis:
    order, constant = _count(degree, "degree", 3), flag(intercept)
    interior = _count(df, "df", order + constant) - order - constant
    first_column = 0 if constant else 1

    def build(numbers: Array, at: Array) -> Array:
        splines, _ = _splines(numbers, order, interior, knots, Boundary_knots)
        return splines(at)[:, first_column:]

    return _on_known(x, _fitted, build)


def ns(
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
    *,
    _fitted: slice,
) -> Basis:
    constant = flag(intercept)
    interior = _count(df, "df", 1 + constant) - 1 - constant
    first_column = 0 if constant else 1

    def build(numbers: Array, at: Array) -> Array:
        splines, ends = _splines(numbers, 3, interior, knots, Boundary_knots)
        nearest = np.clip(at, *ends)  # linear beyond the boundary
        columns = splines(nearest) + (at - nearest)[:, None] * splines(nearest, 1)
        # Keep the combinations whose second derivative is zero at both boundary knots.
        curvature = splines(ends, 2)[:, first_column:]
        q, _ = np.linalg.qr(curvature.T, mode="complete")
        return columns[:, first_column:] @ q[:, 2:]

    return _on_known(x, _fitted, build)
