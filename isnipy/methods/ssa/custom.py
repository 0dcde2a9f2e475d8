"""A user's own sensitivity model, checked and put in the engine's form."""

from typing import Any

import numpy as np

from isnipy import errors
from isnipy.arrays import Array
from isnipy.design.terms_of_interest import Roles
from isnipy.errors import InputError, listing
from isnipy.methods.ssa.protocol import Description, ModelFit, SensitivityModel


def _numbers(values: Any, what: str) -> Array:
    """An array of numbers, or an error that names `what` the model got wrong."""
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The model's {what} must be numbers, not {values!r:.60}.") from None


def _sample(values: Any, what: str) -> Array:
    """A data set as (points, coordinates)."""
    sample = _numbers(values, what)
    if sample.ndim not in (1, 2) or not np.isfinite(sample).all():
        raise InputError(
            f"The model's {what} must be finite numbers, (points,) or (points, coordinates).",
            "Leave the missing values out.",
        )
    return sample[:, None] if sample.ndim == 1 else sample


class Checked:
    """A user's model, with everything that it returns checked and put in the engine's form."""

    def __init__(self, model: SensitivityModel) -> None:
        absent = [n for n in ("terms", "observed", "fit", "simulate") if not hasattr(model, n)]
        if absent:
            raise InputError(f"The model lacks {listing(absent)}.", "See isnipy.SensitivityModel.")
        terms = [model.terms] if isinstance(model.terms, str) else model.terms
        self.model, self.terms = model, tuple(map(str, terms))
        self.observed = _sample(model.observed, "observed data")
        if not self.terms or not self.observed.size:
            raise InputError("The model needs at least one term and one observed point.")

    def fit(self, eta: Any, rng: np.random.Generator) -> ModelFit:
        """The user's fit, with one estimate and standard error for each term."""
        fit = self.model.fit(eta, rng)
        parts = []
        for name in ("estimate", "std_error"):
            values = _numbers(getattr(fit, name, []), name).ravel()
            if len(values) != len(self.terms):
                raise InputError(
                    f"fit() must return an object whose {name} has one value for each term "
                    f"({listing(self.terms)}); at eta = {eta} it has {len(values)}."
                )
            parts.append(values)
        return ModelFit(parts[0], parts[1], state=fit)

    def simulate(self, fit: ModelFit, rng: np.random.Generator) -> Array:
        """The user's simulated data, with as many coordinates as the real data."""
        sample = _sample(self.model.simulate(fit.state, rng), "simulated data")
        if sample.shape[1] != self.observed.shape[1]:
            raise InputError(
                f"simulate() gave {sample.shape[1]} coordinates, and the observed data have "
                f"{self.observed.shape[1]}."
            )
        return sample

    def describe(self) -> Description:
        return Description(
            model=type(self.model).__name__,
            analysis=f"the user's own model, {type(self.model).__name__}",
            facts=(f"{errors.counted(len(self.observed), 'observed point')}.",),
            compared="the model's observed data",
            assumptions=(),
            std_errors="",
            roles=Roles.of(self.terms),
        )
