"""The search for tipping points: the values at which a conclusion changes.

Going out from MAR on either side, the first change of each kind counts. The *sign* changes where
the estimate reaches the null value. Significance is *lost* where the interval first includes that
value, and *gained* where it first excludes it. Nothing is claimed beyond a fit that failed.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.terms_of_interest import Difference
from isnipy.design.treatment_terms import by_level
from isnipy.errors import InputError
from isnipy.sensitivity.surface import ESTIMATE, HIGH, LOW, Surface

SIGN, LOST, GAINED = "sign", "significance lost", "significance gained"
NONE_IN_RANGE, NOT_ESTIMABLE = "none in range", "not estimable"
TOGETHER, APART, BOTH = "together", "apart", "both"


@dataclass(frozen=True)
class TippingPoint:
    """A tipping point: the estimate or limit numbered `line` meets the null value `at` a distance.

    That lies between the grid points `inner` and `outer`, and is NaN where there is none.
    """

    change: str
    line: int
    at: float = np.nan
    inner: float = np.nan
    outer: float = np.nan
    note: str = ""


def roots(
    margin: Callable[[float], float], steps: Sequence[float] | Array, precision: float = 1e-12
) -> Iterator[tuple[float, float, float]]:
    """Where `margin` becomes or ceases to be positive, with the steps before and after.

    A failed fit ends the search, with a root of NaN. `precision` is a share of the step.
    """
    for inner, outer in pairwise(steps):
        try:
            if np.isnan(margin(outer)) or (margin(inner) > 0) != (margin(outer) > 0):
                root = brentq(margin, inner, outer, xtol=precision * abs(outer - inner))
                yield float(root), inner, outer
        except (ValueError, RuntimeError):  # scipy's answer to NaN
            yield np.nan, inner, outer
            return


def _with_extremes(margin: Callable[[float], float], steps: Array) -> list[float]:
    """Add a grid point at each extreme that is so near zero that the curve may cross it twice."""
    found, heights = list(steps), np.array([margin(t) for t in steps])
    for k in range(1, len(steps) - 1):
        before, own, after = near = heights[k - 1 : k + 2] * np.sign(heights[k])
        if 0 < own < min(before, after) and 2 * own < max(before, after):
            bend, slope, _ = np.polyfit(steps[k - 1 : k + 2] - steps[k], near, 2)
            found.append(steps[k] - slope / (2 * bend))
    return sorted(found, key=abs)


def find(
    lines: Callable[[float], Array],
    steps: Array,
    name: str,
    precision: float = 1e-6,
    watched: Sequence[int] = (ESTIMATE, LOW, HIGH),
    no_result: str = "",
) -> list[TippingPoint]:
    """The tipping points in one search direction, with the nearest of each kind first.

    `lines` gives the estimate and its limits at a distance, less the null value. Only the
    `watched` ones are searched. `no_result` is as for a `Parameter`.
    """
    mar = lines(0.0)
    if np.isnan(mar).any():
        return [TippingPoint(SIGN, ESTIMATE, note=NOT_ESTIMABLE)]
    found, failures = [], []
    if mar[ESTIMATE] == 0:
        found.append(TippingPoint(SIGN, ESTIMATE, 0.0, 0.0, 0.0))
    for side in (steps[steps <= 0][::-1], steps[steps >= 0]):
        own = []
        for line in watched:
            away = (np.sign(mar[ESTIMATE]), 1, -1)[line]

            def margin(t: float, line: int = line, away: float = away) -> float:
                return away * lines(t)[line]

            for root, inner, outer in roots(margin, _with_extremes(margin, side), precision):
                if line == ESTIMATE:
                    change = SIGN
                elif margin(inner) > 0:
                    change = LOST
                else:
                    change = GAINED
                if np.isnan(root):
                    failures.append(inner)
                else:
                    own.append(TippingPoint(change, line, root, inner, outer))
        farthest_first = sorted(own, key=lambda point: -abs(point.at))
        nearest_of_each_kind = {point.change: point for point in farthest_first}
        found += nearest_of_each_kind.values()
    order = [SIGN, LOST, GAINED] if mar[LOW] > 0 or mar[HIGH] < 0 else [SIGN, GAINED, LOST]
    last_fit = min(failures, key=abs, default=np.inf)
    doubt = f"{no_result or 'not converged'} beyond {name} = {last_fit:.3g}"
    found = [replace(c, note=doubt) if abs(c.at) > abs(last_fit) else c for c in found]
    for change, line in zip(order, (ESTIMATE, LOW if mar[ESTIMATE] >= 0 else HIGH), strict=False):
        if all(crossing.change != change for crossing in found):
            note = f"none found; {doubt}" if failures else NONE_IN_RANGE
            found.append(TippingPoint(change, line, note=note))
    return sorted(found, key=lambda c: (order.index(c.change), abs(c.at)))


def find_nearest(
    lines: Callable[[float], Array], steps: Array, name: str, precision: float = 1e-6
) -> list[TippingPoint]:
    """Of what `find` gives, only the nearest change of significance. This needs fewer fits."""
    if np.isnan(lines(0.0)).any():
        return find(lines, steps, name, precision)
    for own in (_out_to_first_change(lines, steps), steps):  # all are needed after a failed fit
        found = [c for c in find(lines, own, name, precision, (LOW, HIGH)) if c.change != SIGN]
        if reached := [crossing for crossing in found if not np.isnan(crossing.at)]:
            return [min(reached, key=lambda crossing: abs(crossing.at))]
    return found


def _out_to_first_change(lines: Callable[[float], Array], steps: Array) -> Array:
    """The steps up to the nearest at which significance differs, and as far on the other side."""

    def margins(t: float) -> Array:
        return lines(t)[[LOW, HIGH]] * [1, -1]

    changes = (t for t in sorted(steps, key=abs) if ((margins(t) > 0) != (margins(0.0) > 0)).any())
    if (first := next(changes, None)) is None:
        return steps
    own = steps[(steps * first > 0) & (np.abs(steps) <= abs(first))]
    other = sorted(steps[steps * first <= 0], key=abs)
    last = min(int(np.searchsorted(np.abs(other), abs(first) * (1 - 1e-9))), len(other) - 1)
    if last and (np.abs(margins(other[last])) < np.abs(margins(other[last - 1]))).any():
        last += 1  # the next step tells whether that limit crossed the null value and came back
    return np.sort(np.append(own, other[: last + 1]))


Columns = Callable[[int, Array, TippingPoint], dict[str, Any]]
"""A method's own columns, or its own note, given a term's position, a direction and a point."""


def directions(surface: Surface, term: int, along: Any = None) -> list[tuple[str, Array]]:
    """The named directions to search: each level alone, all together, and apart; or the user's.

    *Apart* gives each level the sign that raises the estimate, and follows the grid's edge to its
    corner. Variables, which have units of their own, are searched each alone and then *both* in
    that way, in proportion to their scales. A direction in which the grid has no values is left
    out.
    """
    levels, size = surface.parameter.levels, len(surface.axes)
    if not levels:
        if along is not None:
            raise InputError(
                f"{Option('along')} needs a value of {surface.parameter.name} for each group.",
                advice("Name the groups with {}, and give a grid by level.", Option("by")),
            )
        return [("", np.ones(size))]
    if isinstance(along, Mapping):
        weights = [options.number(w, "along") for w in by_level(along, levels, "along", 0.0)]
        if not any(weights):
            raise InputError(f"{Option('along')} needs a weight that is not zero.")
        name = ", ".join(f"{level}: {w:g}" for level, w in zip(levels, weights, strict=True) if w)
        found = [(name, np.array(weights))]
    else:
        found, scales = [*zip(levels, np.eye(size), strict=True)], surface.parameter.scales
        if not scales:
            found.append((TOGETHER, np.ones(size)))
        varied = np.array([axis.any() for axis in surface.axes])
        if varied.sum() > 1:
            slopes = np.nan_to_num(surface.slopes_of(term))
            moves = np.abs(slopes) > 1e-9 * np.abs(slopes).max()  # by more than rounding
            apart = np.sign(slopes) * (varied & moves)
            signs = apart if apart.any() else varied * 1.0
            found.append((BOTH, signs * scales / scales[0]) if scales else (APART, signs))
        if along is not None:
            names = [name for name, _ in found]
            found = [found[by_level({along: True}, names, "along", False).index(True)]]
    inside = [(name, direction) for name, direction in found if len(surface.steps(direction)) > 1]
    if along is not None and not inside:
        raise InputError(f"The grid does not reach along {found[0][0]}. Widen it for those levels.")
    return inside or found[:1]


def _not_varied(surface: Surface, term: str) -> str:
    """A note if the grid keeps the term's own level at MAR, as a default grid of two may."""
    parameter = surface.parameter
    if len(parameter.levels) <= 2 or not parameter.by_group:
        return ""
    group, parts = parameter.group, term.split(":")
    difference = surface.roles.differences.get(term)
    for k, level in enumerate(parameter.levels):
        if difference is not None and difference.variable == group:
            is_own = level in (difference.level, difference.reference)
        else:
            is_own = any(name in parts for name in Difference(group, level, "").spellings)
        if is_own and not surface.axes[k].any():
            return f"{parameter.level_names[k]} is not varied"
    return ""


