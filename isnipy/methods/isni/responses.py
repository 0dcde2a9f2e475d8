"""Means on the outcome's own scale, such as standardised risks, as functions of the parameters."""

from dataclasses import dataclass, replace

import numpy as np

from isnipy.arrays import Array
from isnipy.models.families import Family
from isnipy.sensitivity.estimand import OWN_SCALE


@dataclass(frozen=True, eq=False)
class MeanResponses:
    """Linear combinations of mean predictions.

    `X` is (means, rows, columns), and each mean weights its rows by `shares`. `combination` has a
    row for each quantity that is reported, and a column for each mean.
    """

    family: Family
    X: Array
    shares: Array
    combination: Array

    @property
    def scale(self) -> str:
        return "the probability scale" if self.family.name == "binomial" else OWN_SCALE

    def combined(self, weights: Array) -> "MeanResponses":
        return replace(self, combination=weights @ self.combination)

    def __call__(self, parameters: Array) -> tuple[Array, Array]:
        """The quantities, and their derivatives by the parameters for the delta method."""
        width = self.X.shape[-1]
        predictions, slopes = self.family.mean(self.X @ parameters[:width])
        gradients = ((slopes * self.shares)[:, None] @ self.X)[:, 0]
        gradients = np.pad(gradients, ((0, 0), (0, len(parameters) - width)))
        return self.combination @ (predictions @ self.shares), self.combination @ gradients
