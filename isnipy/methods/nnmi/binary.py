"""Impute a binary outcome under Heckman's model, which goes beyond Hsu et al.

A row has the event if a standard normal is below c, and is observed if another, with correlation
rho, is below t. Let p be the probability of the event in an observed row, and q = Phi(t) that of
being observed. Then c solves ``Phi2(c, t; rho) = p q``, and the probability of the event in a
missing row is ``(Phi(c) - p q) / (1 - q)``.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from isnipy.arrays import Array, Indices, Mask
from isnipy.methods.nnmi.donors import STREAM, drawn_rho
from isnipy.models.least_squares import with_constant
from isnipy.models.logistic import LogisticModel
from isnipy.parallel import stream

_EDGE = 1e-12


def bivariate_normal(h: Array, k: Array, r: Array) -> Array:
    """The standard bivariate normal distribution function, by Owen's formula."""
    h, k = (np.where(x == 0, _EDGE, x) for x in (h, k))
    r = r.clip(_EDGE - 1, 1 - _EDGE)
    root = np.sqrt(1 - r**2)
    wedges = special.owens_t(h, (k / h - r) / root) + special.owens_t(k, (h / k - r) / root)
    return (special.ndtr(h) + special.ndtr(k) - (h * k < 0)) / 2 - wedges


@dataclass(frozen=True, eq=False)
class EventDraw:
    """One imputation. The arrays have an entry for each missing row.

    `both` is p q, and `threshold` is t. `shift` is the noise added to rho on Fisher's scale.
    `needed` is the c at which the row's uniform number would just give the event.
    `examples` holds an observed row without the event, and one with it.
    """

    both: Array
    threshold: Array
    needed: Array
    examples: Indices
    shift: float
    fell_back: Mask

    def donors(self, rho: Array) -> Indices:
        """For each rho and missing row, an observed row that has the imputed value."""
        # Phi2 rises with c, so comparing it at `needed` with p q spares solving for c.
        event = (
            bivariate_normal(self.needed, self.threshold, drawn_rho(rho, self.shift)) < self.both
        )
        return np.where(event, self.examples[1], self.examples[0])


@dataclass(frozen=True, eq=False)
class BinaryStratum:
    """One stratum's outcomes and predictors. `sources` are the rows with a 0, and with a 1."""

    y: Array
    W: Array
    sources: tuple[Indices, ...]
    seed: int
    key: tuple[int, ...]

    @classmethod
    def of(
        cls, y: Array, W: Array, seed: int, within: Mask, key: tuple[int, ...]
    ) -> "BinaryStratum":
        """The rows `within`. If these lack a 0 or a 1, that label is copied from another row."""
        rows = [(y == value) & within if value in y[within] else y == value for value in (0, 1)]
        return cls(y[within], with_constant(W[within]), tuple(map(np.flatnonzero, rows)), seed, key)

    def resample(self, imputation: int) -> EventDraw:
        rng = stream(self.seed, STREAM, imputation, *self.key)
        n, seen = len(self.y), ~np.isnan(self.y)
        copies = np.bincount(rng.integers(n, size=n), minlength=n) * 1.0
        event = LogisticModel(self.W[seen], True, copies[seen]).fit(self.y[seen])
        response = LogisticModel(self.W, True, copies).fit(seen * 1.0)
        p, q = (special.expit(self.W[~seen] @ fit.coef) for fit in (event, response))
        shares = np.clip([q, p * q + rng.random(len(p)) * (1 - q)], _EDGE, 1 - _EDGE)
        threshold, needed = special.ndtri(shares)
        examples = np.array([rng.choice(rows, len(p)) for rows in self.sources])
        shift = rng.standard_normal() / np.sqrt(n - 3)
        return EventDraw(p * q, threshold, needed, examples, shift, np.zeros(len(p), dtype=bool))
