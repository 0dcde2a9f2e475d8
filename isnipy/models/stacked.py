"""Covariance matrices V of a stack of patterns, with the sums over V's derivatives that fits need.

Shapes: n subjects, P patterns, k slots, q parameters. V_a is the derivative by parameter a, and
every matrix is zero in the padding.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from isnipy.arrays import Array, Indices
from isnipy.models.batches import summed_products


class Stacked(ABC):
    """One covariance matrix for each pattern, in `matrices`, which is (P, k, k).

    They depend on q of the structure's parameters, which `columns` selects.
    """

    matrices: Array
    columns = slice(None)

    @abstractmethod
    def chain(self, S: Array) -> Array:
        """The sum over patterns of tr(S V_a), as (q,)."""

    @abstractmethod
    def curvature(self, S: Array) -> Array:
        """The sum of tr(S V_ab) for symmetric S, as (q, q)."""

    @abstractmethod
    def paired(self, left: Array, right: Array) -> Array:
        """The sum of tr(left V_a right V_b) for symmetric matrices, as (q, q)."""

    @abstractmethod
    def between(self, left: Array, right: Array, pattern: Indices) -> Array:
        """The sum over subjects of left' V_a right, from (n, k, p) and (n, k, r), as (q, p, r)."""

    def within(self, columns: Array, pattern: Indices) -> Array:
        """As `between`, with the same `columns` on both sides."""
        return self.between(columns, columns, pattern)

    @abstractmethod
    def after(self, rows: Array) -> Array:
        """``rows @ V_a`` for (P, d, k), as (P, q, d, k)."""

    @abstractmethod
    def along(self, direction: Array) -> Array:
        """The derivative of `matrices` in one direction of the parameters."""


class Listed(Stacked):
    """Matrices whose `derivatives` are written out, as (P, q, k, k)."""

    def __init__(
        self, matrices: Array, derivatives: Array, second_derivatives: Callable[[Array], Array]
    ) -> None:
        self.matrices, self.derivatives, self.second_derivatives = (
            matrices,
            derivatives,
            second_derivatives,
        )

    def chain(self, S: Array) -> Array:
        return np.einsum("paij,pij->a", self.derivatives, S)

    def curvature(self, S: Array) -> Array:
        return self.second_derivatives(S)

    def paired(self, left: Array, right: Array) -> Array:
        sandwiches = left[:, None] @ self.derivatives @ right[:, None]
        return np.tensordot(sandwiches, self.derivatives, axes=([0, 2, 3], [0, 2, 3]))

    def between(self, left: Array, right: Array, pattern: Indices) -> Array:
        moved = (own[pattern] @ right for own in self.derivatives.swapaxes(0, 1))
        return np.array([summed_products(left, own) for own in moved])

    def after(self, rows: Array) -> Array:
        return rows[:, None] @ self.derivatives

    def along(self, direction: Array) -> Array:
        return np.tensordot(self.derivatives, direction, axes=(1, 0))


