"""The one search for the points at which a conclusion changes.

Going out from MAR on either side, the first change of each kind counts. The *sign* changes where
the estimate reaches the null value. Significance is *lost* where the interval comes to hold that
value, and *gained* where it ceases to. Nothing is claimed of what lies beyond a failed fit.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from isnipy.arrays import Array
from isnipy.design import options
from isnipy.sensitivity.surface import ESTIMATE, HIGH, LOW, Surface

SIGN, LOST, GAINED = "sign", "significance lost", "significance gained"
NONE_IN_RANGE, NOT_ESTIMABLE = "none in range", "not estimable"


@dataclass(frozen=True)
class Crossing:
    """`line` meets the null value `at` a point between two steps; NaN where it does not."""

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


def find(lines: Callable[[float], Array], steps: Array, name: str) -> list[Crossing]:
    """The changes along a ray, nearest first within a kind. `lines` are measured from the null."""
    mar = lines(0.0)
    if np.isnan(mar).any():
        return [Crossing(SIGN, ESTIMATE, note=NOT_ESTIMABLE)]
    found, failures = [] if mar[ESTIMATE] else [Crossing(SIGN, ESTIMATE, 0.0, 0.0, 0.0)], []
    for side in (steps[steps <= 0][::-1], steps[steps >= 0]):
        own = []
        for line, away in ((ESTIMATE, np.sign(mar[ESTIMATE])), (LOW, 1), (HIGH, -1)):

            def margin(t: float, line: int = line, away: float = away) -> float:
                return away * lines(t)[line]

            for root, inner, outer in roots(margin, side, 1e-6):
                change = SIGN if line == ESTIMATE else LOST if margin(inner) > 0 else GAINED
                if np.isnan(root):
                    failures.append(inner)
                else:
                    own.append(Crossing(change, line, root, inner, outer))
        found += {c.change: c for c in sorted(own, key=lambda c: -abs(c.at))}.values()
    order = [SIGN, LOST, GAINED] if mar[LOW] > 0 or mar[HIGH] < 0 else [SIGN, GAINED, LOST]
    reach = min(failures, key=abs, default=np.inf)
    doubt = f"not converged beyond {name} = {reach:.3g}"
    found = [replace(c, note=doubt) if abs(c.at) > abs(reach) else c for c in found]
    for change, line in zip(order, (ESTIMATE, LOW if mar[ESTIMATE] >= 0 else HIGH), strict=False):
        if all(crossing.change != change for crossing in found):
            note = f"none found; {doubt}" if failures else NONE_IN_RANGE
            found.append(Crossing(change, line, note=note))
    return sorted(found, key=lambda c: (order.index(c.change), abs(c.at)))


Columns = Callable[[int, Array, Crossing], dict[str, Any]]
"""A method's own columns, or its own note, for a term's position, a ray and a crossing."""


def tipping_points(
    surface: Surface, term: str | None = None, null: Any = 0.0, columns: Columns | None = None
) -> pd.DataFrame:
    """The table of one term, or of every effect with the term of interest first."""
    null, parameter, rows = options.number(null, "null"), surface.parameter, []
    direction = np.ones(len(surface.axes))
    along = cache(lambda t: surface.lines(t * direction) - null)
    for name in surface.roles.ordered(term):
        index = surface.roles.names.index(name)
        steps = surface.steps(direction)
        for crossing in find(lambda t, i=index: along(t)[:, i], steps, parameter.name):  # type: ignore[misc]
            own = columns(index, direction, crossing) if columns else {}
            note = "; ".join(filter(None, (crossing.note, own.pop("note", ""))))
            place = {parameter.name: crossing.at, **parameter.translations(crossing.at)}
            rows.append({"term": name, "change": crossing.change, **place, **own, "note": note})
    return pd.DataFrame(rows)


def interpolated(term: int, direction: Array, crossing: Crossing) -> dict[str, Any]:
    """The note for a surface that is known only on its grid."""
    return {} if np.isnan(crossing.at) else {"note": "interpolated"}
