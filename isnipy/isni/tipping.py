"""The values of γ₁ at which a conclusion changes."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import optimize

from isnipy.arrays import Array
from isnipy.design import options
from isnipy.isni.curve import Curve
from isnipy.isni.table import IsniTable
from isnipy.models.estimates import critical_value
from isnipy.results import choose_term

NONE_IN_RANGE = "none in range"
_COLUMNS = ["term", "change", "gamma", "odds_ratio", "linear", "note"]


def _changes(estimate: float, se: float, z: float) -> Iterator[tuple[str, float]]:
    """Each change, with the value of estimate / SE at which it happens."""
    yield "sign", 0.0
    side = 1.0 if estimate >= 0 else -1.0
    if abs(estimate) > z * se:
        yield "significance lost", side * z
    else:
        yield "significance gained", side * z
        yield "significance gained", -side * z


def tipping_points(
    table: IsniTable,
    grid: Array,
    level: float,
    curve: Curve | None,
    term: str | None = None,
    null: float = 0.0,
) -> pd.DataFrame:
    """Search the span of `grid` along the tangent, or along `curve` between the grid's points."""
    z, null, records = critical_value(level), options.number(null, "null"), []
    rows = np.flatnonzero(table.effects)
    for row in rows if term is None else [table.names.index(choose_term(term, table.names))]:
        estimate, se, slope = table.estimates[row] - null, table.se[row], table.slope[row]
        if np.isnan(se):
            records.append((table.names[row], "sign", np.nan, np.nan, np.nan, "not estimable"))
            continue
        found = []
        for change, ratio in _changes(estimate, se if curve is None else curve.at(0.0)[1][row], z):
            linear = (ratio * se - estimate) / slope if slope else np.nan
            if curve is not None:
                gamma, note = _nearest_root(_margin(curve, int(row), ratio, null), grid)
            elif min(grid[0], 0) <= linear <= max(grid[-1], 0):
                gamma, note = linear, ""
            else:
                gamma, note = np.nan, NONE_IN_RANGE
            with np.errstate(over="ignore"):
                found.append(
                    (table.names[row], change, gamma, np.exp(gamma * table.unit), linear, note)
                )
        if len(found) == 3:  # significance can be gained on either side: keep those that occur
            found[1:] = [record for record in found[1:] if not record[-1]] or found[1:2]
        records += found
    return pd.DataFrame(records, columns=_COLUMNS)


def _margin(curve: Curve, row: int, ratio: float, null: float) -> Callable[[float], float]:
    def margin(gamma: float) -> float:
        estimates, errors = curve.at(float(gamma))
        return float(estimates[row] - null - ratio * errors[row])

    return margin


def _nearest_root(margin: Callable[[float], float], grid: Array) -> tuple[float, str]:
    """The root nearest MAR. None is claimed to be absent beyond a fit that failed."""
    roots, failures = [], []
    for side in (grid[grid < 0][::-1], grid[grid > 0]):
        for near, far in pairwise([0.0, *side]):
            product = margin(near) * margin(far)
            if product > 0:
                continue
            try:
                roots.append(optimize.brentq(margin, near, far, xtol=1e-4 * abs(far - near)))
            except (ValueError, RuntimeError):  # NaN from a fit that did not converge
                failures.append(near)
            break
    if roots:
        return min(roots, key=abs), ""
    if failures:
        return np.nan, f"none found; not converged beyond gamma = {min(failures, key=abs):.3g}"
    return np.nan, NONE_IN_RANGE
