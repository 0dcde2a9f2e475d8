"""Covariance structures over planned visits, from random effects, and by group.

Most are ``Z @ core @ Z.T + residual * I``. For a mixed model Z holds the random effects'
predictors. For a marginal model it picks a subject's visits out of the planned ones.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from isnipy.arrays import Array, Indices, block_diagonal, row_codes
from isnipy.models.basis import whitening
from isnipy.models.batches import gather, times
from isnipy.models.correlation import Correlation
from isnipy.models.estimates import Reported
from isnipy.models.stacked import Loaded, Stacked

_SCATTERED = 8  # the number of pseudo-random starting values, tried after the systematic ones
_ZERO_SD = 1e-4  # an SD below this share of the outcome's is taken as zero

Covariance = Callable[[Indices], Stacked]
"""A structure at given parameters: from the codes of each pattern's rows to their matrices."""
Residuals = tuple[Indices, Array, Array]
"""Some subjects' codes and residuals, both (n, k), and their weights."""


class Structure(ABC):
    """A covariance structure, whose parameters refer to an outcome scaled to unit variance.

    `code` labels each row with what its covariances depend on, such as its visit; -1 is padding.
    Subjects of different `group` are never put in one batch. `width` is the number of array
    elements that a row needs as working memory.
    """

    names: tuple[str, ...]
    code: Indices
    width: int
    group: Indices | None = None

    @abstractmethod
    def at(self, parameters: Array) -> Covariance:
        """The structure at these parameters; `LinAlgError` if they give no covariance matrix."""

    @abstractmethod
    def starts(self, residuals: Sequence[Residuals]) -> Iterator[Array]:
        """Starting values, best first."""

    @abstractmethod
    def report(self, parameters: Array, scale: float) -> Reported:
        """The named parameters, for an outcome that was divided by `scale`."""

    def sas_curvature(self, parameters: Array) -> Array | None:
        """For each of SAS's parameters, its second derivative by ours divided by its first.

        Kenward and Roger's correction depends on the parameterisation, and follows SAS's here.
        None means that the covariance matrix is linear in SAS's parameters.
        """
        return None


def sigma_names(count: int, numbered: bool) -> list[str]:
    return [f"sigma{i + 1}" for i in range(count)] if numbered else ["sigma"]


def loaded(loadings: Array, *parts: Any) -> Covariance:
    """A covariance of the form ``Z @ core @ Z.T``, in which row i of Z is ``loadings[code[i]]``.

    `parts` are the other arguments of `Loaded`.
    """
    return lambda codes: Loaded(gather(loadings, codes), codes >= 0, *parts)


class VisitCovariance(Structure):
    """A correlation structure, with one SD or one for each visit."""

    def __init__(self, correlation: Correlation, position: Indices, heteroscedastic: bool) -> None:
        visits = correlation.visits
        self.correlation = correlation
        self.loadings, self.code, self.width = np.eye(visits), position, visits
        self.sd_of = np.eye(visits) if heteroscedastic else np.ones((1, visits))  # (SDs, visits)
        self.names = (*sigma_names(visits, heteroscedastic), *correlation.names())

    def _split(self, parameters: Array) -> tuple[Array, Array]:
        return parameters[: len(self.sd_of)] @ self.sd_of, parameters[len(self.sd_of) :]

    def core(self, parameters: Array) -> tuple[Array, Array]:
        """The covariance of all visits, and its derivatives."""
        sd, rho = self._split(parameters)
        matrix = self.correlation.matrix(rho)
        if (sd <= 0).any():
            raise np.linalg.LinAlgError
        np.linalg.cholesky(matrix)  # raises the same error unless it is positive definite
        one_side = self.sd_of[:, :, None] * sd * matrix
        by_rho = np.outer(sd, sd) * self.correlation.derivatives(rho)
        return np.outer(sd, sd) * matrix, np.concatenate([one_side + one_side.mT, by_rho])

    def at(self, parameters: Array) -> Covariance:
        return loaded(self.loadings, *self.core(parameters), partial(self.curvature, parameters))

    def curvature(self, parameters: Array, by_core: Array, by_residual: float) -> Array:
        sd, rho = self._split(parameters)
        weights = by_core + by_core.T
        sds = self.sd_of @ (weights * self.correlation.matrix(rho)) @ self.sd_of.T
        mixed = (weights * self.correlation.derivatives(rho)) @ sd @ self.sd_of.T
        rhos = self.correlation.curvature(rho, by_core * np.outer(sd, sd))
        return np.block([[sds, mixed.T], [mixed, rhos]])

    def starts(self, residuals: Sequence[Residuals]) -> Iterator[Array]:
        products, counts = np.zeros((2, self.width, self.width))
        for codes, values, weights in residuals:
            Z = gather(self.loadings, codes)
            by_visit, present = times(Z.mT, values), Z.sum(axis=1)
            products += by_visit.T * weights @ by_visit
            counts += present.T * weights @ present
        variances = self.sd_of @ np.diag(products) / np.maximum(self.sd_of @ np.diag(counts), 1e-9)
        sigmas = np.sqrt(np.maximum(variances, 1e-12))
        sd = sigmas @ self.sd_of
        rho = np.clip(self.correlation.guess(products / np.outer(sd, sd), counts), -0.98, 0.98)
        while np.linalg.eigvalsh(self.correlation.matrix(rho))[0] < 0.005:
            rho = 0.9 * rho
        yield np.concatenate([sigmas, rho])
        lag, ones = self.correlation.lag, np.ones_like(counts)
        shapes = [0.7 * ones, 0.6**lag, 0.01 * ones]
        if len(rho) > 1:  # there may be several maxima; a fixed seed keeps fits repeatable
            draws = np.random.default_rng(0).normal(size=(_SCATTERED, len(lag), len(lag) + 6))
            shapes += [np.corrcoef(draw + draw.mean(axis=0) * len(lag) ** 0.5) for draw in draws]
        for shape in shapes:
            yield np.concatenate([sigmas, self.correlation.guess(shape, ones)])

    def report(self, parameters: Array, scale: float) -> Reported:
        units = np.where(np.arange(len(parameters)) < len(self.sd_of), scale, 1.0)
        return Reported(parameters * units, np.diag(units))

    def sas_curvature(self, parameters: Array) -> Array | None:
        # SAS's parameters are variances where ours are SDs.
        if self.correlation.in_covariances(len(self.sd_of) > 1):
            return None
        sds = parameters[: len(self.sd_of)]
        return np.append(1 / sds, np.zeros(len(parameters) - len(sds)))


