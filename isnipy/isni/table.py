"""The numbers of an ISNI table, and the facts about the fit that go with them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from isnipy.arrays import Array, Mask
from isnipy.design.outcome import Outcome
from isnipy.design.patterns import PatternCounts
from isnipy.models.selection import SelectionModel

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
    """`slopes` has a column for each γ₁; `effects` marks the rows of the mean model.

    `unit` is the SD of the observed outcome, or 1 where the outcome has a natural unit.
    """

    names: tuple[str, ...]
    estimates: Array
    covariance: Array
    slopes: Array
    effects: Mask
    unit: float
    misni: bool = False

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
        effects = np.ones(len(names), dtype=bool)
        return IsniTable(names, estimates, covariance, slopes, effects, self.unit, self.misni)


@dataclass(frozen=True)
class Wording:
    """How to speak of the outcome and of γ₁."""

    outcome: str
    per: str  # what an odds ratio of being missing compares
    larger: str
    smaller: str

    @classmethod
    def of(cls, outcome: Outcome, family: str, unit: float) -> "Wording":
        label = outcome.label
        if outcome.event is not None:
            event, other = f"'{outcome.event}'", f"'{outcome.reference}'"
            return cls(label, f"for {event} against {other}", f"{event} values", f"{other} values")
        natural = {"binomial": f"for {label} = 1 against 0", "poisson": f"per unit of {label}"}
        per = natural.get(family, f"per SD ({unit:.3g}) of {label}")
        return cls(label, per, "larger values", "smaller values")


@dataclass(frozen=True, eq=False)
class Facts:
    """What a result says of its fit, and the parts that it builds only on request.

    `selection` gives the full selection model, or is the reason why there is none.
    """

    model: str
    scale: str
    wording: Wording
    counts: tuple[str, ...]
    missing: int
    total: int
    loglik: float
    aic: float
    bic: float
    deviance: float | None
    notes: tuple[str, ...]
    mar: Callable[[], Any]
    patterns: Callable[[], PatternCounts]
    selection: Callable[[], SelectionModel] | str


def criteria(loglik: float, parameters: int, observations: float) -> dict[str, Any]:
    """The log-likelihood with AIC and BIC, as R counts them."""
    return {
        "loglik": float(loglik),
        "aic": float(2 * parameters - 2 * loglik),
        "bic": float(np.log(observations) * parameters - 2 * loglik),
    }
