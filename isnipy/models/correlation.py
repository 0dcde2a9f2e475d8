"""Correlation structures over planned visits. To add one, write a class and list it below."""

from abc import ABC, abstractmethod
from itertools import combinations

import numpy as np

from isnipy.arrays import Array, Indices


class Correlation(ABC):
    """A correlation matrix over `visits` positions, as a function of its parameters."""

    needs_positions = True

    def __init__(self, visits: int) -> None:
        self.visits = visits
        self.lag = np.abs(np.subtract.outer(np.arange(visits), np.arange(visits)))

    @abstractmethod
    def names(self) -> list[str]: ...

    @abstractmethod
    def matrix(self, rho: Array) -> Array: ...

    @abstractmethod
    def derivatives(self, rho: Array) -> Array:
        """An array (parameters, visits, visits)."""

    def curvature(self, rho: Array, weights: Array) -> Array:
        """The second derivatives of ``(weights * matrix).sum()``."""
        return np.zeros((len(rho), len(rho)))

    @abstractmethod
    def guess(self, products: Array, counts: Array) -> Array:
        """Starting values from the sums and counts of standardised residuals' products."""


class _Linear(Correlation):
    """A structure in which each entry off the diagonal is one of the parameters."""

    @abstractmethod
    def layout(self) -> Indices:
        """The parameter in each entry, counted from 1, with 0 on the diagonal."""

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
        return [f"rho{lag}" for lag in range(1, self.visits)]

    def layout(self) -> Indices:
        return self.lag


class Unstructured(_Linear):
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


CORRELATIONS: dict[str, type[Correlation]] = {
    "CS": CompoundSymmetry,
    "AR1": Autoregressive,
    "TOEP": Toeplitz,
    "UN": Unstructured,
}