class RandomEffects(Structure):
    """Correlated random effects and independent residuals.

    The parameters are the Cholesky factor for whitened predictors and the log residual SD.
    A singular covariance is then an ordinary point, which Newton's method reaches exactly.
    """

    def __init__(self, Z: Array) -> None:
        self.size = self.width = size = Z.shape[1]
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

    def core(self, parameters: Array) -> tuple[Array, Array]:
        factor, (rows, columns) = self._factor(parameters), self.lower
        one_side = np.zeros((len(parameters), self.size, self.size))
        one_side[np.arange(len(rows)), rows] = factor.T[columns]
        return factor @ factor.T, one_side + one_side.mT

    def at(self, parameters: Array) -> Covariance:
        residual, second_derivatives = (
            float(np.exp(2 * parameters[-1])),
            partial(self.curvature, parameters),
        )
        by_residual = 2 * residual * np.eye(len(parameters))[-1]
        return loaded(
            self.loadings, *self.core(parameters), second_derivatives, residual, by_residual
        )

    def curvature(self, parameters: Array, by_core: Array, by_residual: float) -> Array:
        rows, columns = self.lower
        factors = (by_core + by_core.T)[np.ix_(rows, rows)] * np.equal.outer(columns, columns)
        return block_diagonal(factors, 4 * by_residual * np.exp(2 * parameters[-1:, None]))

    def starts(self, residuals: Sequence[Residuals]) -> Iterator[Array]:
        for first, others, residual in ((0.7, 0.25, 0.65), (0.9, 0.7, 0.2), (0.1, 0.1, 1.0)):
            factor = np.diag([first] + [others] * (self.size - 1))
            yield np.append(factor[self.lower], np.log(residual))

    def effects_covariance(self, parameters: Array, scale: float) -> Array:
        """The random effects' covariance in the data's units."""
        factor = scale * self.transform @ self._factor(parameters)
        return factor @ factor.T

    def report(self, parameters: Array, scale: float) -> Reported:
        covariance = self.effects_covariance(parameters, scale)
        by_parameter = self.transform @ self.core(parameters)[1] @ self.transform.T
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


class ByGroup(Structure):
    """One structure, with parameters of its own in each group of subjects."""

    def __init__(self, inner: Structure, group: Indices, levels: Sequence[str]) -> None:
        self.inner, self.group, self.width, self.count = inner, group, inner.width, len(levels)
        self.size, self.codes = len(inner.names), inner.code.max() + 1
        self.code = group * self.codes + inner.code
        self.names = tuple(f"{name}[{level}]" for level in levels for name in inner.names)

    def _inner_codes(self, codes: Indices) -> tuple[int, Indices]:
        return codes.max() // self.codes, np.where(codes < 0, -1, codes % self.codes)

    def at(self, parameters: Array) -> Covariance:
        covariances = [self.inner.at(own) for own in np.split(parameters, self.count)]

        def stacked(codes: Indices) -> Stacked:
            group, inner = self._inner_codes(codes)
            found = covariances[group](inner)
            found.columns = slice(group * self.size, (group + 1) * self.size)
            return found

        return stacked

    def starts(self, residuals: Sequence[Residuals]) -> Iterator[Array]:
        own: list[list[Residuals]] = [[] for _ in range(self.count)]
        for codes, values, weights in residuals:
            group, inner = self._inner_codes(codes)
            own[group].append((inner, values, weights))
        return map(np.concatenate, zip(*map(self.inner.starts, own), strict=True))

    def report(self, parameters: Array, scale: float) -> Reported:
        parts = [self.inner.report(own, scale) for own in np.split(parameters, self.count)]
        jacobian = block_diagonal(*(part.jacobian for part in parts))
        return Reported(np.concatenate([part.estimates for part in parts]), jacobian)

    def sas_curvature(self, parameters: Array) -> Array | None:
        parts = [self.inner.sas_curvature(own) for own in np.split(parameters, self.count)]
        return None if parts[0] is None else np.ravel(np.array(parts))
