"""Heckman's selection model, by two steps and by maximum likelihood.

y = X beta + sigma e is observed where S gamma + v > 0; e and v are standard normal with
correlation rho. The fits work on orthonormal columns and a standardised outcome.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from isnipy.arrays import Array, Mask
from isnipy.caller import Function, Option, advice
from isnipy.errors import ConvergenceError, InputError
from isnipy.models.basis import whitening
from isnipy.models.estimates import FLAT, informed_axes, moved_by
from isnipy.models.mills import mills, shrinkage
from isnipy.models.newton import Derivatives, Optimum, maximise, outside

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2
_STEPS = np.concatenate([np.arctanh(np.arange(1, 10) / 10), [1.8, 2.2, 2.6, 3, 3.5, 4, 5, 6]])
_CLEARLY_HIGHER = 1.92  # half of the 5% point of chi-square(1)


def _remedies() -> tuple[str, ...]:
    """What to do when the data cannot estimate rho."""
    return (
        "Add a variable that affects selection but not the outcome.",
        advice("Or set rho yourself with {}.", Function("nnmi")),
    )


@dataclass(frozen=True, eq=False)
class Profile:
    """The fit at fixed values of rho; `coef` and `se` are (rho, columns of X)."""

    rho: Array
    loglik: Array
    coef: Array
    se: Array


@dataclass(frozen=True, eq=False)
class HeckmanFit:
    """Estimates with their standard errors, NaN where the method gives none.

    `mills` is rho * sigma, the coefficient of the inverse Mills ratio. `statistic` tests
    rho = 0 on chi-square(1). `separated` marks selection coefficients with no finite value.
    `other_peaks` are the likelihood's other peaks as (rho, log-likelihood), with rho = -1 or 1
    for one at the boundary.
    """

    coef: Array
    se: Array
    selection_coef: Array
    selection_se: Array
    separated: Mask
    sigma: tuple[float, float]
    rho: tuple[float, float]
    mills: tuple[float, float]
    statistic: float
    loglik: float = np.nan
    profile: Profile | None = None
    other_peaks: tuple[tuple[float, float], ...] = ()


def _log_cdf(z: Array) -> tuple[Array, Array, Array]:
    """log Phi(z), its slope (the inverse Mills ratio) and minus its curvature."""
    ratio = mills(z)
    return special.log_ndtr(z), ratio, shrinkage(z, ratio)


def _weighted_square(matrix: Array, weights: Array) -> Array:
    return (matrix.T * weights) @ matrix


class _Problem:
    """The data in working units, with the probit fit that both methods start from.

    In the observed rows, ``y = X @ ols + scale * residual``. `X` here is the orthonormal
    version, `W` that of S, and `to_beta` and `to_gamma` lead back to the given columns.
    """

    def __init__(self, y: Array, X: Array, S: Array) -> None:
        self.observed = observed = ~np.isnan(y)
        self.count = int(observed.sum())
        self.to_beta, self.to_gamma = whitening(X[observed]), whitening(S)
        self.X, self.W = X[observed] @ self.to_beta, S @ self.to_gamma
        self.ols = y[observed] @ self.X / self.count
        residual = y[observed] - self.X @ self.ols
        self.scale = float(np.sqrt(np.mean(residual**2)))
        if self.scale <= 1e-12 * np.abs(y[observed]).max():
            raise InputError(
                "The predictors fit the observed outcomes exactly.", "Use fewer terms."
            )
        self.residual = residual / self.scale
        self.probit = self._fit_probit()
        _, self.identified, flat = informed_axes(-self.probit.hessian, len(y))
        if not self.identified.size:
            raise ConvergenceError(
                "The selection variables predict exactly which outcomes are observed, so the "
                "selection equation cannot be estimated.",
                "Leave out the variable that does so.",
            )
        self.separated = moved_by(self.to_gamma, flat)

    def _fit_probit(self) -> Optimum:
        signed = self.W * np.where(self.observed, 1.0, -1.0)[:, None]

        def objective(gamma: Array) -> Derivatives:
            value, slope, curvature = _log_cdf(signed @ gamma)
            return value.sum(), slope @ signed, -_weighted_square(signed, curvature)

        optimum = maximise(objective, np.zeros(signed.shape[1]), tolerance=1e-14)
        if not optimum.converged:
            raise ConvergenceError("The selection equation did not converge.", "Use fewer terms.")
        return optimum

    def covariance(self, hessian: Array) -> Array:
        """The inverse information, leaving out any direction of gamma that separation affects."""
        basis = linalg.block_diag(self.identified, np.eye(len(hessian) - len(self.identified)))
        information = -basis.T @ hessian @ basis
        diagonal = np.diag(information)
        if (
            diagonal.min() <= 0
            or np.linalg.eigvalsh(information / np.sqrt(np.outer(diagonal, diagonal)))[0] < FLAT
        ):
            raise ConvergenceError(
                "The data do not identify rho: the likelihood is flat in it.", *_remedies()
            )
        return basis @ np.linalg.solve(information, basis.T)

    def outcome_equation(self, shift: Array, covariance: Array) -> tuple[Array, Array]:
        """beta and its standard errors, from its difference from least squares in working units."""
        coef = self.to_beta @ (self.ols + self.scale * shift)
        return coef, self.scale * _errors(self.to_beta, covariance)

    def selection_equation(self, gamma: Array, covariance: Array) -> tuple[Array, Array]:
        blank = np.where(self.separated, np.nan, 1.0)
        return self.to_gamma @ gamma * blank, _errors(self.to_gamma, covariance) * blank


def _errors(jacobian: Array, covariance: Array) -> Array:
    """Standard errors by the delta method."""
    return np.sqrt(np.maximum(((jacobian @ covariance) * jacobian).sum(axis=-1), 0))


def fit_two_step(y: Array, X: Array, S: Array) -> HeckmanFit:
    """The two-step fit of Heckman (1979); y is NaN where missing.

    The estimate of rho may lie outside -1 to 1. The standard errors then take it as -1 or 1,
    since they might otherwise not exist.
    """
    problem = _Problem(y, X, S)
    probit_covariance = problem.covariance(problem.probit.hessian)
    W = problem.W[problem.observed]
    _, ratio, curvature = _log_cdf(W @ problem.probit.x)
    Z = np.column_stack([problem.X, ratio])
    new = ratio - problem.X @ (ratio @ problem.X) / problem.count
    if np.linalg.norm(new) <= 1e-6 * np.linalg.norm(ratio):
        raise InputError(
            "The two-step method cannot be used: the inverse Mills ratio is a combination of the "
            "outcome's predictors.",
            *_remedies(),
        )
    projection = np.linalg.pinv(Z)
    coef = projection @ problem.residual
    sigma = np.sqrt(np.mean((problem.residual - Z @ coef) ** 2) + coef[-1] ** 2 * curvature.mean())
    variance = max(sigma, abs(coef[-1])) ** 2
    through_probit = (projection * curvature) @ W
    covariance = _weighted_square(projection.T, variance - coef[-1] ** 2 * curvature)
    covariance += coef[-1] ** 2 * through_probit @ probit_covariance @ through_probit.T
    error = np.sqrt(covariance[-1, -1])
    return HeckmanFit(
        *problem.outcome_equation(coef[:-1], covariance[:-1, :-1]),
        *problem.selection_equation(problem.probit.x, probit_covariance),
        separated=problem.separated,
        sigma=(problem.scale * sigma, np.nan),
        rho=(coef[-1] / sigma, np.nan),
        mills=(problem.scale * coef[-1], problem.scale * error),
        statistic=(coef[-1] / error) ** 2,
    )


class _HeckmanLikelihood:
    """The log-likelihood, with its gradient and Hessian.

    The parameters are Olsen's (gamma, beta / sigma, 1 / sigma), followed by a = atanh(rho). For
    fixed a it is concave, so a scan over a finds every peak that is not very narrow.
    """

    def __init__(self, problem: _Problem) -> None:
        self.problem = problem
        self.width = problem.W.shape[1]
        self.absent = -problem.W[~problem.observed]
        self.present = np.column_stack([problem.W[problem.observed], -problem.X, problem.residual])
        outcome = self.present[:, self.width :]
        self.gram = outcome.T @ outcome
        self.constant = -problem.count * (_LOG_ROOT_TWO_PI + np.log(problem.scale))

    def __call__(self, x: Array) -> Derivatives:
        k, count, precision = self.width, self.problem.count, x[-2]
        if precision <= 0:
            return outside(len(x))
        gradient, hessian = np.zeros(len(x)), np.zeros((len(x), len(x)))

        # Observed rows are selected with probability Phi(t cosh a + u sinh a).
        selection = np.arange(len(x) - 1) < k
        loading = np.where(selection, np.cosh(x[-1]), np.sinh(x[-1]))
        turning = np.where(selection, np.sinh(x[-1]), np.cosh(x[-1]))
        z = self.present @ (loading * x[:-1])
        logs, slope, curvature = _log_cdf(z)
        jacobian = np.column_stack([self.present * loading, self.present @ (turning * x[:-1])])
        value = logs.sum()
        gradient += slope @ jacobian
        hessian -= _weighted_square(jacobian, curvature)
        hessian[:-1, -1] += turning * (slope @ self.present)
        hessian[-1] = hessian[:, -1]
        hessian[-1, -1] += slope @ z

        pull = self.gram @ x[k:-1]
        value += self.constant + count * np.log(precision) - x[k:-1] @ pull / 2
        gradient[k:-1] -= pull
        gradient[-2] += count / precision
        hessian[k:-1, k:-1] -= self.gram
        hessian[-2, -2] -= count / precision**2

        logs, slope, curvature = _log_cdf(self.absent @ x[:k])
        gradient[:k] += slope @ self.absent
        hessian[:k, :k] -= _weighted_square(self.absent, curvature)
        return value + logs.sum(), gradient, hessian

    def at_fixed(self, a: float, start: Array) -> Optimum:
        def objective(x: Array) -> Derivatives:
            value, gradient, hessian = self(np.append(x, a))
            return value, gradient[:-1], hessian[:-1, :-1]

        return maximise(objective, start, tolerance=1e-9)

    def scan(self) -> dict[float, Optimum]:
        """The fits at fixed values of a, in order, each started from its neighbour's."""
        start = np.concatenate([self.problem.probit.x, np.zeros(self.problem.X.shape[1]), [1]])
        fits = {0.0: self.at_fixed(0, start)}
        for side in (-1, 1):
            previous = fits[0.0]
            for a in side * _STEPS:
                fits[a] = previous = self.at_fixed(a, previous.x)
        if not all(fit.converged for fit in fits.values()):
            raise ConvergenceError(
                "The likelihood could not be maximised.",
                advice("Try {}.", Option("method", "twostep")),
                *_remedies(),
            )
        return dict(sorted(fits.items()))

    def outcome_equation(self, x: Array, covariance: Array) -> tuple[Array, Array]:
        """beta and its standard errors, from Olsen's parameters with or without the final a."""
        part = slice(self.width, self.present.shape[1])
        theta, precision = x[part][:-1], x[part][-1]
        jacobian = np.column_stack([np.eye(len(theta)), -theta / precision]) / precision
        spread = jacobian @ covariance[part, part] @ jacobian.T
        return self.problem.outcome_equation(theta / precision, spread)