def tipping_points(
    surface: Surface,
    term: str | None = None,
    null: Any = 0.0,
    columns: Columns | None = None,
    along: Any = None,
    nearest: bool = False,
) -> pd.DataFrame:
    """The table of one term, or of every effect with the term of interest first.

    With `nearest`, it has only the nearest change of significance in each direction.
    """
    search = find_nearest if nearest else partial(find, no_result=surface.parameter.no_result)
    null, parameter, rows = options.number(null, "null"), surface.parameter, []
    lines = cache(lambda *point: surface.lines(np.array(point)) - null)

    def on_direction(index: int, direction: Array, t: float) -> Array:
        return lines(*surface.along(t, direction))[:, index]

    for name in surface.roles.ordered(term):
        index = surface.roles.names.index(name)
        for label, direction in directions(surface, index, along):
            steps = surface.steps(direction, held=label in (APART, BOTH))
            lines_of = partial(on_direction, index, direction)
            for crossing in search(lines_of, steps, parameter.name, surface.precision):
                own = columns(index, direction, crossing) if columns else {}
                fixed = _not_varied(surface, name) if crossing.note == NONE_IN_RANGE else ""
                note = "; ".join(filter(None, (crossing.note, own.pop("note", ""), fixed)))
                place = parameter.place(crossing.at, surface.along(crossing.at, direction))
                leading = (parameter.name, parameter.ratio_column)
                first = {key: place.pop(key) for key in leading if key in place}
                row = {"term": name, "change": crossing.change, **first, **own}
                rows.append(row | ({"along": label} if label else {}) | place | {"note": note})
    return pd.DataFrame(rows)


def interpolated(term: int, direction: Array, crossing: TippingPoint) -> dict[str, Any]:
    """The note for a surface that is known only on its grid."""
    return {} if np.isnan(crossing.at) else {"note": "interpolated"}
