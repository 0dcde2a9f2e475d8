"""What is estimated and tested. Tables, sentences, plots and reports all read it from here."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from isnipy.design import options
from isnipy.design.terms_of_interest import Roles
from isnipy.display.numbers import format_level
from isnipy.errors import InputError
from isnipy.sensitivity.ratios import Ratio, Ratios

OWN_SCALE = "the outcome's own scale"
LOGIT_SCALE = "the logit scale"
USERS_SCALE = "the scale of your own analysis"


@dataclass(frozen=True)
class Measure:
    """How two arms are compared. A ratio is analysed as its logarithm, and shown as a ratio."""

    name: str = "difference"
    is_ratio: bool = False

    @property
    def no_effect(self) -> float:
        return 1.0 if self.is_ratio else 0.0

    def term(self, arm: str, reference: str) -> str:
        return f"{arm} / {reference}" if self.is_ratio else f"{arm} - {reference}"

    def shown(self, analysed: Any) -> Any:
        """Back-transform numbers from the scale of the analysis."""
        with np.errstate(over="ignore"):
            return np.exp(analysed) if self.is_ratio else analysed

    def analysed(self, shown: Any) -> Any:
        return np.log(shown) if self.is_ratio else shown

    def read_null(self, null: Any) -> float:
        value = options.number(null, "null")
        if self.is_ratio and value <= 0:
            raise InputError(
                f"The null value of the {self.name} is a ratio, such as 1 or 1.25, not {value:g}."
            )
        return value


@dataclass(frozen=True, eq=False)
class Estimand:
    """A term for an outcome, with the value that it is tested against and the confidence level.

    Attributes
    ----------
    roles
        The terms that the result has.
    scale
        The scale of the estimates and of `null`, in words.
    asked
        The term that the user named, under the result's own name for it. Without one, an output
        shows every term and leads with the term of interest.
    visit
        The visit's label, where the result has estimates at several.
    alone
        In an analysis of several outcomes, the outcome and the term as an analysis of one would
        name each term.
    ratios
        What the exponentials of the estimates are, if they are on a log or logit scale.
    """

    outcome: str
    roles: Roles
    level: float
    scale: str = OWN_SCALE
    null: float = 0.0
    asked: str | None = None
    visit: str = ""
    alone: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    measure: Measure = Measure()
    ratios: Ratios | None = None

    def ask(self, term: str | None, null: Any = None) -> "Estimand":
        """With the user's ``term=`` and ``null=``, where they were given."""
        return replace(
            self,
            asked=self.asked if term is None else self.roles.choose(term),
            null=self.null if null is None else self.measure.read_null(null),
        )

    @property
    def term(self) -> str:
        return self.roles.choose(self.asked)

    @property
    def index(self) -> int:
        """The term's position among the estimates."""
        return self.roles.index(self.asked)

    @property
    def terms(self) -> list[str]:
        """The term that was asked for, or else every effect, with the term of interest first."""
        return self.roles.ordered(self.asked)

    @property
    def ratio(self) -> Ratio | None:
        """The odds, rate or hazard ratio that the term stands for, if any."""
        return None if self.ratios is None else self.ratios.of_term(self.index)

    def outcome_and_term(self, term: str) -> tuple[str, str]:
        return self.alone.get(term, (self.outcome, term))

    def quantity(self, term: str | None = None) -> Hashable:
        """Equal for the terms of any two results that estimate one thing, however they name it."""
        term = self.term if term is None else term
        outcome, name = self.outcome_and_term(term)
        if (difference := self.roles.differences.get(term)) is not None:
            return outcome, replace(difference, visit=difference.visit or self.visit), self.scale
        return outcome, name, self.visit, self.scale

    @property
    def has_margin(self) -> bool:
        """Whether the null value is other than no effect, as in a non-inferiority trial."""
        return self.null != self.measure.no_effect

    @property
    def null_name(self) -> str:
        """The null value in a sentence."""
        return f"{self.null:g}" if self.null else "zero"

    @property
    def percent(self) -> str:
        """The confidence level, such as ``95%``."""
        return format_level(self.level)

    @property
    def null_statement(self) -> str:
        """A sentence for any output that tests a margin."""
        if not self.has_margin:
            return ""
        return f"Significance is judged against the null value {self.null:g}."

    def side(self, low: float, high: float) -> int:
        """1 if an interval lies above the null value, -1 if below, and 0 if it includes it."""
        return int(low > self.null) - int(high < self.null)

    def axis_label(self, name: str = "") -> str:
        """The label of an axis of estimates, with their scale. `name` replaces the term's."""
        label = f"Estimate of {name or self.term}"
        if self.measure.is_ratio:
            return f"{label}, the {self.measure.name}"
        if self.term not in self.roles.effects:  # such as a variance or a correlation
            return label
        if self.scale != OWN_SCALE:
            return f"{label}, on {self.scale}"
        outcome = self.outcome_and_term(self.term)[0]
        return f"{label}, in units of {outcome}" if outcome else label
