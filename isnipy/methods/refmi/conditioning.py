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

    @cached_property
    def _sweeps(self) -> tuple[list[tuple[int, Indices]], Indices]:
        """The order in which `inverses` sweeps visits out, and where it then finds each pattern.

        Each step names a visit and the matrices so far from which to sweep it. Its results are
        added after them. Going back from the last visit, patterns share the steps for dropout.
        """
        steps, place, count = [], self.matrix.astype(np.intp), int(self.matrix.max()) + 1
        for visit in np.flatnonzero(~self.known.all(axis=0))[::-1].tolist():
            unknown = ~self.known[:, visit]
            sources, which = np.unique(place[unknown], return_inverse=True)
            steps.append((visit, sources))
            place[unknown] = count + which
            count += len(sources)
        return steps, place

    def inverses(self, covariances: Array) -> tuple[Array, Array]:
        """Each pattern's inverse covariance, padded with zeros, and its log determinant.

        Only the full matrices are inverted. Sweeping a visit out is then an update of rank one.
        """
        (steps, place), count = self._sweeps, int(self.matrix.max()) + 1
        total = count + sum(len(sources) for _, sources in steps)
        inverses = np.empty((total, *covariances.shape[1:]))
        log_determinants = np.empty(inverses.shape[:2])
        inverses[:count] = np.linalg.inv(covariances[:count])
        log_determinants[:count] = np.linalg.slogdet(covariances[:count])[1]
        for visit, sources in steps:
            row, new = inverses[sources, :, visit], slice(count, count + len(sources))
            pivot = row[..., visit]
            update = np.einsum("kba,kbc->kbac", row, row / pivot[..., None])
            np.subtract(inverses[sources], update, out=inverses[new])
            inverses[new, :, visit] = inverses[new, :, :, visit] = 0
            log_determinants[new] = log_determinants[sources] + np.log(pivot)
            count = new.stop
        return inverses[place], log_determinants[place]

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
