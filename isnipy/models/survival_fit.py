"""The maximum-likelihood fit of a survival regression to the data as observed."""

from typing import Protocol

import numpy as np

from isnipy.arrays import Array
from isnipy.errors import ConvergenceError
from isnipy.models.estimates import MarFit, Reported, Separation, invert
from isnipy.models.newton import Derivatives, maximise_to_limit

_LONGEST_STEP = 2.0  # in standardised parameters


class SurvivalLikelihood(Protocol):
    """A likelihood. `transform` takes its working parameters to those that have the `names`."""

    names: tuple[str, ...]
    transform: Array
    start: Array
    events: int

    def derivatives(self, x: Array) -> Derivatives:
        """The log-likelihood of the records as observed."""


def fit_mar(model: SurvivalLikelihood) -> MarFit:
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
