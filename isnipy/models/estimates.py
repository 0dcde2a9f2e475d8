"""A maximum-likelihood fit, in working parameters and in those that are reported.

The working parameters are those that the optimiser sees. They are standardised, so that no
tolerance depends on the data's units.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from isnipy.arrays import Array, Mask

# A likelihood is flat in a direction with less information than this for each unit of weight.
FLAT = 1e-9


@dataclass(frozen=True, eq=False)
class Reported:
    """Parameters in the data's units, with their Jacobian by the working parameters.

    A parameter on a boundary has a row of NaN in the Jacobian, and so no standard error and no
    sensitivity.
    """

    estimates: Array
    jacobian: Array

    def propagate(self, working_covariance: Array) -> Array:
        return self.jacobian @ working_covariance @ self.jacobian.T

    def without(self, unknown: Mask) -> "Reported":
        """The same parameters, with NaN for those that are `unknown`."""
        estimates = np.where(unknown, np.nan, self.estimates)
        return Reported(estimates, np.where(unknown[:, None], np.nan, self.jacobian))


@dataclass(frozen=True, eq=False)
class Separation:
    """The directions in which a likelihood has no maximum, as when a group has no events.

    `directions` holds them as orthonormal columns, in the working parameters. `transform` takes
    those parameters to the reported ones.
    """

    transform: Array
    directions: Array

    @classmethod
    def of(cls, transform: Array, directions: Array) -> "Separation | None":
        return cls(transform, directions) if directions.size else None

    def affects(self, weights: Array | None = None) -> Mask:
        """Which reported parameters, or which rows of `weights` on them, are not estimable."""
        rows = self.transform if weights is None else weights @ self.transform
        return moved_by(rows, self.directions)


@dataclass(frozen=True, eq=False)
class MarFit:
    """The fit under ignorable missingness. `x` holds the working parameters.

    `local` says that the likelihood was seen to rise higher elsewhere, without a maximum.
    Under `separation`, the parameters that are `infinite` hold the arbitrary large values at which
    the search stopped. Those serve to compute estimable contrasts, and must never be shown.
    """

    names: tuple[str, ...]
    x: Array
    inverse_information: Array
    reported: Reported
    loglik: float
    local: bool = False
    separation: Separation | None = None

    @property
    def infinite(self) -> list[str]:
        """The names of the parameters that have no finite estimate."""
        if self.separation is None:
            return []
        return np.array(self.names)[self.separation.affects()].tolist()

    def finite_only(self) -> "MarFit":
        """The same fit, with NaN for the parameters that have no finite estimate."""
        if self.separation is None:
            return self
        return replace(self, reported=self.reported.without(self.separation.affects()))

    @property
    def covariance(self) -> Array:
        return self.reported.propagate(self.inverse_information)

    def slopes(self, mean_gradient: Array) -> Array:
        """The estimates' derivative by γ₁, given the mixed derivative (Xie et al., eq. 12)."""
        return self.reported.jacobian @ self.inverse_information @ mean_gradient


def critical_value(level: float, df: Array | float = np.inf) -> Any:
    """The half-width of a t interval at `level`, in standard errors."""
    t = special.stdtrit(np.minimum(df, 1e15), (1 + level) / 2)  # older scipy gives NaN at infinity
    return np.where(np.isinf(df), special.ndtri((1 + level) / 2), t)[()]


def p_value(estimate: Array, std_error: Array, df: Array | float = np.inf) -> Array:
    """The p-value of the two-sided t test that the quantity is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 2 * special.stdtr(np.minimum(df, 1e15), -np.abs(estimate) / std_error)


def informed_axes(information: Array, total_weight: float) -> tuple[Array, Array, Array]:
    """Split an information matrix into the directions with information and the flat ones.

    Returns the eigenvalues and eigenvectors of the first, and the eigenvectors of the second.
    Separation, for one, leaves a flat direction.
    """
    curvature, axes = np.linalg.eigh(information)
    flat = curvature < FLAT * total_weight
    return curvature[~flat], axes[:, ~flat], axes[:, flat]


def invert(information: Array, total_weight: float) -> tuple[Array, Array]:
    """The generalised inverse of an information matrix, and its flat directions as columns."""
    curvature, axes, flat = informed_axes(information, total_weight)
    return (axes / curvature) @ axes.T, flat


def moved_by(jacobian: Array, directions: Array) -> Mask:
    """Which reported parameters change along any of the working `directions`."""
    movement = np.linalg.norm(jacobian @ directions, axis=1)
    return movement > 1e-5 * np.linalg.norm(jacobian, axis=1)
