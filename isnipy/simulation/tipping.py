"""Where a conclusion changes along a grid of eta."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.design import options
from isnipy.errors import InputError
from isnipy.results import choose_term
from isnipy.simulation.grid import Grid

_SIGN, _LOST, _GAINED = "sign", "significance lost", "significance gained"


def tipping_table(
    grid: Grid, terms: Sequence[str], lines: Array, term: str | None, null: float
) -> pd.DataFrame:
    """`lines` is (3, grid points, terms): the estimates and their lower and upper limits."""
    eta, null = grid.points[:, grid.varied[0]], options.number(null, "null")
    if not (len(grid.varied) == 1 and (np.diff(eta) > 0).all() and eta[0] <= 0 <= eta[-1]):
        raise InputError(
            "A tipping point needs a grid that varies one eta, and reaches from or through 0."
        )
    rows = [
        (name, *point)
        for name in (terms if term is None else [choose_term(term, terms)])
        for point in tipping_points(eta, lines[..., terms.index(name)] - null)
    ]
    return pd.DataFrame(rows, columns=["term", "change", "eta", "note"])


def tipping_points(eta: Array, lines: Array) -> list[tuple[str, float, str]]:
    """The first change of each kind on either side of zero, as (change, eta, note).

    The rows of `lines` are the estimate and its lower and upper limits.
    """
    found: list[tuple[str, float]] = []
    for side in (eta[eta < 0][::-1], eta[eta > 0]):
        path = np.append(0.0, side)
        estimate, low, high = (np.interp(path, eta, line) for line in lines)
        crossings = []
        for line, entering, leaving in (
            (estimate, _SIGN, _SIGN),
            (low, _GAINED, _LOST),
            (-high, _GAINED, _LOST),
        ):
            for i in np.flatnonzero((line[:-1] > 0) != (line[1:] > 0)):
                point = path[i] + (path[i + 1] - path[i]) * line[i] / (line[i] - line[i + 1])
                crossings.append((leaving if line[i] > 0 else entering, float(point)))
        found += dict(sorted(crossings, key=lambda crossing: -abs(crossing[1]))).items()
    order = [_SIGN, _LOST, _GAINED] if low[0] > 0 or high[0] < 0 else [_SIGN, _GAINED, _LOST]
    rows = [(change, point, "interpolated") for change, point in found]
    rows += [(change, np.nan, "none in range") for change in order[:2] if change not in dict(found)]
    return sorted(rows, key=lambda row: (order.index(row[0]), abs(row[1])))
