"""The pattern means and SDs that make an overall correlation least or greatest.

The correlation has several local extremes, often inside the box. But along any one mean or SD it
is a line over the root of a quadratic, whose extreme has a closed form. So hundreds of starts
climb at once, for many boxes together, one coordinate at a time. L-BFGS-B finishes the best.

Boxes are (2, 4, patterns), over the means of x, the means of y, the SDs of x and the SDs of y.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.optimize import Bounds, minimize

from isnipy.arrays import Array, Mask, frozen
from isnipy.methods.heir import pattern_ranges
from isnipy.methods.heir.moments import deviations, mixture_sd

_SCATTERED_STARTS = 64
_SHAKEN_STARTS = 256
_BLOCKS = 8  # the free parameters of one pair in its four patterns
_SWEEPS = 6
_FINISHED = 4
_GRADIENT = 1e-9
_VALUES_AT_ONCE = 6_000_000


def extreme_correlations(shares: Array, problems: Sequence[tuple[Array, Array, int]]) -> Array:
    """The positions at which each problem's correlation is greatest, or least.

    A problem is a box, the correlations within patterns, and a sign: 1 for the greatest.
    """
    positions = np.zeros((len(problems), 4, len(shares)))
    size = max(1, _VALUES_AT_ONCE // (4 * len(shares) * (_SHAKEN_STARTS + _SCATTERED_STARTS)))
    for start in range(0, len(problems), size):
        own, within, signs = map(np.array, zip(*problems[start : start + size], strict=True))
        own = np.array([_standardise(shares, box) for box in own])
        starts = [
            box[0, ..., None] + _starts(box[1] > box[0]) * np.ptp(box, axis=0)[..., None]
            for box in own
        ]
        found = _climb(shares, own, within, signs, starts)
        # With many free parameters the starts may miss the best peak, so search again near it.
        if len(many := np.flatnonzero((own[:, 1] > own[:, 0]).sum(axis=(1, 2)) > _BLOCKS)):
            shaken = [_shake(own[i], found[i][1][..., 0]) for i in many]
            further = _climb(shares, own[many], within[many], signs[many], shaken)
            for i, (heights, values) in zip(many.tolist(), further, strict=True):
                found[i] = _highest(
                    np.append(found[i][0], heights), np.dstack([found[i][1], values])
                )
        for i, (_, values) in enumerate(found):
            positions[start + i] = _best_position(shares, own[i], within[i], signs[i], values)
    return positions


def _highest(heights: Array, values: Array) -> tuple[Array, Array]:
    """The few best distinct peaks."""
    kept = np.unique(-heights.round(9), return_index=True)[1][:_FINISHED]
    return heights[kept], values[..., kept]


def _best_position(shares: Array, box: Array, within: Array, sign: int, peaks: Array) -> Array:
    best: tuple[float, Array] = (np.inf, peaks[..., 0])
    for peak in np.moveaxis(peaks, -1, 0):
        best = min(best, _finish(shares, box, within, sign, peak, best[0]), key=lambda end: end[0])
    position = pattern_ranges.position_of(box, best[1])
    return np.where(np.abs(position - position.round()) < 1e-12, position.round(), position)


@lru_cache(maxsize=64)
def _uniform(rows: int, columns: int) -> Array:
    return frozen(np.random.default_rng(0).random((rows, columns)))


def _standardise(shares: Array, box: Array) -> Array:
    """The box in units in which, at its centre, each variable has mean 0 and SD 1."""
    middle = box.mean(axis=0)
    centres = np.concatenate([middle[:2] @ shares, [0, 0]])
    scales = np.tile(mixture_sd(shares, middle[:2], middle[2:]), 2)
    return (box - centres[:, None]) / scales[:, None]


def _starts(free: Mask) -> Array:
    """(4, patterns, starts): the centre, the corners, and a fixed scatter of other points.

    Patterns that miss the same variables of the pair share a corner, which leaves at most 256.
    """
    both = (free[0] | free[2]) & (free[1] | free[3])
    blocks = 2 * np.arange(4)[:, None] + both
    used, block = np.unique(blocks[free], return_inverse=True)
    corners = np.arange(2 ** len(used)) >> block[:, None] & 1
    scatter = _uniform(len(block), _SCATTERED_STARTS).copy()
    scatter[:, ::2] = scatter[:, ::2].round()
    starts = np.zeros((*free.shape, 1 + corners.shape[1] + _SCATTERED_STARTS))
    starts[free] = np.hstack([np.full((len(block), 1), 0.5), corners, scatter])
    return starts


def _shake(box: Array, best: Array) -> Array:
    """Copies of `best` with the means of a few patterns mirrored in their ranges.

    Many patterns can be split between the ends of their ranges in many nearly equal ways, and
    only a swap of several at once leads from one to a better one.
    """
    movable = (box[1, :2] > box[0, :2]).any(axis=0)
    chance = min(0.5, 4 / max(movable.sum(), 1))
    chosen = _uniform(best.shape[1], _SHAKEN_STARTS) < chance
    shaken = np.repeat(best[..., None], _SHAKEN_STARTS, axis=-1)
    shaken[:2] = np.where(chosen, box[:, :2].sum(axis=0)[..., None] - shaken[:2], shaken[:2])
    return shaken


@np.errstate(all="ignore")  # a coordinate with no stationary point divides by zero
def _climb(
    shares: Array, own: Array, within: Array, signs: Array, starts: list[Array]
) -> list[tuple[Array, Array]]:
    """Move every start uphill, and return each box's `_highest` heights and values."""
    widest = max(start.shape[-1] for start in starts)
    values = np.array(
        [s if s.shape[-1] == widest else s[..., np.arange(widest) % s.shape[-1]] for s in starts]
    )
    x, y, sd_x, sd_y = values.swapaxes(0, 1)
    centres = np.array([shares @ x, shares @ y])
    squares = np.einsum("p,brps,brps->rbs", shares, values, values)
    variances = squares[:2] + squares[2:] - centres**2
    covariance = np.einsum("p,bps,bps->bs", shares, x, y) - centres.prod(axis=0)
    covariance += np.einsum("bp,bps,bps->bs", shares * within, sd_x, sd_y)
    covariance *= signs[:, None]
    heights, free = covariance / np.sqrt(variances.prod(axis=0)), own[:, 1] > own[:, 0]
    coordinates = sorted(np.argwhere(free.any(axis=0)).tolist(), key=lambda at: -shares[at[1]])
    for _ in range(_SWEEPS):
        for row, pattern in (at for at in coordinates if free[:, at[0], at[1]].any()):
            b = np.flatnonzero(free[:, row, pattern])
            side, share, value = row % 2, shares[pattern], values[b, row, pattern]
            # A step d adds rise * d to the covariance, and (2 * tilt + bend * d) * d to a variance.
            if row < 2:
                rise = values[b, 1 - side, pattern] - centres[1 - side, b]
                rise *= share * signs[b, None]
                tilt, bend = share * (value - centres[side, b]), share * (1 - share)
            else:
                rise = (share * signs[b] * within[b, pattern])[:, None] * values[
                    b, 3 - side, pattern
                ]
                tilt, bend = share * value, share
            ends = own[b, :, row, pattern].T[..., None] - value
            step, covariance[b], variances[side, b] = _best_step(
                covariance[b], variances[side, b], rise, tilt, bend, ends
            )
            values[b, row, pattern] = value + step
            if row < 2:
                centres[side, b] += share * step
        before, heights = heights, covariance / np.sqrt(variances.prod(axis=0))
        free[(heights - before).max(axis=1) < 1e-10] = False
    return list(map(_highest, heights, values))


