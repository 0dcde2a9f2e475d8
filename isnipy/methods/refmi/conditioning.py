"""A batch of normal distributions, each conditioned on many patterns of known visits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isnipy.arrays import Array, Indices, Mask, row_codes


@dataclass(frozen=True, eq=False)
class Patterns:
    """Subjects who share their known visits and their covariance matrix.

    `code` is each subject's pattern. `known` is (patterns, visits), and `matrix` says which
    covariance a pattern has. Covariances come as (matrices, batch, visits, visits).
    """

    code: Indices
    known: Mask
    matrix: Indices
    members: tuple[Indices, ...]

    @classmethod
    def of(cls, known: Mask, matrix: Indices) -> "Patterns":
        first, code = row_codes(np.column_stack([known, matrix]))
        members = tuple(np.flatnonzero(code == k) for k in range(len(first)))
        return cls(code, known[first], matrix[first], members)

    @property
    def unknown_values(self) -> int:
        return int((~self.known).sum(axis=1)[self.code].sum())

    @cached_property
    def _gaps(self) -> list[tuple[int, Indices, Indices]]:
        """Each incomplete pattern, its unknown visits, and their places among all the unknown."""
        unknown = ~self.known[self.code]
        places = unknown.cumsum().reshape(unknown.shape) - 1
        return [
            (k, np.flatnonzero(~known), places[self.members[k]][:, ~known])
            for k, known in enumerate(self.known)
            if not known.all()
        ]

    def inverses(self, covariances: Array) -> tuple[Array, Array]:
        """Each pattern's inverse covariance, padded with zeros, and its log determinant.

        Only the full matrices are inverted. Sweeping a visit out is then an update of rank one.
        """
        inverses = np.linalg.inv(covariances)[self.matrix]
        log_determinants = np.linalg.slogdet(covariances)[1][self.matrix]
        for visit, unknown in enumerate(~self.known.T):
            row = inverses[unknown, :, visit]
            pivot = row[..., visit]
            inverses[unknown] -= np.einsum("kba,kbc->kbac", row, row / pivot[..., None])
            log_determinants[unknown] += np.log(pivot)
        return inverses, log_determinants

    def fill(
        self,
        covariances: Array,
        residuals: Array,
        noise: Array | None = None,
        inverses: Array | None = None,
    ) -> Array:
        """Fill in the unknown values, (batch, subjects, visits), by conditional means or draws.

        For draws, `noise` is standard normal, (batch, unknown values). The unknown `residuals`
        need only be finite.
        """
        inverses = self.inverses(covariances)[0] if inverses is None else inverses
        for k, unknown, places in self._gaps:
            members, across = self.members[k], covariances[self.matrix[k]][..., unknown]
            slopes = inverses[k] @ across * self.known[k, :, None]
            values = residuals[:, members] @ slopes
            if noise is not None:
                left = across[:, unknown] - across.mT @ slopes
                values += noise[:, places] @ np.linalg.cholesky(left).mT
            residuals[:, members[:, None], unknown] = values
        return residuals
