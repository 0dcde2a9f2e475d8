"""R's functions that make and rearrange factors."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from isnipy import limits
from isnipy.arrays import Array
from isnipy.errors import InputError, listing, suggestion
from isnipy.formula import values
from isnipy.formula.operators import scalar
from isnipy.formula.values import Factor, Value


def flag(value: Value | None, default: bool = False) -> bool:
    """An optional TRUE or FALSE argument."""
    return default if value is None else bool(scalar(value, "a TRUE/FALSE argument"))


def _labels(value: Value) -> list[str]:
    return [label for label in values.as_factor(value).labels() if label is not None]


def factor(
    x: Value,
    levels: Value | None = None,
    labels: Value | None = None,
    ordered: Value | None = None,
) -> Factor:
    result = values.as_factor(x).drop_unused()
    if levels is not None:
        wanted = _labels(levels)
        if len(set(wanted)) < len(wanted):
            raise InputError(f"a level is repeated in {listing(wanted, quote=True)}")
        result = result.with_levels(wanted)
    if labels is not None:
        result = _relabel(result, _labels(labels))
    return replace(result, kind="ordered" if flag(ordered, result.kind == "ordered") else "factor")


def _relabel(result: Factor, labels: list[str]) -> Factor:
    if len(labels) != len(result.levels):
        raise InputError(f"there are {len(labels)} labels for {len(result.levels)} levels")
    return replace(result, levels=tuple(labels)).with_levels(list(dict.fromkeys(labels)))


def as_factor(x: Value) -> Factor:
    return x if isinstance(x, Factor) and x.kind != "text" else factor(x)


def ordered(x: Value, levels: Value | None = None, labels: Value | None = None) -> Factor:
    return replace(factor(x, levels, labels), kind="ordered")


def relevel(x: Value, ref: Value) -> Factor:
    if not isinstance(x, Factor) or x.kind == "ordered":
        raise InputError("relevel needs an unordered factor; write relevel(factor(x), ref = ...)")
    if isinstance(ref, Factor):
        if values.length(ref) != 1:
            raise InputError("ref must be one level")
        first = ref.levels[0]
        if first not in x.levels:
            raise InputError(f"'{first}' is not a level. {suggestion(first, x.levels)}")
    else:
        position = scalar(ref, "ref")
        if position not in range(1, len(x.levels) + 1):
            raise InputError(f"a number as ref is a position, from 1 to {len(x.levels)}")
        first = x.levels[int(position) - 1]
    levels = [first, *(level for level in x.levels if level != first)]
    return replace(x.with_levels(levels), kind="factor")


def interaction(*parts: Value, drop: Value | None = None) -> Factor:
    result, *others = (values.as_factor(part) for part in parts)
    for other in others:
        count = len(result.levels) * len(other.levels)
        limits.check_limit(count, limits.SEQUENCE_LENGTH, "combinations", "Use fewer factors")
        absent = (result.codes < 0) | (other.codes < 0)
        codes = np.where(absent, -1, result.codes + len(result.levels) * other.codes)
        result = Factor(codes, tuple(f"{a}.{b}" for b in other.levels for a in result.levels))
    return replace(result.drop_unused() if flag(drop) else result, kind="factor")


def cut(
    x: Value,
    breaks: Value,
    labels: Value | None = None,
    include_lowest: Value | None = None,
    right: Value | None = None,
    dig_lab: Value | None = None,
    ordered_result: Value | None = None,
    *,
    _fitted: slice,
) -> Value:
    numbers, edges = values.as_numbers(x), np.sort(values.as_numbers(breaks))
    if len(edges) == 1:
        edges = _equal_intervals(numbers[_fitted], scalar(edges, "breaks"))
    if not (np.diff(edges) > 0).all():
        raise InputError("the breaks must be distinct numbers")
    closed_right, last = flag(right, True), len(edges) - 2
    codes = np.searchsorted(edges, numbers, side="left" if closed_right else "right") - 1
    marks = _break_labels(edges, 3 if dig_lab is None else int(scalar(dig_lab, "dig.lab")))
    names = [f"({a},{b}]" if closed_right else f"[{a},{b})" for a, b in pairwise(marks)]
    if flag(include_lowest):
        end = 0 if closed_right else last
        codes[numbers == edges[0 if closed_right else -1]] = end
        names[end] = f"[{names[end][1:-1]}]"
    codes[codes > last] = -1
    if isinstance(labels, values.Logical):
        return np.where(codes < 0, np.nan, codes + 1.0)
    result = Factor(codes, tuple(names), "ordered" if flag(ordered_result) else "factor")
    return result if labels is None else _relabel(result, _labels(labels))


def _equal_intervals(numbers: Array, count: float) -> Array:
    if not 2 <= count <= limits.DESIGN_COLUMNS:
        raise InputError(f"the number of intervals must be from 2 to {limits.DESIGN_COLUMNS}")
    low, high = np.nanmin(numbers), np.nanmax(numbers)
    if low == high:
        raise InputError("it needs numbers that vary")
    edges = np.linspace(low, high, int(count) + 1)
    edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    return edges


def _break_labels(edges: Array, digits: int) -> list[str]:
    """The breaks as text, with `digits` significant digits or as many more as make them differ."""
    for shown in range(min(max(digits, 1), 17), 18):
        marks = [f"{edge + 0:.{shown}g}".replace("inf", "Inf") for edge in edges]
        if len(set(marks)) == len(marks):
            break
    return [" Inf" if mark == "Inf" and "-Inf" in marks else mark for mark in marks]
