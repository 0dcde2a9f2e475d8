"""Covariance structures, all of the form ``Z @ core @ Z.T + residual * I``.

For a mixed model Z holds the random effects' predictors. For a marginal model it picks a
subject's visits out of the planned ones, and there is no residual.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from isnipy.arrays import Array, Indices, row_codes
from isnipy.models.basis import whitening
from isnipy.models.correlation import Correlation
from isnipy.models.estimates import Reported

_SCATTERED = 8  # further starting values
_ZERO_SD = 1e-4  # as a share of the total SD


@dataclass(frozen=True, eq=False)
class Covariance:
    """A structure at given parameters; the derivatives have the parameter on axis 0."""

    core: Array
    core_derivatives: Array
    residual: float
    residual_derivatives: Array

    def chain(self, by_core: Array, by_residual: Array | float) -> Array:
        """Gradients by the parameters (last axis) from gradients by `core` and `residual`."""
        through_core = np.tensordot(by_core, self.core_derivatives, axes=([-2, -1], [1, 2]))
        return through_core + np.multiply.outer(by_residual, self.residual_derivatives)


class Structure(ABC):
    """Row i of Z is ``loadings[code[i]]``. Parameters refer to an outcome of unit scale."""

    names: tuple[str, ...]
    loadings: Array
    code: Indices

    @abstractmethod
    def at(self, parameters: Array) -> Covariance:
        """Raise `LinAlgError` where the parameters give no covariance matrix."""

    @abstractmethod
    def curvature(self, parameters: Array, by_core: Array, by_residual: float) -> Array:
        """The second derivatives of ``(by_core * core).sum() + by_residual * residual``."""

    @abstractmethod
    def starts(self, products: Array, counts: Array) -> Iterator[Array]:
        """Starting values, best first, given sums over subjects of Z'r r'Z and Z'1 1'Z."""

    @abstractmethod
    def report(self, parameters: Array, scale: float) -> Reported:
        """The named parameters, for an outcome that was divided by `scale`."""


class VisitCovariance(Structure):
    """A correlation structure, with one SD or one for each visit."""

    def __init__(self, correlation: Correlation, position: Indices, heteroscedastic: bool) -> None:
        visits = correlation.visits
        self.correlation = correlation
        self.loadings, self.code = np.eye(visits), position
        self.sd_of = np.eye(visits) if heteroscedastic else np.ones((1, visits))  # (SDs, visits)
        sigmas = [f"sigma{i + 1}" for i in range(visits)] if heteroscedastic else ["sigma"]
        self.names = (*sigmas, *correlation.names())

    def _split(self, parameters: Array) -> tuple[Array, Array]:
        return parameters[: len(self.sd_of)] @ self.sd_of, parameters[len(self.sd_of) :]

    def at(self, parameters: Array) -> Covariance:
        sd, rho = self._split(parameters)
        matrix = self.correlation.matrix(rho)
        np.linalg.cholesky(matrix + np.diag(np.minimum(np.sign(sd) - 1, 0)))
        one_side = self.sd_of[:, :, None] * sd * matrix
        by_rho = np.outer(sd, sd) * self.correlation.derivatives(rho)
        derivatives = np.concatenate([one_side + one_side.mT, by_rho])
        return Covariance(np.outer(sd, sd) * matrix, derivatives, 0.0, np.zeros(len(parameters)))

    def curvature(self, parameters: Array, by_core: Array, by_residual: float) -> Array:
        sd, rho = self._split(parameters)
        weights = by_core + by_core.T
        sds = self.sd_of @ (weights * self.correlation.matrix(rho)) @ self.sd_of.T
        mixed = (weights * self.correlation.derivatives(rho)) @ sd @ self.sd_of.T
        rhos = self.correlation.curvature(rho, by_core * np.outer(sd, sd))
        return np.block([[sds, mixed.T], [mixed, rhos]])

    def starts(self, products: Array, counts: Array) -> Iterator[Array]:
        variances = self.sd_of @ np.diag(products) / np.maximum(self.sd_of @ np.diag(counts), 1e-9)
        sigmas = np.sqrt(np.maximum(variances, 1e-12))
        sd = sigmas @ self.sd_of
        rho = np.clip(self.correlation.guess(products / np.outer(sd, sd), counts), -0.98, 0.98)
        while np.linalg.eigvalsh(self.correlation.matrix(rho))[0] < 0.005:
            rho = 0.9 * rho
        yield np.concatenate([sigmas, rho])
        lag, ones = self.correlation.lag, np.ones_like(counts)
        shapes = [0.7 * ones, 0.6**lag, 0.01 * ones]
        if len(rho) > 1:  # scattered but fixed, for the likelihoods with several modes
            draws = np.random.default_rng(0).normal(size=(_SCATTERED, len(lag), len(lag) + 6))
            shapes += [np.corrcoef(draw + draw.mean(axis=0) * len(lag) ** 0.5) for draw in draws]
        for shape in shapes:
            yield np.concatenate([sigmas, self.correlation.guess(shape, ones)])

    def report(self, parameters: Array, scale: float) -> Reported:
        units = np.where(np.arange(len(parameters)) < len(self.sd_of), scale, 1.0)
        return Reported(parameters * units, np.diag(units))


class RandomEffects(Structure):
    """Correlated random effects and independent residuals.

    The parameters are the Cholesky factor for whitened predictors and the log residual SD.
    A singular covariance is then an ordinary point, which Newton's method reaches exactly.
    """

    def __init__(self, Z: Array) -> None:
        self.size = size = Z.shape[1]
        self.transform = whitening(Z)
        self.spread = np.sqrt((Z**2).mean(axis=0))
        distinct, self.code = row_codes(Z)
        self.loadings = Z[distinct] @ self.transform
        self.lower = np.tril_indices(size)
        sds = [f"sigmav{i + 1}" for i in range(size)] if size > 1 else ["sigmav"]
        rhos = [f"rho{i}{j}" for i, j in combinations(range(1, size + 1), 2)]
        self.names = (*sds, *rhos, "sigmae")

    def _factor(self, parameters: Array) -> Array:
        factor = np.zeros((self.size, self.size))
        factor[self.lower] = parameters[:-1]
        return factor

    def at(self, parameters: Array) -> Covariance:
        factor, (rows, columns) = self._factor(parameters), self.lower
        one_side = np.zeros((len(parameters), self.size, self.size))
        one_side[np.arange(len(rows)), rows] = factor.T[columns]
        residual = float(np.exp(2 * parameters[-1]))
        by_residual = np.append(np.zeros(len(rows)), 2 * residual)
        return Covariance(factor @ factor.T, one_side + one_side.mT, residual, by_residual)

    def curvature(self, parameters: Array, by_core: Array, by_residual: float) -> Array:
        rows, columns = self.lower
        factors = (by_core + by_core.T)[np.ix_(rows, rows)] * np.equal.outer(columns, columns)
        return block_diag(factors, 4 * by_residual * np.exp(2 * parameters[-1]))

    def starts(self, products: Array, counts: Array) -> Iterator[Array]:
        for first, others, residual in ((0.7, 0.25, 0.65), (0.9, 0.7, 0.2), (0.1, 0.1, 1.0)):
            factor = np.diag([first] + [others] * (self.size - 1))
            yield np.append(factor[self.lower], np.log(residual))

    def effects_covariance(self, parameters: Array, scale: float) -> Array:
        """The random effects' covariance in the data's units."""
        factor = scale * self.transform @ self._factor(parameters)
        return factor @ factor.T

    def report(self, parameters: Array, scale: float) -> Reported:
        covariance = self.effects_covariance(parameters, scale)
        by_parameter = self.transform @ self.at(parameters).core_derivatives @ self.transform.T
        by_parameter *= scale**2
        sd = np.sqrt(np.diag(covariance))
        sd[sd * self.spread < _ZERO_SD * scale] = np.nan
        i, j = np.triu_indices(self.size, 1)
        rho = np.clip(covariance[i, j] / (sd[i] * sd[j]), -1, 1)
        by_log_sd = np.diagonal(by_parameter, axis1=1, axis2=2) / (2 * sd**2)
        by_rho = by_parameter[:, i, j] / (sd[i] * sd[j]) - rho * (by_log_sd[:, i] + by_log_sd[:, j])
        if np.linalg.svd(self._factor(parameters), compute_uv=False)[-1] < _ZERO_SD:
            by_rho[:] = np.nan  # the correlations lie on the edge of their range
        residual = np.exp(parameters[-1])
        by_residual = np.eye(len(parameters))[-1] * (residual if residual > _ZERO_SD else np.nan)
        estimates = np.concatenate([np.nan_to_num(sd), rho, [scale * residual]])
        return Reported(estimates, np.vstack([(by_log_sd * sd).T, by_rho.T, scale * by_residual]))
