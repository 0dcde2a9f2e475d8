"""The fixed set of functions that an expression may call, under R's names.

A dot in one of R's argument names is an underscore here. A function that computes something from
the whole column, such as a mean or knots, takes `_fitted`: the rows to compute it from. That lets a
prediction for new rows use the values from the fit.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.errors import InputError
from isnipy.formula import bases, factors, values
from isnipy.formula.factors import flag
from isnipy.formula.operators import check_lengths, scalar, sequence
from isnipy.formula.values import Factor, Logical, Value, as_numbers, is_missing


def _elementwise(function: Callable[[Array], Array]) -> Callable[..., Value]:
    return lambda x: function(as_numbers(x))


def _known(x: Value, na_rm: Value | None, fitted: slice) -> Array:
    numbers = as_numbers(x)[fitted]
    if np.isnan(numbers).any() and not flag(na_rm):
        raise InputError("the column has missing values; add na.rm = TRUE")
    return numbers[~np.isnan(numbers)]


def _statistic(function: Callable[[Array], Any]) -> Callable[..., Value]:
    return lambda x, *, na_rm=None, _fitted: np.array([function(_known(x, na_rm, _fitted))])


def _quantile(
    x: Value, probs: Value | None = None, na_rm: Value | None = None, *, _fitted: slice
) -> Array:
    shares = np.linspace(0, 1, 5) if probs is None else as_numbers(probs)
    return np.quantile(_known(x, na_rm, _fitted), shares)


def _parallel(strict: np.ufunc, skipping: np.ufunc) -> Callable[..., Value]:
    """``pmin`` or ``pmax``: `strict` passes missing values on, and `skipping` ignores them."""

    def apply(*parts: Value, na_rm: Value | None = None) -> Array:
        check_lengths(*parts)
        numbers = [as_numbers(part) for part in parts]
        return reduce(skipping if flag(na_rm) else strict, numbers[1:], numbers[0])

    return apply


def _log(x: Value, base: Value | None = None) -> Array:
    return np.log(as_numbers(x)) / (1.0 if base is None else np.log(scalar(base, "base")))


def _round(x: Value, digits: Value | None = None) -> Array:
    """Round as R does: to the nearer of the two neighbouring values, or the even one on a tie."""
    numbers, unit = as_numbers(x), 10.0 ** (0 if digits is None else int(scalar(digits, "digits")))
    floor = np.floor(numbers * unit)
    down, up = floor / unit, np.ceil(numbers * unit) / unit
    below, above = numbers - down, up - numbers
    return np.where((below < above) | ((below == above) & (floor % 2 == 0)), down, up)


def _scale(
    x: Value, center: Value | None = None, scale: Value | None = None, *, _fitted: slice
) -> Array:
    numbers = as_numbers(x)
    if isinstance(center, np.ndarray):
        numbers = numbers - scalar(center, "center")
    elif flag(center, True):
        numbers = numbers - np.nanmean(numbers[_fitted])
    if isinstance(scale, np.ndarray):
        return numbers / scalar(scale, "scale")
    if flag(scale, True):
        known = numbers[_fitted][~np.isnan(numbers[_fitted])]
        if not known.size:
            raise InputError("it needs numbers that vary")
        rounding_error = 1e-12 * np.nanmax(np.abs(as_numbers(x)))
        if np.ptp(known) == 0 and abs(known[0]) <= rounding_error:
            raise InputError("it needs numbers that vary")
        return numbers / np.sqrt(known @ known / max(1, len(known) - 1))
    return numbers


def _combine(*parts: Value) -> Value:
    if any(isinstance(part, Factor) for part in parts):
        return values.text(np.concatenate([values.as_factor(part).labels() for part in parts]))
    joined = np.concatenate([as_numbers(part) for part in parts])
    return Logical(joined) if all(isinstance(part, Logical) for part in parts) else joined


def _ifelse(test: Value, yes: Value, no: Value) -> Value:
    check_lengths(test, yes, no)
    truth = as_numbers(test)
    if isinstance(yes, Factor) or isinstance(no, Factor):
        chosen = np.where(truth != 0, values.as_factor(yes).labels(), values.as_factor(no).labels())
        chosen[np.broadcast_to(np.isnan(truth), chosen.shape)] = None
        return values.text(chosen)
    picked = np.where(np.isnan(truth), np.nan, np.where(truth, as_numbers(yes), as_numbers(no)))
    return Logical(picked) if isinstance(yes, Logical) and isinstance(no, Logical) else picked


def _as_numeric(x: Value) -> Array:
    if not isinstance(x, Factor):
        return as_numbers(x)
    if codes := values.label_codes(x):
        return x.lookup(codes, np.nan)
    if x.kind != "text":
        return np.where(x.codes < 0, np.nan, x.codes + 1.0)
    numbers = values.level_numbers(x.levels)
    for level, number in zip(x.levels, numbers, strict=True):
        if np.isnan(number) and not values.is_marker(level):
            raise InputError(f"'{level}' is not a number; correct it or make it missing")
    return x.lookup(numbers, np.nan)


def _seq(start: Value, to: Value, by: Value | None = None) -> Array:
    step = None if by is None else scalar(by, "by")
    return sequence(scalar(start, "from"), scalar(to, "to"), step)


def _cbind(*_: Value) -> Value:
    raise InputError(
        "cbind() is not available, because a row with a missing outcome still needs its number "
        "of trials.",
        advice(
            "Write the proportion with the trials as weights: 'successes/trials ~ x', {}.",
            Option("weights", "trials"),
        ),
    )


_ELEMENTWISE: dict[str, Callable[[Array], Array]] = {
    "abs": np.abs,
    "acos": np.arccos,
    "asin": np.arcsin,
    "asinh": np.arcsinh,
    "atan": np.arctan,
    "atanh": np.arctanh,
    "ceiling": np.ceil,
    "cos": np.cos,
    "exp": np.exp,
    "expm1": np.expm1,
    "floor": np.floor,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "plogis": special.expit,
    "pnorm": special.ndtr,
    "qlogis": special.logit,
    "qnorm": special.ndtri,
    "sign": np.sign,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
    "tanh": np.tanh,
    "trunc": np.trunc,
}

FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: _elementwise(function) for name, function in _ELEMENTWISE.items()},
    "I": lambda x: x,
    "as.Date": lambda x: np.floor(values.as_dates(x)),
    "as.character": lambda x: values.text(values.as_factor(x).labels()),
    "as.factor": factors.as_factor,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "as.logical": lambda x: values.logical(as_numbers(x) != 0, is_missing(x)),
    "as.numeric": _as_numeric,
    "as.ordered": lambda x: factors.ordered(x),
    "bs": bases.bs,
    "c": _combine,
    "cbind": _cbind,
    "cut": factors.cut,
    "droplevels": lambda x: factors.factor(x),
    "factor": factors.factor,
    "ifelse": _ifelse,
    "interaction": factors.interaction,
    "is.na": lambda x: values.logical(is_missing(x)),
    "log": _log,
    "max": _statistic(np.max),
    "mean": _statistic(np.mean),
    "median": _statistic(np.median),
    "min": _statistic(np.min),
    "ns": bases.ns,
    "offset": lambda x: as_numbers(x),
    "ordered": factors.ordered,
    "pmax": _parallel(np.maximum, np.fmax),
    "pmin": _parallel(np.minimum, np.fmin),
    "poly": bases.poly,
    "quantile": _quantile,
    "relevel": factors.relevel,
    "round": _round,
    "scale": _scale,
    "sd": _statistic(lambda numbers: np.std(numbers, ddof=1)),
    "seq": _seq,
    "sum": _statistic(np.sum),
}
