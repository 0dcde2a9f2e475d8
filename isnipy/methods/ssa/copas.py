"""Copas's model for publication bias, fitted at given selection probabilities.

Study i reports ``y = X b + tau z + sigma e``, and is published if ``u + d > 0``, where e and d
are standard normal with correlation rho. sigma is set so that the variance of ``sigma e``
among published studies is the reported one. Many u, each from several starts, are fitted at once.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from isnipy.arrays import Array, blocks
from isnipy.models.basis import whitening
from isnipy.models.mills import mills, shrinkage

RHO_BOUND = 0.9999
ALL_PUBLISHED = 40.0  # a value of u at which publication is certain
_RHO_STARTS = np.array([0.0, 0.6, -0.6, RHO_BOUND, -RHO_BOUND])
_LARGEST_DECREMENT = 1e-5
_ITERATIONS = 300


@dataclass(frozen=True, eq=False)
class CopasFit:
    """The maximum-likelihood fit at one set of selection probabilities.

    `loglik` leaves out the constant. `sigma` holds the within-study SDs before selection.
    """

    coef: Array
    std_error: Array
    tau: float
    rho: float
    loglik: float
    sigma: Array

    @property
    def at_bound(self) -> bool:
        return abs(self.rho) >= RHO_BOUND


class _CopasLikelihood:
    """The likelihood of (coefficients, tau squared, rho), for many problems at once.

    The data are scaled to make all three of order one. `u` is (problems, studies), and parameters
    are (..., problems, parameters).
    """

    def __init__(self, y: Array, X: Array, se: Array, u: Array) -> None:
        self.y, self.X, self.se, self.u = y, X, se, u
        self.shrinkage = shrinkage(u, mills(u))
        self.constant = special.log_ndtr(u).sum(axis=-1)

    def within(self, rho: Array, which: Array | slice = slice(None)) -> Array:
        """The within-study variances before selection."""
        return self.se**2 / (1 - rho**2 * self.shrinkage[which])

    def __call__(self, x: Array, which: Array | slice = slice(None)) -> tuple[Array, Array]:
        """The negative log-likelihood at ``x[0]``, and the gradient at every x."""
        between, rho, u = x[..., -2:-1], x[..., -1:], self.u[which]
        within = self.within(rho, which)
        total = between + within
        sd = np.sqrt(total)
        e, share = (self.y - x[..., :-2] @ self.X.T) / sd, np.sqrt(within) / sd
        r = rho * share
        rest = 1 - r * r
        root = np.sqrt(rest)
        v = (u + r * e) / root
        terms = special.log_ndtr(v[0]) - np.log(sd[0]) - e[0] ** 2 / 2
        hazard = mills(v) / root
        by_e, by_r = hazard * r - e, hazard * (e + r * u) / rest
        by_total = -(1 + by_e * e + by_r * r) / (2 * total)
        growth = rho * self.shrinkage[which] * within / self.se**2
        by_rho = by_r * share + (2 * by_total * within + by_r * r) * growth
        by_rest = np.stack([by_total.sum(axis=-1), by_rho.sum(axis=-1)], axis=-1)
        gradient = np.concatenate([by_e / sd @ self.X, -by_rest], axis=-1)
        return self.constant[which] - terms.sum(axis=-1), gradient

    def derivatives(
        self, x: Array, which: Array | slice, step: float
    ) -> tuple[Array, Array, Array]:
        """The value, the gradient, and the information by forward differences of the gradient."""
        sizes = np.full(x.shape, step)
        sizes[:, -2] *= x[:, -2] + self.se.min() ** 2
        sizes[:, -1] *= 1 - np.abs(x[:, -1])
        moves = np.eye(x.shape[1] + 1, x.shape[1], -1)[:, None] * sizes
        value, gradients = self(x + moves, which)
        information = (gradients[1:] - gradients[0]).swapaxes(0, 1) / sizes[..., None]
        return value, gradients[0], (information + information.swapaxes(1, 2)) / 2


def _free(x: Array, gradient: Array, low: Array, high: Array) -> Array:
    """The parameters that are not pressed against a bound."""
    return ~(((x <= low) & (gradient >= 0)) | ((x >= high) & (gradient <= 0)))


def _climb(likelihood: _CopasLikelihood, x: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Newton's method within bounds, for every problem at once. A bad step is shortened."""
    active, length = np.arange(len(x)), np.ones(len(x))
    value, gradient, information = likelihood.derivatives(x, active, 1e-6)
    for _ in range(_ITERATIONS):
        here, bounds = x[active], (low[active], high[active])
        free = _free(here, gradient[active], *bounds)
        slope, diagonal = gradient[active] * free, np.eye(x.shape[1])
        own = np.where(free[:, None] & free[..., None], information[active], diagonal)
        curvature, axes = np.linalg.eigh(own)
        along = np.einsum("bpq,bp->bq", axes, slope) / np.maximum(np.abs(curvature), 1e-9)
        step = -np.einsum("bpq,bq->bp", axes, along) * free
        going = (-np.sum(step * slope, axis=1) > 1e-13) & (length[active] > 1e-7)
        # Limit the steps in tau and rho, so that a start does not jump past its nearest maximum.
        room = np.column_stack([here[:, -2] + 0.1, np.minimum(0.3, 3 * (1.001 - abs(here[:, -1])))])
        step /= np.maximum(1, (np.abs(step[:, -2:]) / room).max(axis=1))[:, None]
        trial, active = np.clip(here + length[active, None] * step, *bounds)[going], active[going]
        if not len(active):
            break
        found = likelihood.derivatives(trial, active, 1e-6)
        gains = (found[0] < value[active]) & np.isfinite(found[2]).all(axis=(1, 2))
        for kept, new in zip((x, value, gradient, information), (trial, *found), strict=True):
            kept[active[gains]] = new[gains]
        length[active] = np.where(gains, np.minimum(1, 4 * length[active]), length[active] / 4)
    return x, value


