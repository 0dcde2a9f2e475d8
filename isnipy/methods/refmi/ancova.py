"""Least-squares means and their differences at each visit, for many outcomes at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isnipy.arrays import Array, Indices
from isnipy.methods.refmi.model import ALONE
from isnipy.methods.refmi.trial_arrays import Layout
from isnipy.models.basis import whitening


@dataclass(frozen=True, eq=False)
class Ancova:
    """An ANCOVA at each visit, of outcomes that come as (batch, subjects, visits).

    Estimates are (batch, visits, terms). If some visits are `averaged`, the analysis of their mean
    follows as one more visit.

    `basis` is (visits, subjects, columns), orthonormal at each visit. `shares` holds what each
    subject adds to each term, (visits, subjects, terms, columns): a term is their mean.
    `shifted` is the arm that a term compares with the reference, or whose mean it is.
    """

    terms: tuple[str, ...]
    shifted: tuple[int, ...]
    basis: Array
    shares: Array
    averaged: tuple[int, ...] = ()

    @classmethod
    def of(cls, layout: Layout, averaged: tuple[int, ...] = ()) -> "Ancova":
        predictors = layout.ancova
        if averaged:  # only of baseline covariates, which are the same at every visit
            predictors = np.concatenate([predictors, predictors[:, :, averaged[:1]]], axis=2)
        arms, own = layout.arms, layout.own(predictors).swapaxes(0, 1)
        roots = np.array([whitening(X) for X in own]) / np.sqrt(len(layout.arm))
        placed = predictors.transpose(2, 1, 0, 3) @ roots[:, None]
        shares = np.concatenate([placed[:, :, 1:] - placed[:, :, :1], placed], axis=2)
        terms = (*(f"{arm} - {arms[0]}" for arm in arms[1:]), *arms)
        return cls(terms, (*range(1, len(arms)), *range(len(arms))), own @ roots, shares, averaged)

    @property
    def df(self) -> int:
        return int(self.basis.shape[1] - self.basis.shape[2])

    @cached_property
    def leverage(self) -> Array:
        return (self.basis**2).sum(axis=2)

    @property
    def unit_variances(self) -> Array:
        """The estimates' variances for a residual variance of one."""
        return (self.shares.mean(axis=1) ** 2).sum(axis=2)

    def with_mean(self, outcomes: Array) -> Array:
        if not self.averaged:
            return outcomes
        mean = outcomes[..., self.averaged].mean(axis=-1, keepdims=True)
        return np.concatenate([outcomes, mean], axis=-1)

    def _coefficients(self, outcomes: Array) -> Array:
        return np.ascontiguousarray(outcomes.transpose(2, 0, 1)) @ self.basis

    def estimates(self, outcomes: Array) -> Array:
        coefficients = self._coefficients(self.with_mean(outcomes))
        return (coefficients @ self.shares.mean(axis=1).mT).swapaxes(0, 1)

    def residuals(self, outcomes: Array) -> Array:
        outcomes = self.with_mean(outcomes)
        return outcomes - (self._coefficients(outcomes) @ self.basis.mT).transpose(1, 2, 0)

    def indispensable(self) -> Indices:
        """The subjects without whom some estimate is not defined, such as an arm's only one."""
        alone = np.flatnonzero(self.leverage.max(axis=0) > ALONE)
        others = self.shares.sum(axis=1, keepdims=True) - self.shares[:, alone]
        reliance = np.abs(np.einsum("vbtc,vbc->bvt", others, self.basis[:, alone]))
        return alone[(reliance > 1e-6).any(axis=(1, 2))]

    def without(self, subjects: Indices, outcomes: Array) -> Array:
        """Each outcome's estimates without one of `subjects`; a single outcome serves them all."""
        outcomes = self.with_mean(outcomes)
        own = outcomes[np.arange(len(outcomes)), subjects].T
        return self.leaving_out(subjects, self._coefficients(outcomes), own)

    @cached_property
    def _total_shares(self) -> Array:
        return self.shares.sum(axis=1, keepdims=True)

    def leaving_out(self, subjects: Indices, coefficients: Array, own: Array) -> Array:
        """As `without`, from all subjects' `coefficients` and the left-out one's `own` outcome."""
        rows, size = self.basis[:, subjects], self.basis.shape[1]
        # A subject with a coefficient of their own has no residual, and no influence.
        leverage = self.leverage[:, subjects]
        pull = (own - (rows * coefficients).sum(axis=2)) / np.where(
            leverage > ALONE, np.inf, 1 - leverage
        )
        coefficients = coefficients - rows * pull[..., None]
        of_everyone = coefficients @ self._total_shares[:, 0].mT
        own_share = np.vecdot(self.shares[:, subjects], coefficients[:, :, None])
        return (of_everyone - own_share).swapaxes(0, 1) / (size - 1)
