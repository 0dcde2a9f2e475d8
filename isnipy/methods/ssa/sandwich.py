"""Least squares and its sandwich variance, from sums that each level supplies on its own.

A unit's score is linear in the coefficients, so a level's sum of squared scores is quadratic in
them. It can therefore be prepared before the other levels' outcomes are known.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array
from isnipy.methods.ssa.protocol import Completion


@dataclass(frozen=True, eq=False)
class Sums:
    """What one level contributes to the regression at one eta. Axis 0 holds the completions.

    `expected` and `drawn` are its shares of the step from the starting fit, in the orthonormal
    basis. `squares` are its squared scores at that fit, and `cross` their products with the scores'
    slopes, (completions, terms, basis).
    """

    expected: Array
    drawn: Array
    squares: Array
    cross: Array


class Sandwich:
    """One level's rows of a regression, with `X` as (units, visits, terms).

    ``X @ root`` is orthonormal over all levels. `start` is any fit near enough to the final ones
    that the quadratic loses no digits.
    """

    def __init__(self, X: Array, root: Array, start: Array) -> None:
        self.basis, self.fitted = X @ root, X @ start
        self.projection = self.basis @ root.T
        weights = np.moveaxis(self.projection, 2, 0)
        slopes = (np.einsum("iv,ivq->iq", weight, self.basis) for weight in weights)
        self.curvature = np.array([slope.T @ slope for slope in slopes])

    def sums(self, completions: Iterable[Completion]) -> Sums:
        """The level's sums, for each of its completed data sets."""
        return Sums(*map(np.array, zip(*map(self._sums, completions), strict=True)))

    def _sums(self, completion: Completion) -> tuple[Array, ...]:
        basis = self.basis.reshape(self.fitted.size, -1)
        expected, drawn = completion.expected - self.fitted, completion.drawn - self.fitted
        scores = np.einsum("iv,ivp->ip", drawn, self.projection) + completion.influence
        cross = (scores[:, None] * self.projection).reshape(basis.shape).T @ basis
        return expected.ravel() @ basis, drawn.ravel() @ basis, np.sum(scores**2, axis=0), cross

    def variance(self, sums: Sums, step: Array) -> Array:
        """The level's squared scores after `step`, which is (completions, basis)."""
        slope = 2 * sums.cross - np.tensordot(step, self.curvature, (1, 2))
        return np.maximum(sums.squares - np.einsum("mpq,mq->mp", slope, step), 0)
