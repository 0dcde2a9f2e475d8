"""Logistic regressions of many responses on one design, optionally regularised.

A response is 0 or 1, or a proportion between them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from isnipy.arrays import Array
from isnipy.errors import ConvergenceError
from isnipy.models.basis import whitening

_ITERATIONS = 500
_FLAT = 1e-7  # less information than this in some direction shows separation


@dataclass(frozen=True, eq=False)
class Logistic:
    """A fit, in which `coef` has the covariance ``root @ root.T``. Leading axes are responses."""

    coef: Array
    root: Array

    @property
    def variances(self) -> Array:
        return np.sum(self.root**2, axis=-1)

    def draw(self, rng: np.random.Generator) -> "Logistic":
        return Logistic(self.coef + self.root @ rng.standard_normal(self.root.shape[1]), self.root)


class LogisticModel:
    """A design for any number of responses. X may be rank-deficient.

    If it is `regularised`, one pseudo-subject is added for each coefficient. They are spread over
    the real rows and respond at the average rate, which keeps the fit finite under separation.
    """

    def __init__(
        self, X: Array, regularised: bool, weights: Array | None = None, offset: Array | float = 0.0
    ) -> None:
        self.weights, self.offset = np.ones(len(X)) if weights is None else weights, offset
        self.transform = whitening(X)
        self.basis = X @ self.transform
        self.pseudo = self.basis.shape[1] / len(X) if regularised else 0.0  # added to each weight

    @classmethod
    def separates(cls, X: Array, y: Array, offset: Array | float = 0.0) -> bool:
        """Whether the likelihood has no maximum without pseudo-subjects."""
        return cls(X, False, None, offset)._maximise(y[None], None) is None

    def fit(self, y: Array, start: Array | None = None) -> Logistic:
        """Fit each response in `y`, which is (..., rows). `start` may give nearby coefficients."""
        found = self._maximise(y.reshape(-1, y.shape[-1]), start)
        if found is None:
            raise ConvergenceError("A logistic regression did not converge. Use fewer terms.")
        coef, root = found[0] @ self.transform.T, np.linalg.cholesky(np.linalg.inv(found[1]))
        shape = (*y.shape[:-1], len(self.transform))
        return Logistic(coef.reshape(shape), (self.transform @ root).reshape(*shape, -1))

    def _maximise(self, y: Array, start: Array | None) -> tuple[Array, Array] | None:
        """The coefficients and their information by Newton's method; None under separation.

        A step that would move some log-odds by d is shortened to ln(1 + d), which makes sure that
        the likelihood rises.
        """
        basis, weights = self.basis, self.weights + self.pseudo
        rate = y @ self.weights / (self.weights.sum() or 1)
        rate = np.where((rate > 1e-12) & (rate < 1 - 1e-12), rate, 0.5)[:, None]
        totals = (y * self.weights + self.pseudo * rate) @ basis
        level = special.logit(rate) - self.offset * np.ones(len(basis))
        coef = np.zeros(totals.shape)
        if start is not None:
            level = basis @ np.linalg.lstsq(self.transform, start)[0]
        coef += level @ basis / len(basis)
        for _ in range(_ITERATIONS):
            p = special.expit(coef @ basis.T + self.offset)
            expected = p * weights
            score = totals - expected @ basis
            information = np.array([(basis.T * own) @ basis for own in expected * (1 - p)])
            if np.linalg.eigvalsh(information).min() < _FLAT:
                return None
            step = np.linalg.solve(information, score[..., None])[..., 0]
            move = np.abs(step @ basis.T).max(axis=1, keepdims=True) + 1e-300
            coef += step * np.log1p(move) / move
            if move.max() < 1e-7:
                return coef, information
        return None
