"""Correlation structures over planned visits. To add one, write a class and list it below."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from isnipy.arrays import Array, Indices


class Correlation(ABC):
    """A correlation matrix over `visits` positions, as a function of its parameters."""

    needs_positions = True

    def __init__(self, visits: int, places: Sequence[int] = ()) -> None:
        """Lags are differences of the visits' `places`, which by default are 0, 1, 2, ..."""
        self.visits, at = visits, np.array(places or range(visits))
        self.lag = np.abs(np.subtract.outer(at, at))

    @abstractmethod
    def names(self) -> list[str]: ...

    @abstractmethod
    def matrix(self, rho: Array) -> Array: ...

    @abstractmethod
    def derivatives(self, rho: Array) -> Array:
        """The matrix's derivatives, as (parameters, visits, visits)."""

    def curvature(self, rho: Array, weights: Array) -> Array:
        """The second derivatives of ``(weights * matrix).sum()``."""
        return np.zeros((len(rho), len(rho)))

    def in_covariances(self, heteroscedastic: bool) -> bool:
        """Whether SAS writes this structure in variances and covariances, not in correlations."""
        return False

    @abstractmethod
    def guess(self, products: Array, counts: Array) -> Array:
        """Starting values from the sums and counts of standardised residuals' products."""


class _Linear(Correlation):
    """A structure in which each entry off the diagonal is one of the parameters."""

    @abstractmethod
    def layout(self) -> Indices:
        """The parameter in each entry, counted from 1, with 0 on the diagonal."""

    def in_covariances(self, heteroscedastic: bool) -> bool:
        return not heteroscedastic

    def matrix(self, rho: Array) -> Array:
        return np.concatenate([[1.0], rho])[self.layout()]

    def derivatives(self, rho: Array) -> Array:
        return (self.layout() == np.arange(1, len(rho) + 1)[:, None, None]).astype(float)

    def guess(self, products: Array, counts: Array) -> Array:
        layout = self.layout().ravel()
        sums, sizes = (np.bincount(layout, part.ravel())[1:] for part in (products, counts))
        return sums / np.where(sizes > 0, sizes, 1)


class CompoundSymmetry(_Linear):
    needs_positions = False

    def names(self) -> list[str]:
        return ["rho"]

    def layout(self) -> Indices:
        return np.minimum(self.lag, 1)


class Toeplitz(_Linear):
    def names(self) -> list[str]:
        return [f"rho{lag}" for lag in np.unique(self.lag)[1:]]

    def layout(self) -> Indices:
        return np.searchsorted(np.unique(self.lag), self.lag)


class Unstructured(_Linear):
    def in_covariances(self, heteroscedastic: bool) -> bool:
        return True

    def names(self) -> list[str]:
        return [f"cor({i},{j})" for i, j in combinations(range(1, self.visits + 1), 2)]

    def layout(self) -> Indices:
        above = np.subtract.outer(np.arange(self.visits), np.arange(self.visits)) < 0
        upper = np.cumsum(above).reshape(above.shape) * above
        return upper + upper.T


class Autoregressive(Correlation):
    def names(self) -> list[str]:
        return ["rho"]

    def matrix(self, rho: Array) -> Array:
        return rho[0] ** self.lag

    def derivatives(self, rho: Array) -> Array:
        return (self.lag * rho[0] ** np.maximum(self.lag - 1, 0))[None]

    def curvature(self, rho: Array, weights: Array) -> Array:
        second = self.lag * (self.lag - 1) * rho[0] ** np.maximum(self.lag - 2, 0)
        return np.array([[(weights * second).sum()]])

    def guess(self, products: Array, counts: Array) -> Array:
        pairs = counts[self.lag == 1].sum()
        return np.array([products[self.lag == 1].sum() / pairs if pairs else 0.5])


class Antedependence(Correlation):
    """Each correlation is the product of those between the consecutive visits that it spans."""

    def names(self) -> list[str]:
        return [f"rho{step}" for step in range(1, self.visits)]

    def matrix(self, rho: Array) -> Array:
        upper = np.where(np.tri(self.visits, dtype=bool), 1.0, np.append(1.0, rho)).cumprod(axis=1)
        return upper * upper.T

    def derivatives(self, rho: Array) -> Array:
        upper = np.triu(self.matrix(rho))
        half = upper.T[:-1, :, None] * upper[1:, None, :]
        return half + half.mT

    def curvature(self, rho: Array, weights: Array) -> Array:
        upper = np.triu(self.matrix(rho))
        half = (upper.T[:-1] @ (weights + weights.T) @ upper.T[:, 1:]) * upper[1:, :-1]
        return half + half.T

    def guess(self, products: Array, counts: Array) -> Array:
        return np.diag(products, 1) / np.maximum(np.diag(counts, 1), 1e-9)


CORRELATIONS: dict[str, type[Correlation]] = {
    "CS": CompoundSymmetry,
    "AR1": Autoregressive,
    "TOEP": Toeplitz,
    "UN": Unstructured,
    "ANTE": Antedependence,
}
