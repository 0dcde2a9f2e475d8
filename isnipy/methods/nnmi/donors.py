"""Draw the donors of nearest-neighbour imputation (Hsu et al., section 2.3).

An imputation's random numbers depend on the seed and its own number alone. Every rho reuses
them, so each imputed value falls, or stays, as rho rises.

In the paper a donor gives its value, and with it the part that its own covariates explain. By
default it gives its residual instead, which is added to the recipient's prediction.
"""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.methods.nnmi.cells import Cells
from isnipy.models.basis import whitening
from isnipy.models.least_squares import with_constant
from isnipy.models.lookup import Lookup
from isnipy.parallel import stream
from isnipy.sensitivity.grid import spread

STREAM = 0
_MOST_VALUES = 5_000  # distinct outcomes to round to; more would only slow the search


def drawn_rho(rho: Array, shift: float) -> Array:
    """A column of correlations, with noise on Fisher's scale."""
    with np.errstate(divide="ignore"):
        return np.tanh(np.arctanh(rho) + shift)[:, None]


class Predictions:
    """The regression of one stratum's outcomes, which each bootstrap sample refits.

    `rows` are observed, and `missing` are the recipients. `nearest` takes numbers to the rows
    whose outcomes are nearest, and `overshoot` is how far predictions lie beyond them all.
    """

    def __init__(self, y: Array, W: Array, rows: Indices, missing: Mask) -> None:
        root = whitening(with_constant(W[rows]))
        self.basis, self.recipients = (with_constant(W[own]) @ root for own in (rows, missing))
        coef = y[rows] @ self.basis / len(rows)
        self.residuals, self.predicted = y[rows] - self.basis @ coef, self.recipients @ coef
        values, first = np.unique(y[rows], return_index=True)
        kept = spread(len(values), _MOST_VALUES)
        midpoints = (values[kept] + values[np.append(kept[1:], -1)]) / 2
        self.nearest = Lookup(midpoints, rows[first[np.append(kept, -1)]])
        self.overshoot = self.predicted - self.predicted.clip(values[0], values[-1])

    def refit(self, copies: Indices) -> tuple[Array, Array]:
        """The residuals and predictions from a bootstrap sample with `copies` of each row.

        A coefficient that the sample cannot estimate keeps its value from the full data.
        """
        weighted = self.basis.T * copies
        gram = weighted @ self.basis + 1e-8 * np.eye(len(weighted))
        step = np.linalg.solve(gram, weighted @ self.residuals)
        return self.residuals - self.basis @ step, self.predicted + self.recipients @ step


@dataclass(frozen=True, eq=False)
class Resample:
    """One imputation's random numbers.

    `pool` holds the observed rows of the bootstrap sample, sorted by cell and outcome; a cell's
    part begins at `start` and has `size` entries. `cell`, `uniform` and `fell_back` have one
    entry for each missing row. `shift` is the noise on Fisher's scale. Where residuals are
    donated, `pool` holds those instead, and `refitted` has the regression and its predictions for
    the missing rows.
    """

    pool: Indices
    start: Indices
    size: Indices
    cell: Indices
    uniform: Array
    fell_back: Mask
    shift: float
    refitted: tuple[Predictions, Array] | None = None

    def donors(self, rho: Array) -> Indices:
        """The row that gives its outcome to each missing row: (values of rho, missing rows)."""
        drawn = drawn_rho(rho, self.shift)
        count = np.maximum(1, np.ceil(self.size * (1 - np.abs(drawn)) - 1e-9)).astype(np.intp)
        first = np.where(drawn < 0, self.start + self.size - count, self.start)
        within = (self.uniform * count.take(self.cell, axis=1)).astype(np.intp)
        given = self.pool.take(first.take(self.cell, axis=1) + within)
        if self.refitted is None:
            return given
        regression, predicted = self.refitted
        return regression.nearest((predicted + given).ravel()).reshape(given.shape)


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The possible donors of one stratum.

    `rows` are the observed rows sorted by cell and outcome, and `row_cell` their cells.
    `recipient_cell` is the cell from which each missing row takes its donors. `key` gives each
    level of `by` its own random numbers.
    """

    rows: Indices
    row_cell: Indices
    recipient_cell: Indices
    seed: int
    key: tuple[int, ...]
    regression: Predictions | None

    @classmethod
    def of(
        cls, y: Array, W: Array | None, cells: Cells, seed: int, within: Mask, key: tuple[int, ...]
    ) -> "Neighbours":
        """`within` marks the rows of some whole cells. Without `W`, values are donated."""
        missing, rows = np.isnan(y) & within, np.flatnonzero(~np.isnan(y) & within)
        source = cells.lender[cells.of_row]
        rows = rows[np.lexsort((y[rows], source[rows]))]
        renumbered = np.cumsum(np.bincount(source[rows]) > 0) - 1
        recipient_cell = renumbered[source[missing]]
        regression = None if W is None else Predictions(y, W, rows, missing)
        return cls(rows, renumbered[source[rows]], recipient_cell, seed, key, regression)

    def resample(self, imputation: int) -> Resample:
        rng = stream(self.seed, STREAM, imputation, *self.key)
        observed, missing = len(self.rows), len(self.recipient_cell)
        n = observed + missing
        copies = np.bincount(rng.integers(n, size=n), minlength=n)[:observed]
        left_out = np.bincount(self.row_cell, copies) == 0
        copies[left_out[self.row_cell]] = 1  # such a cell falls back on its original rows
        size = np.bincount(self.row_cell, copies).astype(np.intp)
        if self.regression is None:
            pool, refitted = np.repeat(self.rows, copies), None
        else:
            residuals, predicted = self.regression.refit(copies)
            pool, refitted = np.repeat(residuals, copies), (self.regression, predicted)
            # Sort within cells in one call, by offsetting each cell beyond the one before.
            offsets = (2 * np.ptp(residuals) * np.arange(len(size))).repeat(size)
            pool = np.sort(pool + offsets) - offsets
        return Resample(
            pool=pool,
            refitted=refitted,
            start=np.cumsum(size) - size,
            size=size,
            cell=self.recipient_cell,
            uniform=rng.random(missing),
            fell_back=left_out[self.recipient_cell],
            shift=rng.standard_normal() / np.sqrt(n - 3),
        )