def _peaks(likelihood: _HeckmanLikelihood, scan: dict[float, Optimum]) -> list[Optimum]:
    """The interior maxima, highest first, climbed to from each peak of the scan."""
    grid, heights = list(scan), np.array([fit.value for fit in scan.values()])
    peaks: list[Optimum] = []
    for index in 1 + np.flatnonzero(heights[1:-1] >= np.maximum(heights[:-2], heights[2:])):
        start = np.append(scan[grid[index]].x, grid[index])
        peak = maximise(likelihood, start, tolerance=1e-14, longest_step=0.5)
        new = all(abs(peak.x[-1] - other.x[-1]) > 1e-3 for other in peaks)
        if peak.converged and abs(peak.x[-1]) < _STEPS[-1] and new:
            peaks.append(peak)
    return sorted(peaks, key=lambda peak: -peak.value)


def _profile(likelihood: _HeckmanLikelihood, scan: dict[float, Optimum]) -> Profile:
    coef, se = np.full((2, len(scan), likelihood.problem.X.shape[1]), np.nan)
    for index, fit in enumerate(scan.values()):
        try:
            covariance = likelihood.problem.covariance(fit.hessian)
        except ConvergenceError:
            continue  # a gap in the plotted curve
        coef[index], se[index] = likelihood.outcome_equation(fit.x, covariance)
    return Profile(np.tanh(list(scan)), np.array([fit.value for fit in scan.values()]), coef, se)