def _best_step(
    covariance: Array, variance: Array, rise: Array, tilt: Array, bend: float, ends: Array
) -> tuple[Array, Array, Array]:
    """The best step along one coordinate, with the covariance and the variance after it."""

    def reached(step: Array) -> tuple[Array, Array]:
        return covariance + rise * step, variance + (twice + bend * step) * step

    def height(step: Array) -> Array:
        top, bottom = reached(step)
        return top / np.sqrt(bottom)

    twice, curve = 2 * tilt, rise * tilt - covariance * bend
    flat = (covariance * tilt - rise * variance) / curve
    down, up = map(height, ends)
    step = np.where(up > down, ends[1], ends[0])
    np.copyto(step, flat, where=(curve < 0) & (flat > ends[0]) & (flat < ends[1]))
    return step, *reached(step)


def _finish(
    shares: Array, box: Array, within: Array, sign: int, start: Array, rival: float
) -> tuple[float, Array]:
    """Refine a peak by L-BFGS-B, and return the loss (minus the signed correlation) and values.

    Scaling by the square roots of the shares evens out the curvature. A peak is left as it is if
    its slope, continued across the whole box, could not bring it below the `rival` loss.
    """
    free = box[1] > box[0]
    scale = np.broadcast_to(np.sqrt(shares), free.shape)[free]
    values = start.copy()

    def descent(scaled: Array) -> tuple[float, Array]:
        values[free] = scaled / scale
        apart, sds = deviations(shares, values[:2]), values[2:]
        variances = ((sds**2 + apart**2) @ shares)[:, None]
        covariance = shares @ (within * sds[0] * sds[1] + apart[0] * apart[1])
        slopes = covariance / variances
        gradient = np.concatenate([apart[::-1] - slopes * apart, within * sds[::-1] - slopes * sds])
        factor = -sign / np.sqrt(variances.prod())
        return factor * covariance, factor * (shares * gradient)[free] / scale

    low, high = box[0][free] * scale, box[1][free] * scale
    point = np.clip(start[free] * scale, low, high)
    loss, gradient = descent(point)
    slope = np.abs(np.clip(point - gradient, low, high) - point)
    if slope.max(initial=0) > _GRADIENT and loss - slope @ (high - low) < rival:
        settings, limits = {"ftol": 1e-14, "gtol": _GRADIENT, "maxiter": 1000}, Bounds(low, high)
        found = minimize(
            descent, point, jac=True, method="L-BFGS-B", bounds=limits, options=settings
        )
        loss, values[free] = found.fun, found.x / scale
    return loss, values
