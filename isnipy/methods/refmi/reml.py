"""REML for unstructured covariances from cross-products, so that a batch of refits is cheap.

With Z = [X y], everything follows from M, the sum over subjects of Z'WZ, where W is a subject's
inverse covariance. M is linear in each pattern's W, and leaving a subject out subtracts one term.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from isnipy import limits
from isnipy.arrays import Array, Indices, Mask
from isnipy.errors import ConvergenceError
from isnipy.methods.refmi.conditioning import Patterns
from isnipy.models import newton
from isnipy.models.least_squares import LeastSquares

REMEDY = (
    "An unstructured covariance needs enough subjects at every visit, and no visit whose outcome "
    "the others determine. Use fewer visits or predictors."
)
_NUMBERS_AT_ONCE = 500_000
_MOST_ROUNDS = 300
_CONVERGED = 1e-14  # the squared distance to the optimum, in standard errors
_ROUNDING = 1e-7  # a rise in the objective this small is rounding error
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Parameters:
    """A batch of fits or draws: (batch, columns) and (matrices, batch, visits, visits)."""

    coef: Array
    covariances: Array

    def take(self, chosen: slice) -> "Parameters":
        return Parameters(self.coef[chosen], self.covariances[:, chosen])


class RestrictedLikelihood:
    """The restricted likelihood of a normal model with unstructured covariances.

    X is made orthonormal and y a least-squares residual here; `coefficients` undoes both.
    The parameters are the log-Cholesky factors of the covariances, relative to a first guess.
    A *cell* is a pattern with a pair of its visits.
    """

    def __init__(
        self,
        X: Array,
        y: Array,
        fitted: Mask,
        matrix: Indices,
        ols: LeastSquares,
        own_coefficients: Mapping[int, Array] | None = None,
    ):
        """`own_coefficients` projects on to those that a single subject determines."""
        self.own_coefficients = own_coefficients or {}
        self.ols, self.patterns = ols, Patterns.of(fitted, matrix)
        both = np.concatenate([X @ ols.root, (y - X @ ols.coef)[..., None]], axis=2)
        self.Z = np.where(fitted[..., None], both, 0.0)
        self.counts = np.bincount(self.patterns.code).astype(float)
        self.subjects = [
            np.flatnonzero(fitted.any(axis=1) & (matrix == g)) for g in np.unique(matrix)
        ]
        self.guess = np.array([_guess(self.Z[own, :, -1], fitted[own]) for own in self.subjects])
        known, width = self.patterns.known, both.shape[2]
        self.lower, self.upper = np.tril_indices(y.shape[1]), np.triu_indices(width)
        self.cells = np.nonzero(np.triu(known[:, :, None] & known[:, None]))
        self.size = len(self.subjects) * len(self.lower[0])
        limits.check_limit(
            len(self.cells[0]) * len(self.upper[0]),
            limits.CROSS_PRODUCTS,
            "cross-products of visits and predictors",
            "Use fewer visits or predictors.",
        )
        self.products = np.concatenate([self._products(k) for k in range(len(known))])
        # How many fits to handle at once: on their own, and with all subjects' completed data.
        largest = max(known.size * y.shape[1], width**2, self.size**2)
        self.batch_of_fits = int(np.clip(_NUMBERS_AT_ONCE // largest, 8, 250))
        self.batch = min(self.batch_of_fits, max(8, _NUMBERS_AT_ONCE // y.size))

    def _products(self, pattern: int) -> Array:
        """For each cell, the upper triangle of what multiplies its entry of W in M."""
        rows = self.Z[self.patterns.members[pattern]].swapaxes(0, 1)
        a, b = (visits[self.cells[0] == pattern] for visits in self.cells[1:])
        one_way = rows[a].mT @ rows[b]
        return (one_way + one_way.mT)[:, *self.upper] / (1 + (a == b))[:, None]

    def _factors(self, x: Array) -> Array:
        factors = np.zeros((len(self.guess), len(x), *self.guess.shape[1:]))
        entries = x.reshape(len(x), len(self.guess), -1).swapaxes(0, 1)
        factors[..., *self.lower] = np.where(np.equal(*self.lower), np.exp(entries), entries)
        return factors

    def covariances(self, x: Array) -> Array:
        roots = self.guess[:, None] @ self._factors(x)
        return roots @ roots.mT

    def coefficients(self, beta: Array) -> Array:
        return self.ols.coef + beta @ self.ols.root.T

    def moments(self, inverses: Array) -> Array:
        """M for each member of a batch."""
        k, a, b = self.cells
        M = np.empty((inverses.shape[1], *self.Z.shape[2:] * 2))
        M[:, *self.upper] = M[:, *self.upper[::-1]] = inverses[k, :, a, b].T @ self.products
        return M

    def evaluate(self, x: Array, left_out: Indices | None = None) -> tuple[Array, Array, Array]:
        """The negative restricted log-likelihood, its gradient and beta, for each row of `x`."""
        W, log_determinants = self.patterns.inverses(self.covariances(x))
        M, counts = self.moments(W), np.repeat(self.counts[:, None], len(x), axis=1)
        if left_out is not None:
            own, Z = (self.patterns.code[left_out], np.arange(len(x))), self.Z[left_out]
            M -= Z.mT @ W[own] @ Z
            counts[own] -= 1
            for refit in np.flatnonzero(np.isin(left_out, list(self.own_coefficients))):
                # Hold that subject's own coefficients fixed, on the scale of the other information.
                scale = 1 / self.guess[0, 0, 0] ** 2
                M[refit, :-1, :-1] += scale * self.own_coefficients[left_out[refit]]
        spread = np.linalg.inv(M[:, :-1, :-1])
        sign, log_information = np.linalg.slogdet(M[:, :-1, :-1])
        beta = (spread @ M[:, :-1, -1:])[..., 0]
        v = np.column_stack([-beta, np.ones(len(x))])
        Q = v[:, :, None] * v[:, None]
        value = (counts * log_determinants).sum(axis=0) + log_information + (Q * M).sum(axis=(1, 2))

        Q[:, :-1, :-1] += spread
        (k, a, b), E = self.cells, np.zeros_like(W)
        traces = self.products @ (Q[:, *self.upper] * (2 - np.equal(*self.upper))).T
        E[k, :, a, b] = E[k, :, b, a] = traces / (2 - (a == b))[:, None]
        if left_out is not None:
            E[own] -= Z @ Q @ Z.mT
        by_pattern = counts[..., None, None] * W - W @ E @ W
        by_matrix = np.tensordot(np.eye(len(self.guess))[:, self.patterns.matrix], by_pattern, 1)
        guess, factors = self.guess[:, None], self._factors(x)
        by_entry = (guess.mT @ by_matrix @ guess @ factors)[..., *self.lower]
        by_entry *= np.where(np.equal(*self.lower), factors[..., *self.lower], 1)
        gradient = by_entry.swapaxes(0, 1).reshape(x.shape)
        return np.where(sign > 0, value / 2, np.inf), gradient, beta

    def derivatives(self, x: Array) -> newton.Derivatives:
        """The log-likelihood, its gradient, and its Hessian by finite differences."""
        steps = _STEP * np.eye(self.size)
        points = x + np.vstack([0 * x, steps, -steps])
        parts = [self.evaluate(points[run]) for run in runs(len(points), self.batch)]
        gradients = np.concatenate([gradient for _, gradient, _ in parts])
        hessian = np.subtract(*np.split(gradients[1:], 2)) / (2 * _STEP)
        return -parts[0][0][0], -gradients[0], -(hessian + hessian.T) / 2

    def complete_information(self, x: Array) -> Array:
        """The information on the parameters if the subjects in the fit had no missing visits."""
        slopes = newton.differences(lambda point: self.covariances(point[None])[:, 0], x)
        whiten = np.linalg.inv(np.linalg.cholesky(self.covariances(x[None])[:, 0]))
        weights = np.sqrt([len(own) / 2 for own in self.subjects])[:, None, None]
        flat = (weights * whiten @ slopes @ whiten.mT).reshape(self.size, -1)
        return flat @ flat.T


def runs(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def _guess(residuals: Array, fitted: Mask) -> Array:
    """The Cholesky factor of a covariance that is rough, but safely positive definite."""
    scaled = residuals / np.sqrt(fitted.sum(axis=0))
    products = scaled.T @ scaled
    return np.linalg.cholesky(0.98 * products + 0.02 * np.diag(np.diag(products)))


@dataclass(frozen=True, eq=False)
class Reml:
    """The REML fit. `missing_information` is the largest fraction missing for the covariances."""

    likelihood: RestrictedLikelihood
    x: Array
    information: Array
    missing_information: float

    @classmethod
    def fit(cls, likelihood: RestrictedLikelihood) -> "Reml":
        start = np.zeros(likelihood.size)
        optimum = newton.maximise(likelihood.derivatives, start, tolerance=1e-9, longest_step=1.0)
        information, kept = -optimum.hessian, 0.0
        if optimum.converged:
            complete = likelihood.complete_information(optimum.x)
            kept = linalg.eigh(information, complete, eigvals_only=True)[0]
        if kept < 1e-6:
            raise ConvergenceError(f"The imputation model did not converge. {REMEDY}")
        last_step = np.linalg.solve(information, likelihood.evaluate(optimum.x[None])[1][0])
        return cls(likelihood, optimum.x - last_step, information, float(max(1 - kept, 0)))

    @cached_property
    def parameters(self) -> Parameters:
        """The estimates, as a batch of one."""
        return self._parameters(self.x[None], self.likelihood.evaluate(self.x[None])[2])

    def _parameters(self, x: Array, beta: Array) -> Parameters:
        return Parameters(self.likelihood.coefficients(beta), self.likelihood.covariances(x))

    def without(self, subjects: Indices) -> tuple[Parameters, Mask]:
        """A refit without each of `subjects`, by BFGS on all at once, and which of them failed."""
        first = np.linalg.inv(self.information)
        x, inverse = np.tile(self.x, (len(subjects), 1)), np.tile(first, (len(subjects), 1, 1))
        value, gradient, beta = self.likelihood.evaluate(x, subjects)
        length = np.ones(len(x))
        for _ in range(_MOST_ROUNDS):
            unfinished = ~(((gradient @ first) * gradient).sum(axis=1) < _CONVERGED)
            if not len(active := np.flatnonzero(unfinished & (length > 1e-9))):
                break
            step = -(inverse[active] @ gradient[active, :, None])[..., 0]
            step *= (length[active] / np.maximum(np.abs(step).max(axis=1), 1))[:, None]
            tried = self._try(x[active] + step, subjects[active])
            promised = 1e-4 * (gradient[active] * step).sum(axis=1)
            better = tried[0] <= value[active] + promised + _ROUNDING
            length[active], moved = np.where(better, 1, length[active] / 2), active[better]
            inverse[moved] = _bfgs(inverse[moved], step[better], tried[1][better] - gradient[moved])
            x[moved] += step[better]
            value[moved], gradient[moved], beta[moved] = (part[better] for part in tried)
        return self._parameters(x, beta), unfinished

    def _try(self, x: Array, subjects: Indices) -> tuple[Array, ...]:
        """Evaluate a batch of refits, so that a singular matrix fails only its own refit."""
        try:
            with np.errstate(all="ignore"):
                value, gradient, beta = self.likelihood.evaluate(x, subjects)
            return np.where(np.isfinite(value), value, np.inf), gradient, beta
        except np.linalg.LinAlgError:
            if len(x) == 1:
                return np.full(1, np.inf), x, self.likelihood.ols.coef[None]
        each = (self._try(x[run], subjects[run]) for run in runs(len(x), 1))
        return tuple(map(np.concatenate, zip(*each, strict=True)))


def _bfgs(inverse: Array, step: Array, change: Array) -> Array:
    """Update a batch of inverse Hessians, except where the step showed no positive curvature."""
    curvature = (step * change).sum(axis=1)
    scaled = step / np.where(curvature > 0, curvature, np.inf)[:, None]
    image = (inverse @ change[..., None])[..., 0]
    half = (curvature + (image * change).sum(axis=1))[:, None] * scaled / 2 - image
    update = half[:, :, None] * scaled[:, None]
    return inverse + update + update.mT