class Loaded(Stacked):
    """Matrices ``Z @ core @ Z.T + residual * I``. Sums are taken in the core's m dimensions.

    `by_core`, (q, m, m), and `by_residual`, (q,), are the derivatives by the parameters. The
    function `second_derivatives` takes S and s to those of ``(S * core).sum() + s * residual``.
    """

    def __init__(
        self,
        Z: Array,
        seen: Array,
        core: Array,
        by_core: Array,
        second_derivatives: Callable[[Array, float], Array],
        residual: float = 0.0,
        by_residual: Array | None = None,
    ) -> None:
        self.Z, self.by_core, self.second_derivatives, self.by_residual = (
            Z,
            by_core,
            second_derivatives,
            by_residual,
        )
        self.identity = seen[:, :, None] * np.eye(seen.shape[1]) if residual else np.zeros(1)
        self.matrices = Z @ core @ Z.mT + residual * self.identity

    def _reduce(self, S: Array) -> tuple[Array, float]:
        in_core = summed_products(self.Z, S @ self.Z)
        return in_core, 0.0 if self.by_residual is None else float(np.vdot(S, self.identity))

    def _through(self, in_core: Array, in_residual: Array | float) -> Array:
        q, m, _ = self.by_core.shape
        total = self.by_core.reshape(q, m * m) @ in_core.reshape(m * m, -1)
        total = total.reshape(q, *in_core.shape[2:])
        if self.by_residual is None:
            return total
        return total + np.multiply.outer(self.by_residual, in_residual)

    def chain(self, S: Array) -> Array:
        return self._through(*self._reduce(S))

    def curvature(self, S: Array) -> Array:
        return self.second_derivatives(*self._reduce(S))

    def paired(self, left: Array, right: Array) -> Array:
        loaded_left, loaded_right = left @ self.Z, right @ self.Z
        total = _paired_traces(self.Z.mT @ loaded_left, self.Z.mT @ loaded_right, self.by_core)
        if self.by_residual is None:
            return total
        with_core = summed_products(loaded_left, loaded_right)
        half = np.outer(self._through(with_core, np.vdot(left, right) / 2), self.by_residual)
        return total + half + half.T

    def between(self, left: Array, right: Array, pattern: Indices) -> Array:
        Z = self.Z.mT.take(pattern, axis=0)
        first, second, (q, m, _), p = Z @ left, Z @ right, self.by_core.shape, left.shape[2]
        plain = 0.0 if self.by_residual is None else summed_products(left, right)
        if m * p <= q * (m + p) or right.shape[2] == 1:
            pairs = first.reshape(len(Z), m * p).T @ second.reshape(len(Z), -1)
            return self._through(pairs.reshape(m, p, m, right.shape[2]).swapaxes(1, 2), plain)
        total = np.array([summed_products(first, own @ second) for own in self.by_core])
        return total + self._through(np.zeros((m, m, 1, 1)), plain)

    def within(self, columns: Array, pattern: Indices) -> Array:
        (q, m, _), (n, _, p) = self.by_core.shape, columns.shape
        if self.by_residual is not None or m * p > 2 * q * (m + p):
            return super().within(columns, pattern)
        # By symmetry, each visit is paired only with itself and the later ones. A visit's row of
        # the core depends on few of the parameters.
        loaded, half = self.Z.mT.take(pattern, axis=0) @ columns, np.zeros((q, p * p))
        for row in range(m):
            pairs = loaded[:, row:].reshape(n, -1).T @ loaded[:, row]
            pairs[:p] /= 2
            slopes = self.by_core[:, row, row:]
            moved = slopes.any(axis=1)
            half[moved] += slopes[moved] @ pairs.reshape(m - row, p * p)
        total = half.reshape(q, p, p)
        return total + total.mT

    def after(self, rows: Array) -> Array:
        total = (rows @ self.Z)[:, None] @ self.by_core @ self.Z.mT[:, None]
        if self.by_residual is None:
            return total
        return total + self.by_residual[:, None, None] * (rows @ self.identity)[:, None]

    def along(self, direction: Array) -> Array:
        total = self.Z @ np.tensordot(direction, self.by_core, 1) @ self.Z.mT
        if self.by_residual is None:
            return total
        return total + direction @ self.by_residual * self.identity


def _paired_traces(left: Array, right: Array, derivatives: Array) -> Array:
    """The sum over patterns of tr(left D_a right D_b), by whichever route is cheaper."""
    count, size = derivatives.shape[:2]
    if size <= max(count, 8):
        kronecker = np.tensordot(left, right, axes=(0, 0)).transpose(1, 2, 0, 3)
        flat = derivatives.reshape(count, size**2)
        return flat @ kronecker.reshape(size**2, size**2) @ flat.T
    sandwiches = np.array([(left @ derivative @ right).sum(axis=0) for derivative in derivatives])
    return np.tensordot(sandwiches, derivatives, axes=([1, 2], [1, 2]))
