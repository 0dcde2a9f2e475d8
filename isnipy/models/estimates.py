"""A maximum-likelihood fit, in working parameters and in those that are reported."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from isnipy.arrays import Array, Mask

_FLAT = 1e-9  # information per unit of weight, in standardised parameters


@dataclass(frozen=True, eq=False)
class Reported:
    """Parameters in the data's units, with their Jacobian by the working parameters.

    A parameter on a boundary or without a finite estimate has a row of NaN there, and so
    no standard error and no sensitivity.
    """

    estimates: Array
    jacobian: Array

    def propagate(self, working_covariance: Array) -> Array:
        return self.jacobian @ working_covariance @ self.jacobian.T

    def without(self, unknown: Mask) -> "Reported":
        estimates = np.where(unknown, np.nan, self.estimates)
        return Reported(estimates, np.where(unknown[:, None], np.nan, self.jacobian))


@dataclass(frozen=True, eq=False)
class MarFit:
    """The fit under ignorable missingness. `x` holds the working parameters.

    `local` says that the likelihood was seen to rise higher elsewhere, without a maximum.
    """

    names: tuple[str, ...]
    x: Array
    inverse_information: Array
    reported: Reported
    loglik: float
    local: bool = False

    @property
    def covariance(self) -> Array:
        return self.reported.propagate(self.inverse_information)

    def slopes(self, mean_gradient: Array) -> Array:
        """The estimates' derivative by γ₁, given the mixed derivative (Xie et al., eq. 12)."""
        return self.reported.jacobian @ self.inverse_information @ mean_gradient


def critical_value(level: float) -> float:
    """The half-width of a Wald interval at `level`, in standard errors."""
    return float(special.ndtri((1 + level) / 2))


def invert(information: Array, total_weight: float) -> tuple[Array, Array]:
    """The inverse on the directions that the data inform, and the others as columns."""
    curvature, axes = np.linalg.eigh(information)
    flat = curvature < _FLAT * total_weight
    return (axes[:, ~flat] / curvature[~flat]) @ axes[:, ~flat].T, axes[:, flat]


def moved_by(jacobian: Array, directions: Array) -> Mask:
    """Which reported parameters change along any of the working `directions`."""
    movement = np.linalg.norm(jacobian @ directions, axis=1)
    return movement > 1e-5 * np.linalg.norm(jacobian, axis=1)
