"""R's arithmetic, comparison and logic on vectors."""

import numpy as np

from isnipy import limits
from isnipy.arrays import Array
from isnipy.errors import InputError, listing, suggestion
from isnipy.formula import values
from isnipy.formula.collation import collation_key
from isnipy.formula.values import Factor, Logical, Value, as_numbers, is_missing, logical

_ARITHMETIC = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
_COMPARISONS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def prefix(operator: str, value: Value) -> Value:
    numbers = as_numbers(value)
    if operator == "!":
        return logical(numbers == 0, np.isnan(numbers))
    if operator == "~":
        raise InputError("a formula cannot stand inside an expression")
    return -numbers if operator == "-" else numbers


def binary(operator: str, left: Value, right: Value) -> Value:
    if operator == "%in%" or operator in _COMPARISONS:
        left, right = _text_as_numbers(left, right), _text_as_numbers(right, left)
    if operator == "%in%":
        return _membership(left, right)
    if operator == ":":
        return sequence(scalar(left, "a range's start"), scalar(right, "a range's end"))
    check_lengths(left, right)
    if operator in _ARITHMETIC:
        return _ARITHMETIC[operator](as_numbers(left), as_numbers(right))
    if operator in _COMPARISONS:
        truth = _COMPARISONS[operator](*_comparable(operator, left, right))
        return logical(truth, is_missing(left) | is_missing(right))
    if operator in ("&", "|"):
        return _three_valued(operator, as_numbers(left), as_numbers(right))
    raise InputError("a formula cannot stand inside an expression")


def _text_as_numbers(value: Value, other: Value) -> Value:
    """Read text that is compared with a column of numbers or dates as numbers or dates."""
    if not (isinstance(value, Factor) and isinstance(other, np.ndarray)):
        return value
    if value.kind != "text" or values.length(value) >= len(other):
        return value
    numbers = values.level_numbers(value.levels)
    return values.as_dates(value) if np.isnan(numbers).any() else value.lookup(numbers, np.nan)


def check_lengths(*operands: Value) -> None:
    """Refuse vectors of unequal length. R would recycle them, but ``%in%`` was probably meant."""
    lengths = sorted({values.length(operand) for operand in operands} - {1})
    if len(lengths) > 1:
        raise InputError(
            f"it combines vectors of lengths {lengths[0]} and {lengths[-1]}; "
            "to test against several values, write x %in% c(...)"
        )


def scalar(value: Value, what: str) -> float:
    numbers = as_numbers(value)
    if len(numbers) != 1 or not np.isfinite(numbers[0]):
        raise InputError(f"{what} must be one finite number")
    return float(numbers[0])


def sequence(start: float, stop: float, step: float | None = None) -> Array:
    step = step or (1.0 if stop >= start else -1.0)
    count = np.floor((stop - start) / step + 1e-10) + 1
    limits.check_limit(count, limits.SEQUENCE_LENGTH, "values in a sequence", "Shorten it")
    return start + step * np.arange(count)


def _three_valued(operator: str, left: Array, right: Array) -> Logical:
    """R's ``&`` and ``|``: the result is missing only if the missing operand could change it."""
    unknown = np.isnan(left) | np.isnan(right)
    if operator == "&":
        false = (left == 0) | (right == 0)
        return logical(~false, unknown & ~false)
    true = (np.abs(left) > 0) | (np.abs(right) > 0)
    return logical(true, unknown & ~true)


def _comparable(operator: str, left: Value, right: Value) -> tuple[Array, Array]:
    """Two arrays of numbers whose comparison is that of the operands."""
    if not isinstance(left, Factor) and not isinstance(right, Factor):
        return as_numbers(left), as_numbers(right)
    first, second = values.as_factor(left), values.as_factor(right)
    levels = sorted({*first.levels, *second.levels}, key=collation_key)
    if operator in ("==", "!="):
        _check_levels(left, right)
        _check_levels(right, left)
    elif ordered := [factor for factor in (first, second) if factor.kind == "ordered"]:
        if unknown := [level for level in levels if level not in ordered[0].levels]:
            raise InputError(f"'{unknown[0]}' is not a level of the ordered factor")
        levels = list(ordered[0].levels)
    elif "factor" in (first.kind, second.kind):
        raise InputError(f"'{operator}' needs numbers or an ordered factor, but got categories")
    return first.with_levels(levels).codes, second.with_levels(levels).codes


def _check_levels(column: Value, wanted: Value) -> None:
    """Refuse a constant that matches no level because of its letter case, or by being a code."""
    if not isinstance(column, Factor) or values.length(wanted) >= values.length(column):
        return
    named = values.as_factor(wanted).levels
    absent = [level for level in named if level not in column.levels]
    folded = {level.strip().casefold() for level in column.levels if level not in named}
    for level in absent:
        if level.strip().casefold() in folded:
            raise InputError(f"no row has the value '{level}'. {suggestion(level, column.levels)}")
    if (
        absent
        and isinstance(wanted, np.ndarray)
        and np.isnan(values.level_numbers(column.levels)).all()
    ):
        remedy = "Write the label"
        if option := values.option_for_codes():
            remedy += f", or keep a file's codes with {option}"
        raise InputError(
            f"it compares the number {absent[0]} with the categories "
            f"{listing(column.levels, quote=True)}.",
            remedy,
        )


def _membership(left: Value, right: Value) -> Logical:
    if isinstance(left, Factor) or isinstance(right, Factor):
        _check_levels(left, right)
        factor, wanted = values.as_factor(left), set(values.as_factor(right).drop_unused().levels)
        found = factor.lookup([level in wanted for level in factor.levels], False, bool)
    else:
        found = np.isin(as_numbers(left), as_numbers(right))
    return logical(found | (is_missing(left) & is_missing(right).any()))
