"""Product-limit survival curves of the completed records."""

import numpy as np

from isnipy.arrays import Array, Indices
from isnipy.design.survival import Survival
from isnipy.methods.isni.survival.completion import Model

_MOST_TIMES = 1000  # if there are more distinct times, they are grouped by their quantiles
_BETWEEN = 200  # evenly spaced times are added, since a parametric model has events at any time
_SUBJECTS = 2000  # handled at once, to limit memory


def curve_times(design: Survival) -> Array:
    times = np.unique(np.append(design.time, design.end[design.open]))
    if len(times) > _MOST_TIMES:
        times = np.quantile(times, np.linspace(0, 1, _MOST_TIMES), method="nearest")
    return np.union1d(times, np.linspace(0, times[-1], _BETWEEN))


def survival(
    design: Survival, model: Model, mar: Array, gamma: Array, group: Indices, times: Array
) -> Array:
    """Kaplan and Meier's estimate from the expected events and numbers at risk, (groups, times).

    `gamma` has a value for each subject to complete. A curve is NaN after its group's follow-up.
    """
    members = group == np.arange(group.max() + 1)[:, None]
    stop = design.time.copy()
    stop[model.to_complete] = design.end[model.to_complete]
    last = np.searchsorted(times, stop)

    def count(rows: Array) -> Array:
        return np.array([np.bincount(last[own & rows], minlength=len(times)) for own in members])

    events = count(design.event).astype(float)
    at_risk = np.cumsum(count(group >= 0)[:, ::-1], axis=1)[:, ::-1].astype(float)
    followed = at_risk > 0
    for start in range(0, len(model.to_complete), _SUBJECTS):
        part = slice(start, start + _SUBJECTS)
        rows = model.to_complete[part]
        failed = -np.expm1(-np.exp(gamma[part, None]) * model.hazards(mar, part, times))
        events[:, 1:] += members[:, rows] @ np.diff(failed)
        gone = failed[:, :-1] * (np.arange(1, len(times)) <= last[rows, None])
        at_risk[:, 1:] -= members[:, rows] @ gone
    hazard = np.divide(events, at_risk, out=np.zeros_like(events), where=at_risk > 1e-9)
    return np.where(followed, np.cumprod(1 - np.minimum(hazard, 1), axis=1), np.nan)
