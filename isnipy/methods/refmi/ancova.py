"""Least-squares means and their differences at each visit, for many outcomes at once."""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices
from isnipy.methods.refmi.trial_arrays import Layout
from isnipy.models.basis import whitening


@dataclass(frozen=True, eq=False)
class Ancova:
    """Outcomes come as (batch, subjects, visits), and estimates as (batch, visits, terms).

    `basis` is (visits, subjects, columns), orthonormal at each visit. `shares` holds what each
    subject adds to each term, (visits, subjects, terms, columns): a term is their mean.
    `shifted` is the arm that a term compares with the reference, or whose mean it is.
    """

    terms: tuple[str, ...]
    shifted: tuple[int, ...]
    basis: Array
    shares: Array

    @classmethod
    def of(cls, layout: Layout) -> "Ancova":
        arms, own = layout.arms, layout.own(layout.ancova).swapaxes(0, 1)
        roots = np.array([whitening(X) for X in own]) / np.sqrt(len(layout.arm))
        placed = layout.ancova.transpose(2, 1, 0, 3) @ roots[:, None]
        shares = np.concatenate([placed[:, :, 1:] - placed[:, :, :1], placed], axis=2)
        terms = (*(f"{arm} - {arms[0]}" for arm in arms[1:]), *arms)
        return cls(terms, (*range(1, len(arms)), *range(len(arms))), own @ roots, shares)

    @property
    def df(self) -> int:
        return int(self.basis.shape[1] - self.basis.shape[2])

    @property
    def leverage(self) -> Array:
        return (self.basis**2).sum(axis=2)

    @property
    def unit_variances(self) -> Array:
        """The estimates' variances for a residual variance of one."""
        return (self.shares.mean(axis=1) ** 2).sum(axis=2)

    def _coefficients(self, outcomes: Array) -> Array:
        return np.ascontiguousarray(outcomes.transpose(2, 0, 1)) @ self.basis

    def estimates(self, outcomes: Array) -> Array:
        return (self._coefficients(outcomes) @ self.shares.mean(axis=1).mT).swapaxes(0, 1)

    def residuals(self, outcomes: Array) -> Array:
        return outcomes - (self._coefficients(outcomes) @ self.basis.mT).transpose(1, 2, 0)

    def without(self, subjects: Indices, outcomes: Array) -> Array:
        """Each outcome's estimates without one of `subjects`; a single outcome serves them all."""
        rows, size = self.basis[:, subjects], self.basis.shape[1]
        coefficients = self._coefficients(outcomes)
        own = outcomes[np.arange(len(outcomes)), subjects].T
        pull = (own - (rows * coefficients).sum(axis=2)) / (1 - self.leverage[:, subjects])
        means = (self.shares.sum(axis=1, keepdims=True) - self.shares[:, subjects]) / (size - 1)
        return np.einsum("vbtc,vbc->bvt", means, coefficients - rows * pull[..., None])
