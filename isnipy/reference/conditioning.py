"""A batch of normal distributions, each conditioned on many patterns of known visits."""

from dataclasses import dataclass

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
        """Complete (batch, subjects, visits) by conditional means or, given `noise`, by draws.

        A draw is an unconditional one, plus the conditional mean of what it misses the known
        values by. `noise` is standard normal, and the unknown `residuals` need only be finite.
        """
        inverses = self.inverses(covariances)[0] if inverses is None else inverses
        roots, filled = np.linalg.cholesky(covariances).mT, residuals.copy()
        for k in np.flatnonzero(~self.known.all(axis=1)):
            members, known, matrix = self.members[k], self.known[k], self.matrix[k]
            free = 0.0 if noise is None else noise[:, members] @ roots[matrix]
            misses = (residuals[:, members] - free) * known
            filled[:, members] = free + misses @ (inverses[k] @ covariances[matrix])
        return filled
