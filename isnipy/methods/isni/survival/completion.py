"""The analysis that would have been made had the informatively censored subjects been followed.

From its censoring to its end of follow-up, such a subject's hazard is e^γ times that of the MAR
fit. Its record is *completed* by averaging over the event times that it could then have had. The
estimate solves the expected score equation of the completed records, and its variance is the
large-sample form of Rubin's. J, M, G and V are as in `isnipy.models.completion`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

import numpy as np
from scipy import linalg

from isnipy.arrays import Array, Indices
from isnipy.errors import ConvergenceError
from isnipy.methods.isni.fit_interface import Solution
from isnipy.models.completion import solve
from isnipy.models.estimates import MarFit, Reported, Separation, invert
from isnipy.models.newton import Derivatives, maximise_to_limit

_LONGEST_STEP = 2.0  # in standardised parameters
_NEGLIGIBLE = 1e-6  # information for each event, in the same units


class Completed(Protocol):
    """The data with the informatively censored records completed. `x` holds working parameters."""

    def derivatives(self, x: Array) -> Derivatives:
        """The expected log-likelihood, whose Hessian is -J."""

    def uncertainty(self, x: Array, covariance: Array) -> Array:
        """M + G V G', the variance that the unobserved times and the MAR fit add to the score."""


class Model(Protocol):
    """A survival regression whose censored records can be completed.

    `transform` takes the working parameters to the reported ones, which have the `names`.
    `to_complete` lists the rows of the subjects on whom γ acts.
    """

    names: tuple[str, ...]
    transform: Array
    start: Array
    events: int
    to_complete: Indices

    def derivatives(self, x: Array) -> Derivatives:
        """The log-likelihood of the records as observed."""

    def complete(self, mar: Array, gamma: Array) -> Completed:
        """The completed data, given the MAR fit and a `gamma` for each subject to complete."""

    def linearise(self, mar: Array, members: Array) -> tuple[Array, Array]:
        """The information J at γ = 0, and the expected score's derivative by each group's γ.

        `members` is (subjects to complete, groups), with 1 where a subject is in a group.
        """

    def hazards(self, mar: Array, subjects: slice, times: Array) -> Array:
        """The MAR cumulative hazards of some subjects to complete, from their censoring to `times`.

        The array is (subjects, times). It is zero before the censoring, and constant after the end.
        """


def fit_mar(model: Model) -> MarFit:
    """The fit to the data as observed. If a coefficient is infinite, the others are its limit."""
    transform = model.transform
    best = maximise_to_limit(model.derivatives, model.start, model.events, _LONGEST_STEP)
    if not best.converged:
        moved = np.abs(transform @ (best.x - model.start)) / np.linalg.norm(transform, axis=1)
        raise ConvergenceError(
            f"The model did not converge: {model.names[moved.argmax()]} seems to be infinite, as "
            "when the predictors determine the order of the events exactly.",
            "Use fewer terms.",
        )
    # The search's own Hessian is from before its last short step, and the curve's is from after it.
    inverse, flat = invert(-model.derivatives(best.x)[2], model.events)
    reported, separation = Reported(transform @ best.x, transform), Separation.of(transform, flat)
    return MarFit(model.names, best.x, inverse, reported, best.value, separation=separation)


def slopes(model: Model, fit: MarFit, group: Indices, levels: int) -> Array:
    """ISNI as (parameters, levels), where `group` has the level of each subject to complete."""
    information, by_gamma = model.linearise(
        fit.x, (group[:, None] == np.arange(levels)).astype(float)
    )
    return fit.reported.jacobian @ invert(information, model.events)[0] @ by_gamma


def stays_infinite(model: Model, fit: MarFit) -> bool:
    """Whether the infinite coefficients of the MAR fit are infinite in the completed data too.

    They are if a group has no events: its hazard is zero, and so is any multiple of that. They need
    not be if a Cox model gives a censored subject an infinite hazard.
    """
    assert fit.separation is not None
    information = model.linearise(fit.x, np.ones((len(model.to_complete), 1)))[0]
    directions = fit.separation.directions
    return bool(np.trace(directions.T @ information @ directions) < _NEGLIGIBLE * model.events)


@dataclass(frozen=True, eq=False)
class CompletedFits:
    """The fits to the completed data as a function of γ, which has a value for each of `levels`.

    `group` has the level of each subject to complete.
    """

    model: Model
    fit: MarFit
    group: Indices
    levels: int
    _solved: dict[tuple[float, ...], Solution] = field(default_factory=dict)

    def origin(self) -> Solution:
        fit = self.fit
        return Solution(np.zeros(self.levels), True, fit.reported.estimates, fit.covariance)

    def follow(self, targets: Iterable[Array], known: Solution) -> list[Solution]:
        """The fits at `targets`. Each starts from MAR, so none depends on those made before it."""
        keys = [tuple(gamma) for gamma in targets]
        for key in keys:
            if key not in self._solved:
                self._solved[key] = self.solve(np.array(key))
        return [self._solved[key] for key in keys]

    def solve(self, gamma: Array) -> Solution:
        completed = self.model.complete(self.fit.x, gamma[self.group])
        return Solution(gamma, *refit(self.model, self.fit, completed))


def refit(model: Model, mar: MarFit, completed: Completed) -> tuple[bool, Array, Array]:
    """Whether the `completed` data could be fitted, and the estimates with their covariance."""
    axes = None
    if mar.separation is not None:  # a group without events keeps its hazard of zero
        axes = linalg.null_space(mar.separation.directions.T)
    uncertainty = partial(completed.uncertainty, covariance=mar.inverse_information)
    fit = solve(completed.derivatives, mar.x, model.events, uncertainty, axes)
    if fit is None or fit.flat.size:
        return False, np.nan * mar.x, np.nan * mar.inverse_information
    return True, model.transform @ fit.x, mar.reported.propagate(fit.covariance)
