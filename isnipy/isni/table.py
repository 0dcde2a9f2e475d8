"""The numbers of an ISNI table, and the details of the fit that go with them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.design.outcome import Outcome
from isnipy.design.panel import Panel
from isnipy.design.regression import Regression
from isnipy.design.roles import Roles
from isnipy.errors import listing
from isnipy.isni.contrast import write_contrast
from isnipy.isni.nonignorable import NonignorableModel
from isnipy.models.estimates import MarFit
from isnipy.sensitivity.parameter import Parameter

COMPONENTS = ("ISNI_IO", "ISNI_DO", "ISNI_II")
_ROUNDING = 1e-10  # standard errors per standardised unit of γ₁
DEFAULT_LIMIT = 2.0  # standardised units of γ₁ that profiles and tipping points cover


def combine(weights: Array, values: Array) -> Array:
    """``weights @ values``, in which an unknown value spoils only the rows that use it."""
    unknown = (weights != 0) @ np.isnan(values)
    return np.where(unknown, np.nan, weights @ np.nan_to_num(values))


def combine_covariance(weights: Array, covariance: Array) -> Array:
    unknown = (weights != 0) @ np.isnan(np.diag(covariance))
    known = weights @ np.nan_to_num(covariance) @ weights.T
    return np.where(unknown[:, None] | unknown, np.nan, known)


@dataclass(frozen=True, eq=False)
class IsniTable:
    """`slopes` has a column for each γ₁.

    `unit` is the SD of the observed outcome, or 1 where the outcome has a natural unit.
    """

    roles: Roles
    estimates: Array
    covariance: Array
    slopes: Array
    unit: float
    misni: bool = False
    contrasts: tuple[tuple[str, ...], Array] | None = None  # the model's names, and their weights

    @property
    def names(self) -> tuple[str, ...]:
        return self.roles.names

    @property
    def se(self) -> Array:
        variances = np.diag(self.covariance)
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    @property
    def slope(self) -> Array:
        """The derivative by one γ₁ common to all kinds of missingness."""
        return self._without_noise(self.slopes.sum(axis=1))

    def _without_noise(self, slope: Array) -> Array:
        """A slope that is zero in theory, as in a saturated linear model, is shown as zero."""
        return np.where(np.abs(slope) < _ROUNDING * self.unit * self.se, 0.0, slope)

    @property
    def index(self) -> Array:
        return self._without_noise(np.abs(self.slopes).sum(axis=1)) if self.misni else self.slope

    @property
    def c(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.abs(self.unit * self.se / self.index)

    def combinations(self, names: tuple[str, ...], weights: Array) -> "IsniTable":
        """The table of ``weights @ estimates``."""
        covariance = combine_covariance(weights, self.covariance)
        estimates, slopes = combine(weights, self.estimates), combine(weights, self.slopes)
        roles, contrasts = Roles(names, names, names[0]), self.contrasts
        contrasts = (contrasts[0], weights @ contrasts[1]) if contrasts else (self.names, weights)
        return IsniTable(roles, estimates, covariance, slopes, self.unit, self.misni, contrasts)

    @property
    def weights(self) -> Array:
        """Of the model's parameters in each row."""
        return self.contrasts[1] if self.contrasts else np.eye(len(self.names))

    def definition(self, term: str) -> str:
        """A contrast as a sum of the model's coefficients."""
        if self.contrasts is None:
            return ""
        names, row = self.contrasts[0], self.weights[self.roles.index(term)]
        return f"{write_contrast(row, names)} among {listing(names, len(names))}"


def gamma(outcome: Outcome, family: str, unit: float) -> Parameter:
    """γ₁, in the words that suit the outcome."""
    label, smaller, larger = outcome.label, "smaller values", "larger values"
    natural = {"binomial": f"for {label} = 1 against 0", "poisson": f"per unit of {label}"}
    per = natural.get(family, f"per SD ({unit:.3g}) of {label}")
    if outcome.event is not None:
        smaller, larger = f"'{outcome.reference}' values", f"'{outcome.event}' values"
        per = f"for '{outcome.event}' against '{outcome.reference}'"
    return Parameter(
        "gamma",
        "γ₁",
        f"log-odds of being missing per unit of {label}",
        (smaller, larger),
        f"{larger} of {label} are more often missing",
        unit=unit,
        per=per,
    )


@dataclass(frozen=True, eq=False)
class Details:
    """What a result says of its fit, and the parts that it builds only on request.

    `mar` holds the arguments of `mar.results`. `nonignorable` builds the model of the exact
    curve, or is the reason why there is none.
    """

    model: str
    scale: str
    parameter: Parameter
    design: Regression | Panel
    counts: tuple[str, ...]
    loglik: float
    parameters: int
    deviance: float | None
    mar: tuple[Any, MarFit, Regression | Panel, pd.Index, int]
    nonignorable: Callable[[], NonignorableModel] | str
