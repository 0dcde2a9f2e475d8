"""The pattern means and SDs that make an overall correlation least or greatest.

The correlation has several local extremes, often inside the box. But along any one mean or SD it
is a line over the root of a quadratic, whose extreme has a closed form. So hundreds of starts
climb at once, one coordinate at a time, and L-BFGS-B finishes the best of them.

Boxes are (2, 4, patterns), over the means of x, the means of y, the SDs of x and the SDs of y.
"""

import numpy as np
from scipy.optimize import Bounds, minimize

from isnipy.arrays import Array, Mask
from isnipy.bounds import boxes
from isnipy.bounds.moments import deviations, mixture_correlation, mixture_sd

_SCATTERED_STARTS = 64
_SHAKEN_STARTS = 256
_BLOCKS = 8  # the free parameters of one pair in its four patterns
_SWEEPS = 6
_FINISHED = 4


def extreme_correlation(shares: Array, box: Array, within: Array, sign: int) -> Array:
    """The position that maximises `sign` times the correlation, given those `within` patterns."""
    box = _standardise(shares, box)
    free = box[1] > box[0]
    if not free.any():
        return np.zeros(free.shape)
    low, width = box[0, ..., None], (box[1] - box[0])[..., None]
    values = low + _starts(free) * width
    heights = _climb(shares, box, within, sign, values)
    if free.sum() > _BLOCKS:
        shaken = _shake(box, values[..., heights.argmax()])
        heights = np.append(heights, _climb(shares, box, within, sign, shaken))
        values = np.concatenate([values, shaken], axis=-1)
    _, distinct = np.unique(-heights.round(9), return_index=True)
    finishes = [_finish(shares, box, within, sign, values[..., i]) for i in distinct[:_FINISHED]]
    best = max(finishes, key=lambda found: sign * float(mixture_correlation(shares, found, within)))
    position = boxes.position_of(box, best)
    return np.where(np.abs(position - position.round()) < 1e-12, position.round(), position)


def _standardise(shares: Array, box: Array) -> Array:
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
    scatter = np.random.default_rng(0).random((len(block), _SCATTERED_STARTS))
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
    chosen = np.random.default_rng(0).random((best.shape[1], _SHAKEN_STARTS)) < chance
    shaken = np.repeat(best[..., None], _SHAKEN_STARTS, axis=-1)
    shaken[:2] = np.where(chosen, box[:, :2].sum(axis=0)[..., None] - shaken[:2], shaken[:2])
    return shaken


@np.errstate(all="ignore")  # a coordinate with no stationary point divides by zero
def _climb(shares: Array, box: Array, within: Array, sign: int, values: Array) -> Array:
    """Move every start in `values` uphill, in place, and return the heights reached."""
    centres = shares @ values[:2]
    apart = values[:2] - centres[:, None]
    variances = shares @ (values[2:] ** 2 + apart**2)
    covariance = sign * shares @ (within[:, None] * values[2] * values[3] + apart[0] * apart[1])
    heights = covariance / np.sqrt(variances.prod(axis=0))
    coordinates = sorted(np.argwhere(box[1] > box[0]).tolist(), key=lambda at: -shares[at[1]])
    for _ in range(_SWEEPS):
        for row, pattern in coordinates:
            own, share, value = row % 2, shares[pattern], values[row, pattern]
            # A step d adds rise * d to the covariance, and (2 * tilt + bend * d) * d to a variance.
            if row < 2:
                rise = sign * share * (values[1 - own, pattern] - centres[1 - own])
                tilt, bend = share * (value - centres[own]), share * (1 - share)
            else:
                rise = sign * share * within[pattern] * values[3 - own, pattern]
                tilt, bend = share * value, share
            steps = np.empty((3, len(value)))
            steps[:2] = box[:, row, pattern, None] - value
            flat = (covariance * tilt - rise * variances[own]) / (rise * tilt - covariance * bend)
            steps[2] = np.fmin(np.fmax(flat, steps[0]), steps[1])
            spread = np.sqrt(variances[own] + (2 * tilt + bend * steps) * steps)
            down, up, between = (covariance + rise * steps) / spread
            step = np.where(up > down, steps[1], steps[0])
            step = np.where(between > np.maximum(up, down), steps[2], step)
            value += step
            covariance += rise * step
            variances[own] += (2 * tilt + bend * step) * step
            if row < 2:
                centres[own] += share * step
        before, heights = heights, covariance / np.sqrt(variances.prod(axis=0))
        if (heights - before).max() < 1e-10:
            break
    return sign * mixture_correlation(shares, values.swapaxes(1, 2), within)


def _finish(shares: Array, box: Array, within: Array, sign: int, start: Array) -> Array:
    """Converge from `start`. Scaling by the root of the shares evens out the curvature."""
    free = box[1] > box[0]
    scale = np.broadcast_to(np.sqrt(shares), free.shape)[free]
    values = start.copy()

    def descent(scaled: Array) -> tuple[float, Array]:
        values[free] = scaled / scale
        apart, sds = deviations(shares, values[:2]), values[2:]
        variances = ((sds**2 + apart**2) @ shares)[:, None]
        covariance = shares @ (within * sds[0] * sds[1] + apart[0] * apart[1])
        slopes = covariance / variances
        gradient = np.vstack([apart[::-1] - slopes * apart, within * sds[::-1] - slopes * sds])
        factor = -sign / np.sqrt(variances.prod())
        return factor * covariance, factor * (shares * gradient)[free] / scale

    limits = Bounds(box[0][free] * scale, box[1][free] * scale)
    first = np.clip(start[free] * scale, limits.lb, limits.ub)
    settings = {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 1000}
    found = minimize(descent, first, jac=True, method="L-BFGS-B", bounds=limits, options=settings)
    values[free] = found.x / scale
    return values