def fit_ml(y: Array, X: Array, S: Array) -> HeckmanFit:
    """The highest interior maximum of the likelihood; y is NaN where missing."""
    problem = _Problem(y, X, S)
    likelihood = _HeckmanLikelihood(problem)
    scan = likelihood.scan()
    peaks, heights = _peaks(likelihood, scan), [fit.value for fit in scan.values()]
    # The likelihood has a maximum at rho = -1 or 1 if it is still rising at that end of the scan.
    ends = [(-1.0, heights[0], heights[1]), (1.0, heights[-1], heights[-2])]
    boundaries = [(rho, height) for rho, height, inner in ends if height > inner]
    side, height = max(boundaries, key=lambda end: end[1], default=(0.0, -np.inf))
    if not peaks or height > peaks[0].value + _CLEARLY_HIGHER:
        cause = f"rises all the way to rho = {side:g}" if boundaries else "has no clear maximum"
        raise ConvergenceError(
            f"The likelihood {cause}, so there is no estimate with standard errors.",
            "Transform the outcome if it is skewed.",
            advice("Or try {}.", Option("method", "twostep")),
            *_remedies(),
        )
    best, k = peaks[0], likelihood.width
    covariance = problem.covariance(best.hessian)
    precision, a = best.x[-2:]
    sigma, rho = problem.scale / precision, np.tanh(a)
    jacobian = np.diag([-sigma / precision, 1 - rho**2])
    errors = _errors(np.vstack([jacobian, [rho, sigma] @ jacobian]), covariance[-2:, -2:])
    return HeckmanFit(
        *likelihood.outcome_equation(best.x, covariance),
        *problem.selection_equation(best.x[:k], covariance[:k, :k]),
        separated=problem.separated,
        sigma=(sigma, errors[0]),
        rho=(rho, errors[1]),
        mills=(rho * sigma, errors[2]),
        statistic=max(0.0, 2 * (best.value - scan[0.0].value)),
        loglik=best.value,
        profile=_profile(likelihood, dict(sorted({**scan, a: _without_a(best)}.items()))),
        other_peaks=(*((np.tanh(peak.x[-1]), peak.value) for peak in peaks[1:]), *boundaries),
    )


def _without_a(peak: Optimum) -> Optimum:
    """A peak as a fit at fixed a, so that it can join the profile."""
    return Optimum(peak.x[:-1], peak.value, peak.hessian[:-1, :-1], peak.converged)
