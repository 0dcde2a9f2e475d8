"""Where a conclusion changes along a grid of eta."""

import numpy as np

from isnipy.arrays import Array

_SIGN, _LOST, _GAINED = "sign", "significance lost", "significance gained"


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
