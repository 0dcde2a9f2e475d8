"""Standard errors and degrees of freedom of fixed effects: Satterthwaite, Kenward and Roger.

The notation is Kenward and Roger's (1997): Phi is the covariance of the generalised least-squares
estimate, W that of the covariance parameters, and P, Q and R are sums over V's derivatives.
"""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.errors import InputError, listing
from isnipy.models.estimates import MarFit, invert
from isnipy.models.normal import NormalModel, Solved

METHODS = {
    "satterthwaite": "Satterthwaite's degrees of freedom",
    "kenward-roger": "Kenward-Roger standard errors and degrees of freedom",
    "kenward-roger-linear": "linear Kenward-Roger standard errors and degrees of freedom",
    "kenward-roger-expected": "Kenward-Roger inference from the expected information",
}
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class SmallSample:
    """What the standard error and degrees of freedom of any contrast of fixed effects need.

    `plain` is Phi, and `adjusted` is Phi with any Kenward-Roger correction. Both are in the working
    parameters, which `to_data` takes to the reported ones. `moves` is (directions, p, p), and holds
    the change in Phi for one standard error along each principal direction of W.
    """

    method: str | None
    to_data: Array
    plain: Array
    adjusted: Array
    moves: Array

    def of(self, contrasts: Array, names: Array) -> tuple[Array, Array]:
        """The standard error and the degrees of freedom of each row of `contrasts`."""
        rows = contrasts @ self.to_data
        variance = _quadratic_forms(rows, self.adjusted)
        if (variance <= 0).any():
            raise InputError(
                f"The Kenward-Roger variance of {listing(names[variance <= 0])} is not positive.",
                advice(
                    "Use {}, which leaves out the second-derivative term that causes this.",
                    Option("df", "kenward-roger-linear"),
                ),
                advice("A simpler {} may avoid it.", Option("cortype")),
            )
        return np.sqrt(variance), self.degrees_of_freedom(contrasts)

    def degrees_of_freedom(self, contrasts: Array) -> Array:
        """Satterthwaite's, which for a single contrast are also Kenward and Roger's."""
        if self.method is None:
            return np.full(len(contrasts), np.inf)
        rows = contrasts @ self.to_data
        noise = sum(_quadratic_forms(rows, move) ** 2 for move in self.moves)
        return 2 * _quadratic_forms(rows, self.plain) ** 2 / noise


def _quadratic_forms(rows: Array, matrix: Array) -> Array:
    return ((rows @ matrix) * rows).sum(axis=1)


def small_sample(model: NormalModel, fit: MarFit, method: str | None) -> SmallSample:
    """Prepare a `method`. With None, standard errors come from Phi, and intervals are normal."""
    parts, p = list(model.solve_condensed(fit.x)), model.X.shape[1]
    phi, to_data = np.linalg.inv(sum(part.information for part in parts)), fit.reported.jacobian
    if method is None:
        return SmallSample(None, to_data[:p, :p], phi, phi, np.empty(0))
    W = fit.inverse_information[p:, p:]
    if method == "kenward-roger-expected":
        W = invert(model.expected_information(fit.x), model.total_weight)[0]
    spread, axes = np.linalg.eigh(W)
    directions = (axes * np.sqrt(np.maximum(spread, 0))).T  # their outer products sum to W
    P = np.tensordot(directions, model.information_slopes(parts), 1)
    adjusted = phi
    if method != "satterthwaite":
        second = None
        if method == "kenward-roger":
            second = _second_derivatives(model, fit.x[p:], directions, parts)
        total = -(P @ phi @ P).sum(axis=0)
        for index, part in enumerate(parts):
            own = (part.stacked.along(d) for d in directions[:, part.stacked.columns])
            middle = np.asarray(sum(V @ part.precision @ V for V in own))
            if second is not None:
                middle = middle - second[index] / 4
            total += part.weigh(middle)
        adjusted = phi + 2 * phi @ total @ phi
    return SmallSample(method, to_data[:p, :p], phi, adjusted, phi @ P @ phi)


def _second_derivatives(
    model: NormalModel, parameters: Array, directions: Array, parts: list[Solved]
) -> list[Array] | None:
    """The sum of W_ab V_ab for each batch, in SAS's parameters; None where V is linear in them."""
    curvature = model.structure.sas_curvature(parameters)
    if curvature is None:
        return None
    reparameterised = curvature * (directions**2).sum(axis=0)
    second = [-part.stacked.along(reparameterised[part.stacked.columns]) for part in parts]
    for direction in directions[directions.any(axis=1)]:
        step = _STEP / np.abs(direction).max()
        for sign in (1, -1):
            covariance = model.structure.at(parameters + sign * step * direction)
            for total, part in zip(second, parts, strict=True):
                stacked = covariance(part.batch.codes)
                total += sign * stacked.along(direction[stacked.columns]) / (2 * step)
    return second