def _bounds(u: Array, signs: Array | None, width: int) -> tuple[Array, Array]:
    """The lower and upper bounds of `width` coefficients, tau squared and rho, for each problem."""
    low, high = np.full((len(u), width + 2), -np.inf), np.full((len(u), width + 2), np.inf)
    low[:, -2] = 0
    # Where every study is published, rho has no effect and is held at 0.
    largest_rho = np.where((u < ALL_PUBLISHED).any(axis=1), RHO_BOUND, 0.0)
    low[:, -1], high[:, -1] = -largest_rho, largest_rho
    if signs is not None:
        low[signs > 0, -1] = 0
        high[signs < 0, -1] = 0
    return low, high


def _starts(residuals: Array, se: Array, low: Array, high: Array) -> Array:
    """The starting values, as (problems, starts, parameters)."""
    between = max(np.mean(residuals**2 - se**2), 0.1 * se.min() ** 2)
    starts = np.zeros((len(low), len(_RHO_STARTS), low.shape[1]))
    starts[..., -1] = np.clip(_RHO_STARTS, low[:, -1:], high[:, -1:])
    # If a bound clips a starting rho, that start would repeat another, so it tries tau = 0.
    starts[..., -2] = np.where(starts[..., -1] == _RHO_STARTS, between, 0)
    return starts


def fit_copas(
    y: Array, X: Array, se: Array, u: Array, signs: Array | None = None
) -> list[CopasFit | None]:
    """The fit for each row of `u`, or None. With `signs`, each rho keeps to that side of 0."""
    unit = float(np.median(se))
    transform = whitening(X, 1 / se**2)
    basis = X @ transform
    centre = basis.T @ (y / se**2) / np.sum(1 / se**2)
    unit *= max(1.0, float((y - basis @ centre).std()) / unit)
    data, width = ((y - basis @ centre) / unit, basis, se / unit), len(centre)
    low, high = _bounds(u, signs, width)
    starts = _starts(data[0], data[2], low, high)
    fits: list[CopasFit | None] = []
    with np.errstate(all="ignore"):
        for part in blocks(len(u), 2 * len(y) * (width + 3) // 5):
            each = [own[part].repeat(len(_RHO_STARTS), axis=0) for own in (u, low, high)]
            x = starts[part].reshape(-1, width + 2)
            x, values = _climb(_CopasLikelihood(*data, each[0]), x, *each[1:])
            # Take the first start within rounding error of the best, so that rho stays at 0 where
            # it has no effect.
            values = values.reshape(-1, len(_RHO_STARTS))
            best = (values <= values.min(axis=1, keepdims=True) + 1e-9).argmax(axis=1)
            x = x[np.arange(len(best)) * len(_RHO_STARTS) + best]
            likelihood = _CopasLikelihood(*data, u[part])
            value, gradient, forward = likelihood.derivatives(x, slice(None), 1e-5)
            information = (forward + likelihood.derivatives(x, slice(None), -1e-5)[2]) / 2
            sigma = unit * np.sqrt(likelihood.within(x[:, -1:]))
            for i, free in enumerate(_free(x, gradient, low[part], high[part])):
                covariance = _invert(information[i][free][:, free], gradient[i, free], width)
                if covariance is None:
                    fits.append(None)
                    continue
                fits.append(
                    CopasFit(
                        coef=transform @ (centre + unit * x[i, :-2]),
                        std_error=unit * np.sqrt(np.diag(transform @ covariance @ transform.T)),
                        tau=unit * float(np.sqrt(x[i, -2])),
                        rho=round(float(x[i, -1]), 12) + 0.0,
                        loglik=float(-value[i] - len(y) * np.log(unit)),
                        sigma=sigma[i],
                    )
                )
    return fits


def _invert(information: Array, gradient: Array, width: int) -> Array | None:
    """The covariance of the first `width` parameters, if this is a maximum."""
    if np.isfinite(information).all():
        curvature, axes = np.linalg.eigh(information)
        kept = np.abs(curvature) > 1e-6  # rho has no curvature where nearly all are published
        covariance = (axes[:, kept] / curvature[kept]) @ axes[:, kept].T
        if (curvature[kept] > 0).all() and gradient @ covariance @ gradient < _LARGEST_DECREMENT:
            return covariance[:width, :width]
    return None
