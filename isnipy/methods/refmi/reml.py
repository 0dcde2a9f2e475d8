"""REML for unstructured covariances from cross-products, so that a batch of refits is cheap.

With Z = [X y], everything follows from M, the sum over subjects of Z'WZ, where W is a subject's
inverse covariance. M is linear in each pattern's W, and leaving a subject out subtracts one term.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from isnipy.arrays import Array, Indices, Mask
from isnipy.errors import ConvergenceError
from isnipy.methods.refmi.conditioning import Patterns
from isnipy.methods.refmi.moments import MomentSums
from isnipy.models import newton
from isnipy.models.bfgs import InverseHessians
from isnipy.models.least_squares import LeastSquares

REMEDY = (
    "An unstructured covariance needs enough subjects at every visit, and no visit whose outcome "
    "the others determine. Use fewer visits or predictors."
)
# Sizes of a batch's largest array.
_CACHED_NUMBERS, _NUMBERS_AT_ONCE, _MOST_NUMBERS = 100_000, 500_000, 4_000_000
_MOST_ROUNDS = 300
_CONVERGED = 1e-14  # the squared distance to the optimum, in standard errors
_ROUNDING = 1e-7  # a rise in the objective this small is rounding error
_STEP = 1e-5
_MANY_PARAMETERS = 20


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
        self.lower = np.tril_indices(y.shape[1])
        self.size = len(self.subjects) * len(self.lower[0])
        self.moments = MomentSums(X, ols.root, self.Z[..., -1], self.patterns)
        # How many draws to handle at once. Each batch has a random stream, so seeds depend on this.
        by_pattern = known.size * y.shape[1]
        largest = max(by_pattern, width**2, self.size**2, y.size)
        self.batch = int(np.clip(_NUMBERS_AT_ONCE // largest, 8, 250))
        # And how many fits: few enough for the cache, but enough to share a pass over `moments`.
        largest = max(by_pattern, width**2)
        fewest = np.clip(_MOST_NUMBERS // largest, 8, 32)
        self.batch_of_fits = int(np.clip(_CACHED_NUMBERS // largest, fewest, 250))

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
        spread, log_information = _inverses(M[:, :-1, :-1])
        beta = (spread @ M[:, :-1, -1:])[..., 0]
        squares = M[:, -1, -1] - (beta * M[:, -1, :-1]).sum(axis=1)
        value = (counts * log_determinants).sum(axis=0) + log_information + squares

        E = self.moments.residual_products(beta, spread)
        if left_out is not None:
            X, residuals = Z[..., :-1], Z[..., -1:] - Z[..., :-1] @ beta[..., None]
            E[own] -= X @ spread @ X.mT + residuals * residuals.mT
        excess, diagonal = W @ E, np.arange(W.shape[-1])
        excess[..., diagonal, diagonal] -= counts[..., None]
        by_pattern = excess @ W
        by_matrix = np.tensordot(np.eye(len(self.guess))[:, self.patterns.matrix], by_pattern, 1)
        by_matrix = -(by_matrix + by_matrix.mT) / 2
        guess, factors = self.guess[:, None], self._factors(x)
        by_entry = (guess.mT @ by_matrix @ guess @ factors)[..., *self.lower]
        by_entry *= np.where(np.equal(*self.lower), factors[..., *self.lower], 1)
        gradient = by_entry.swapaxes(0, 1).reshape(x.shape)
        return value / 2, gradient, beta

    def derivatives(self, x: Array) -> newton.Derivatives:
        """The log-likelihood, its gradient, and its Hessian by finite differences."""
        steps = _STEP * np.eye(self.size)
        points = x + np.vstack([0 * x, steps, -steps])
        parts = [self.evaluate(points[run]) for run in runs(len(points), self.batch_of_fits)]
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


def _inverses(matrices: Array) -> tuple[Array, Array]:
    """Each symmetric matrix's inverse and log determinant; the latter is infinite on failure."""
    roots, log_determinants = np.zeros(matrices.shape), np.full(len(matrices), np.inf)
    for index, matrix in enumerate(matrices):
        factor, failed = linalg.lapack.dpotrf(matrix, lower=True)
        if not failed:
            roots[index] = linalg.lapack.dtrtri(factor, lower=True)[0]
    usable = roots[:, 0, 0] > 0
    log_determinants[usable] = -2 * np.log(roots.diagonal(axis1=1, axis2=2)[usable]).sum(axis=1)
    return roots.mT @ roots, log_determinants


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
        start = _start(likelihood)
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
        start = np.tile(self.x, (len(subjects), 1))
        x, beta, failed = _descend(self.likelihood, start, self._inverse_information, subjects)
        return self._parameters(x, beta), failed

    @cached_property
    def _inverse_information(self) -> Array:
        return np.linalg.inv(self.information)


def _start(likelihood: RestrictedLikelihood) -> Array:
    """A start for Newton's method. With many parameters BFGS finds it, as Hessians are costly."""
    guess = np.zeros(likelihood.size)
    if likelihood.size < _MANY_PARAMETERS:
        return guess
    inverse = np.linalg.inv(likelihood.complete_information(guess))
    x, _, failed = _descend(likelihood, guess[None], inverse, None)
    return guess if failed[0] else x[0]


def _descend(
    likelihood: RestrictedLikelihood, start: Array, first: Array, left_out: Indices | None
) -> tuple[Array, Array, Mask]:
    """Minimise from each row of `start` by BFGS, where `first` estimates the inverse Hessian.

    Returns the parameters, beta, and which of the searches failed.
    """
    x, inverse = start.copy(), InverseHessians(first)
    value, gradient, beta = _try(likelihood, x, left_out)
    length = np.ones(len(x))
    for _ in range(_MOST_ROUNDS):
        unfinished = ~(((gradient @ first) * gradient).sum(axis=1) < _CONVERGED) | np.isinf(value)
        if not len(active := np.flatnonzero(unfinished & (length > 1e-9))):
            break
        step = -inverse.times(gradient)[active]
        step *= (length[active] / np.maximum(np.abs(step).max(axis=1), 1))[:, None]
        tried = _try(likelihood, x[active] + step, None if left_out is None else left_out[active])
        promised = 1e-4 * (gradient[active] * step).sum(axis=1)
        better = np.isfinite(tried[0]) & (tried[0] <= value[active] + promised + _ROUNDING)
        length[active], moved = np.where(better, 1, length[active] / 2), active[better]
        steps, changes = np.zeros((2, *x.shape))
        steps[moved], changes[moved] = step[better], tried[1][better] - gradient[moved]
        inverse.update(steps, changes)
        x += steps
        value[moved], gradient[moved], beta[moved] = (part[better] for part in tried)
    return x, beta, unfinished


def _try(likelihood: RestrictedLikelihood, x: Array, left_out: Indices | None) -> tuple[Array, ...]:
    """Evaluate a batch of fits, so that a singular matrix fails only its own fit."""
    try:
        with np.errstate(all="ignore"):
            value, gradient, beta = likelihood.evaluate(x, left_out)
        return np.where(np.isfinite(value), value, np.inf), gradient, beta
    except np.linalg.LinAlgError:
        if len(x) == 1:
            return np.full(1, np.inf), np.zeros_like(x), np.zeros((1, len(likelihood.ols.coef)))
    each = (
        _try(likelihood, x[run], None if left_out is None else left_out[run])
        for run in runs(len(x), 1)
    )
    return tuple(map(np.concatenate, zip(*each, strict=True)))
