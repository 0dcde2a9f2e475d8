"""Checks of the options that are not columns."""

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from isnipy import limits
from isnipy.arrays import Array, frozen
from isnipy.caller import Option, current
from isnipy.errors import InputError, suggestion


def caller_is_trial() -> bool:
    """Whether the user called `trial` or `refmi`, which add the rows of missed visits."""
    caller = current()
    return caller is not None and "arm" in caller.options


def _written(name: str) -> str:
    """The option as the user writes it; or its bare name, if the value was given another way."""
    option = Option(name)
    return str(option) if option.available else name


def choice(value: object, name: str, valid: Collection[str]) -> str:
    """One of `valid`, in any letter case."""
    for option in valid:
        if isinstance(value, str) and value.casefold() == option.casefold():
            return option
    if isinstance(value, str) and Option(name).available:
        problem = f"{Option(name, value)} is not available."
    else:
        problem = f"The value {value!r} is not available for {_written(name)}."
    raise InputError(problem, suggestion(value, valid))


def switch(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{_written(name)} takes True or False, not {value!r}.")
    return bool(value)


def whole_number(value: Any, name: str, least: int, most: int | None = None) -> int:
    whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0
    if not whole or value < least or (most is not None and value > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{_written(name)} takes a whole number {span}, not {value!r}.")
    return int(value)


def number(value: Any, name: str) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not np.isfinite(float(value))
    ):
        raise InputError(f"{_written(name)} takes one finite number, not {value!r}.")
    return float(value)


def probability(value: Any, name: str) -> float:
    """A level such as 0.95 or 0.05."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"{_written(name)} takes a number between 0 and 1, not {value!r}.")
    return float(value)


def grid(value: Any, name: str, low: float = -np.inf, high: float = np.inf) -> Array:
    """The distinct values of a sensitivity parameter, sorted; one number is a grid of one."""
    if hasattr(value, "__len__") and getattr(value, "ndim", None) != 0:
        limits.check_limit(len(value), limits.GRID_POINTS, f"values of {name}", "Thin the grid.")
    try:
        points = np.atleast_1d(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        raise InputError(
            f"{_written(name)} takes a number or a list of numbers, not {value!r}."
        ) from None
    if points.ndim != 1 or points.size == 0 or not np.isfinite(points).all():
        raise InputError(f"{_written(name)} takes a flat list of at least one finite number.")
    outside = points[(points < low) | (points > high)]
    if outside.size:
        raise InputError(
            f"{_written(name)} must lie from {low:g} to {high:g}, but holds {outside[0]:g}."
        )
    return frozen(np.unique(points) + 0.0)


def check_workload(points: int, replicates: int) -> None:
    limits.check_limit(
        points * replicates,
        limits.GRID_TIMES_REPLICATES,
        "grid points times replicates",
        "Use a smaller grid or fewer replicates.",
    )
