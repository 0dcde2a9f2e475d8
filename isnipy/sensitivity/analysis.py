"""What a method hands over to `trial`: one analysis of each arm against the reference.

`trial` reads nothing else of a method, so a new endpoint only has to supply these.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from isnipy.arrays import Array
from isnipy.models.estimates import p_value
from isnipy.sensitivity.rates import Rates
from isnipy.sensitivity.result import Result
from isnipy.sensitivity.surface import Surface, wald_lines

PRIMARY, MAR, DELTA, GAMMA = "primary", "MAR", "delta", "gamma"
DELTA_TITLE = "the tipping-point analysis"


@dataclass(frozen=True)
class Estimate:
    """An estimate on the scale of its analysis, which for a ratio is the logarithm."""

    value: float
    std_error: float
    df: float = np.inf

    def lines(self, level: float) -> Array:
        """The estimate and its limits."""
        return wald_lines(np.array([self.value]), np.array([self.std_error]), level, self.df)[:, 0]

    def p_value(self, null: float = 0.0) -> float:
        return float(p_value(np.array(self.value - null), np.array(self.std_error), self.df))


@dataclass(frozen=True)
class ArmEstimate:
    """One arm's own estimate of a `quantity`, such as its least-squares mean."""

    arm: str
    quantity: str
    estimate: float
    std_error: float = np.nan
    conf_low: float = np.nan
    conf_high: float = np.nan

    @classmethod
    def of(cls, arm: str, quantity: str, estimate: Estimate, level: float) -> "ArmEstimate":
        return cls(arm, quantity, estimate.value, estimate.std_error, *estimate.lines(level)[1:])

    @classmethod
    def proportion(
        cls, arm: str, quantity: str, share: float, variance: float, level: float
    ) -> "ArmEstimate":
        """The limits are from the logit scale. A share of 0 or 1 has none."""
        if not (1e-8 < share < 1 - 1e-8 and variance > 0):
            return cls(arm, quantity, round(share, 7))
        error = float(np.sqrt(variance))
        logit = Estimate(special.logit(share), error / (share * (1 - share)))
        return cls(arm, quantity, share, error, *special.expit(logit.lines(level)[1:]))

    def exponentiated(self) -> "ArmEstimate":
        """From the log scale. The standard error is by the delta method."""
        value, low, high = np.exp([self.estimate, self.conf_low, self.conf_high])
        return replace(
            self, estimate=value, std_error=value * self.std_error, conf_low=low, conf_high=high
        )


@dataclass(frozen=True, eq=False)
class AtVisit:
    """A primary analysis's estimates at the visits in these positions: one, or several averaged."""

    visits: tuple[int, ...]
    by_arm: tuple[ArmEstimate, ...]
    estimates: Mapping[str, Estimate]


@dataclass(frozen=True, eq=False)
class Departures:
    """One comparison's estimate as the missing values of each arm depart from an assumption.

    Attributes
    ----------
    surface
        It has the one term, on the scale of the analysis, and a coordinate for each arm. Its axes
        are the range of the search for tipping points.
    at
        The estimate at any point of the surface.
    directions
        The directions to search, by name; None for each arm alone, together and apart.
    acts_on
        For each arm, how many of the missing values that bear on the comparison it changes.
    sd
        Where the parameter is a shift of the outcome, the outcome's SD, by which to judge it.
    multiplies
        Whether the parameter is the logarithm of a factor, by which a reader judges it.
    rates
        For a binary outcome, the rates among the missing subjects, by which a reader judges it.
    certain
        The arms whose missing outcomes are imputed with certainty, so that it cannot change them.
    drawn_points
        How many values each axis of a map has.
    """

    surface: Surface
    at: Callable[[Array], Estimate]
    directions: tuple[str, ...] | None
    acts_on: Mapping[str, int]
    sd: float | None = None
    multiplies: bool = False
    rates: Rates | None = None
    certain: frozenset[str] = frozenset()
    drawn_points: int = 41


@dataclass(frozen=True, eq=False)
class Analysis:
    """One analysis of a trial. Its mappings have an entry for each arm but the reference.

    Attributes
    ----------
    label, title
        Its name in ``tidy()``, such as "JR", and in a sentence, such as "jump to reference".
    name
        What tables and figures call it, where the label would not be understood.
    results
        The method's own results, with all their outputs.
    by_arm, by_visit, coefficients
        Of a primary analysis: each arm's own estimates; its estimates at every visit, if it has
        those; and its model's coefficients, which are on the `coefficient_scale`.
    withheld
        For each comparison whose estimate is NaN, a clause that says why.
    departures
        The surfaces of a tipping-point analysis. `subject` names the values that they move, and
        `start` the assumption that they start from. `meaning` defines their parameter.
    same_as_mar
        The comparisons in which its assumption applies to no missing value, so it is not a test
        of robustness.
    remark
        A sentence that must stand beside its estimates.
    methods, assumptions, references
        Its part of a report's methods section. Sentences that two analyses share are given once.
    """

    label: str
    title: str
    results: tuple[Result, ...]
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    departures: Mapping[str, Departures] = field(default_factory=dict)
    subject: str = ""
    start: str = ""
    meaning: str = ""
    name: str = ""
    by_arm: tuple[ArmEstimate, ...] = ()
    by_visit: Callable[[], Sequence[AtVisit]] = tuple
    coefficients: Mapping[str, Estimate] = field(default_factory=dict)
    coefficient_scale: str = ""
    withheld: Mapping[str, str] = field(default_factory=dict)
    same_as_mar: frozenset[str] = frozenset()
    remark: str = ""
    methods: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    references: tuple[str, ...] = ()


@dataclass(frozen=True)
class NotRun:
    """An analysis that could not be run, with the `reason` and any remedy."""

    label: str
    title: str
    reason: str
