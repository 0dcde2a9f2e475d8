"""Draw the donors of nearest-neighbour imputation (Hsu et al., section 2.3).

An imputation's random numbers depend on the seed and its own number alone. Every rho reuses
them, so each imputed value falls, or stays, as rho rises.
"""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.imputation.cells import Cells
from isnipy.replicates import stream

_STREAM = 0


@dataclass(frozen=True, eq=False)
class Resample:
    """One imputation's random numbers.

    `pool` holds the observed rows of the bootstrap sample, sorted by cell and outcome; a cell's
    part begins at `start` and has `size` entries. `cell`, `uniform` and `fell_back` have one
    entry a missing row. `shift` is the noise on Fisher's scale.
    """

    pool: Indices
    start: Indices
    size: Indices
    cell: Indices
    uniform: Array
    fell_back: Mask
    shift: float

    def donors(self, rho: Array) -> Indices:
        """The row that gives its outcome to each missing row: (values of rho, missing rows)."""
        with np.errstate(divide="ignore"):
            drawn = np.tanh(np.arctanh(rho) + self.shift)[:, None]
        count = np.maximum(1, np.ceil(self.size * (1 - np.abs(drawn)) - 1e-9)).astype(np.intp)
        first = self.start + (drawn < 0) * (self.size - count)
        within = (self.uniform * count.take(self.cell, axis=1)).astype(np.intp)
        return self.pool.take(first.take(self.cell, axis=1) + within)


@dataclass(frozen=True, eq=False)
class Neighbours:
    """`rows` are the observed rows sorted by cell and outcome, and `row_cell` their cells.

    `recipient_cell` is the cell from which each missing row takes its donors. `key` tells apart
    the random numbers of the levels of `by`.
    """

    rows: Indices
    row_cell: Indices
    recipient_cell: Indices
    seed: int
    key: tuple[int, ...]

    @classmethod
    def of(
        cls, y: Array, cells: Cells, seed: int, within: Mask, key: tuple[int, ...]
    ) -> "Neighbours":
        """`within` marks the rows of some whole cells."""
        missing, rows = np.isnan(y) & within, np.flatnonzero(~np.isnan(y) & within)
        rows = rows[np.lexsort((y[rows], cells.of_row[rows]))]
        renumbered = np.cumsum(np.bincount(cells.of_row[rows]) > 0) - 1
        recipient_cell = renumbered[cells.lender[cells.of_row[missing]]]
        return cls(rows, renumbered[cells.of_row[rows]], recipient_cell, seed, key)

    def resample(self, imputation: int) -> Resample:
        rng = stream(self.seed, _STREAM, imputation, *self.key)
        observed, missing = len(self.rows), len(self.recipient_cell)
        n = observed + missing
        copies = np.bincount(rng.integers(n, size=n), minlength=n)[:observed]
        left_out = np.bincount(self.row_cell, copies) == 0
        copies[left_out[self.row_cell]] = 1  # such a cell falls back on its original rows
        size = np.bincount(self.row_cell, copies).astype(np.intp)
        return Resample(
            pool=np.repeat(self.rows, copies),
            start=np.cumsum(size) - size,
            size=size,
            cell=self.recipient_cell,
            uniform=rng.random(missing),
            fell_back=left_out[self.recipient_cell],
            shift=rng.standard_normal() / np.sqrt(n - 3),
        )
