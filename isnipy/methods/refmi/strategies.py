"""The normal distribution that a strategy gives each subject (Carpenter et al. 2013, section 4)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.caller import Option, advice
from isnipy.errors import InputError
from isnipy.methods.refmi.conditioning import Patterns
from isnipy.methods.refmi.reml import Parameters
from isnipy.methods.refmi.trial_arrays import Layout


@dataclass(frozen=True, eq=False)
class Imputer:
    """Completes `y` under one strategy for each subject.

    Every strategy's mean is linear in the coefficients, and `X` gives it. Each row of `splices`
    is a covariance: that of an arm up to a visit, and the reference's from there on.
    """

    y: Array
    X: Array
    splices: Indices
    patterns: Patterns

    @classmethod
    def of(cls, layout: Layout, first: Indices, strategies: Any, matrix: Indices) -> "Imputer":
        """`first` is each subject's first affected visit, and `matrix` their covariance's index."""
        if (early := (strategies == "LMCF") & (first == 0)).any():
            raise InputError(
                f"LMCF has no mean to carry forward for {layout.trial.name_subjects(early)}, "
                "whose event is at the first visit.",
                advice("Give them another strategy in {}.", Option("events")),
            )
        visits = len(layout.visits)
        copies = (strategies == "CR") | (np.isin(strategies, ("JR", "CIR")) & (first == 0))
        joins = np.where(np.isin(strategies, ("JR", "CIR")) & (matrix > 0), first, visits)
        pairs = np.where(copies[:, None], (0, visits), np.column_stack([matrix, joins]))
        splices, spliced = np.unique(pairs, axis=0, return_inverse=True)
        X = _means(layout.own(layout.X), layout.X[0], first, strategies, copies)
        return cls(layout.y, X, splices, Patterns.of(layout.observed, spliced.ravel()))

    def complete(self, parameters: Parameters, noise: Array | None = None) -> Array:
        """The completed outcomes, (batch, subjects, visits): conditional means, or draws.

        For draws, give standard normal `noise`.
        """
        covariances, missing = self._covariances(parameters), np.isnan(self.y)
        means = np.tensordot(parameters.coef, self.X, (1, 2))
        residuals = self.patterns.fill(covariances, np.nan_to_num(self.y) - means, noise)
        return np.where(missing, means + residuals, self.y)

    def variances(self, parameters: Parameters, visit: int) -> Array:
        """(batch, subjects): the variance at a visit, given each subject's observed outcomes."""
        own = self._covariances(parameters)[self.patterns.matrix][..., visit]
        explained = (self.slopes(parameters)[..., visit] * own).sum(axis=-1)
        return np.asarray((own[..., visit] - explained)[self.patterns.code].T)

    def slopes(self, parameters: Parameters) -> Array:
        """(patterns, batch, visits, visits): the regression of each visit on the observed ones."""
        covariances, patterns = self._covariances(parameters), self.patterns
        slopes = patterns.inverses(covariances)[0] @ covariances[patterns.matrix]
        return slopes * patterns.known[:, None, :, None]

    def _covariances(self, parameters: Parameters) -> Array:
        own = parameters.covariances
        return np.array([splice(own[arm], own[0], visit) for arm, visit in self.splices])


def _means(own: Array, reference: Array, first: Indices, strategies: Any, copies: Mask) -> Array:
    X, after = own.copy(), np.arange(own.shape[1]) >= first[:, None]
    for name in ("JR", "CIR", "LMCF"):
        subject, visit = np.nonzero(after & (strategies == name)[:, None])
        last = subject, first[subject] - 1
        if name == "JR":
            X[subject, visit] = reference[subject, visit]
        elif name == "CIR":
            X[subject, visit] = own[last] + (reference[subject, visit] - reference[last])
        else:
            X[subject, visit] = own[last]
    X[copies] = reference[copies]
    return X


def splice(own: Array, reference: Array, visit: int) -> Array:
    """The covariance that is `own` before `visit`, and conditionally `reference` from there on."""
    if visit == own.shape[-1]:
        return own
    before, after = slice(visit), slice(visit, None)
    A, R = own[:, before, before], reference[:, before, before]
    K = np.linalg.solve(R, reference[:, before, after]).mT
    rest = reference[:, after, after] + K @ (A - R) @ K.mT
    return np.block([[A, A @ K.mT], [K @ A, rest]])
