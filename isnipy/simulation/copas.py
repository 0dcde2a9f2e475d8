"""Copas's model for publication bias, fitted at given selection probabilities.

Study i reports ``y = X b + tau z + sigma e``, and is published if ``u + d > 0``, where e and d
are standard normal with correlation rho. sigma is set so that the variance of ``sigma e``
among published studies is the reported one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from isnipy.arrays import Array
from isnipy.errors import ConvergenceError
from isnipy.models.basis import whitening
from isnipy.models.mills import mills, shrinkage

RHO_BOUND = 0.9999
_RHO_STARTS = (0.0, 0.5, -0.5, 0.95, -0.95)
_LARGEST_DECREMENT = 1e-5


@dataclass(frozen=True, eq=False)
class CopasFit:
    """`loglik` leaves out the constant; `sigma` holds the within-study SDs before selection."""

    coef: Array
    std_error: Array
    tau: float
    rho: float
    loglik: float
    sigma: Array

    @property
    def at_bound(self) -> bool:
        return abs(self.rho) >= RHO_BOUND


class _Likelihood:
    """Of (coefficients, tau squared, rho), on data scaled to make all three of order one."""

    def __init__(self, y: Array, X: Array, se: Array, u: Array) -> None:
        self.y, self.X, self.se, self.u = y, X, se, u
        self.shrinkage = shrinkage(u, mills(u))
        self.constant = special.log_ndtr(u).sum()

    def within(self, rho: float) -> Array:
        return self.se**2 / (1 - rho**2 * self.shrinkage)

    def __call__(self, x: Array) -> tuple[float, Array]:
        """The negative log-likelihood and its gradient."""
        between, rho = x[-2:]
        within = self.within(rho)
        total = between + within
        e, share = (self.y - self.X @ x[:-2]) / np.sqrt(total), np.sqrt(within / total)
        r = rho * share
        root = np.sqrt(1 - r**2)
        v = (self.u + r * e) / root
        value = np.sum(special.log_ndtr(v) - np.log(total) / 2 - e**2 / 2) - self.constant
        hazard = mills(v)
        by_e, by_r = hazard * r / root - e, hazard * (e + r * self.u) / root**3
        by_total = -(1 + by_e * e + by_r * r) / (2 * total)
        by_within = by_total + by_r * r / (2 * within)
        growth = 2 * rho * self.shrinkage * within**2 / self.se**2
        by_coef = -self.X.T @ (by_e / np.sqrt(total))
        return -value, -np.append(by_coef, [by_total.sum(), by_r @ share + by_within @ growth])

    def information(self, x: Array, free: Array) -> Array:
        """For the `free` parameters, by central differences of the gradient."""
        sizes = np.full(len(x), 1e-5)
        sizes[-2:] *= x[-2] + self.se.min() ** 2, 1 - abs(x[-1])
        columns = [self(x + step)[1] - self(x - step)[1] for step in np.diag(sizes)[free]]
        information = np.array(columns)[:, free] / (2 * sizes[free, None])
        return (information + information.T) / 2


def fit_copas(y: Array, X: Array, se: Array, u: Array | None) -> CopasFit:
    """Maximise the likelihood from several starts; without `u`, no study is unpublished."""
    unit = float(np.median(se))
    transform = whitening(X, 1 / se**2)
    basis = X @ transform
    centre = basis.T @ (y / se**2) / np.sum(1 / se**2)
    residuals = (y - basis @ centre) / unit
    unit_scale = max(1.0, float(residuals.std()))
    unit, residuals = unit * unit_scale, residuals / unit_scale
    selected = u is not None
    likelihood = _Likelihood(residuals, basis, se / unit, np.zeros(len(y)) if u is None else u)
    low = np.append(np.full(len(centre), -np.inf), [0, -RHO_BOUND * selected])
    high = np.append(np.full(len(centre), np.inf), [np.inf, RHO_BOUND * selected])

    def climb(start: Array) -> optimize.OptimizeResult:
        stop = {"ftol": 1e-14, "gtol": 1e-7, "maxiter": 500}
        bounds = optimize.Bounds(low, high)
        return optimize.minimize(
            likelihood, start, jac=True, method="L-BFGS-B", bounds=bounds, options=stop
        )

    between = max(np.mean(residuals**2 - likelihood.se**2), 0.1 * likelihood.se.min() ** 2)
    starts = [(between, rho) for rho in _RHO_STARTS] if selected else [(between, 0), (0, 0)]
    with np.errstate(all="ignore"):
        climbs = [climb(np.append(np.zeros(len(centre)), start)) for start in starts]
        # A later start must do better than rounding error: where rho does not matter it stays 0.
        lowest = min(c.fun if np.isfinite(c.fun) else np.inf for c in climbs)
        best = climb(next((c for c in climbs if c.fun <= lowest + 1e-9), climbs[0]).x)
        x, gradient = best.x, best.jac
        free = ~(((x <= low) & (gradient >= 0)) | ((x >= high) & (gradient <= 0)))
        information = likelihood.information(x, free)
    covariance = _invert(information, gradient[free], len(centre))
    return CopasFit(
        coef=transform @ (centre + unit * x[:-2]),
        std_error=unit * np.sqrt(np.diag(transform @ covariance @ transform.T)),
        tau=unit * float(np.sqrt(x[-2])),
        rho=float(x[-1]),
        loglik=float(-best.fun - len(y) * np.log(unit)),
        sigma=unit * np.sqrt(likelihood.within(x[-1])),
    )


def _invert(information: Array, gradient: Array, width: int) -> Array:
    """The covariance of the first `width` parameters, having checked that this is a maximum."""
    if np.isfinite(information).all():
        curvature, axes = np.linalg.eigh(information)
        kept = np.abs(curvature) > 1e-6  # rho has no curvature where nearly all are published
        covariance = (axes[:, kept] / curvature[kept]) @ axes[:, kept].T
        if (curvature[kept] > 0).all() and gradient @ covariance @ gradient < _LARGEST_DECREMENT:
            return covariance[:width, :width]
    raise ConvergenceError("Copas's model did not converge.")
