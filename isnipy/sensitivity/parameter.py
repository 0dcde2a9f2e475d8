"""A sensitivity parameter: its name, its levels, and what its values mean."""

import math
from dataclasses import dataclass

import numpy as np

from isnipy.display import figures
from isnipy.display.numbers import format_number, format_ratio


@dataclass(frozen=True)
class Parameter:
    """Zero is MAR. With `levels`, each group of rows has a value of its own.

    Negative and positive values mean that the first and the second of `missed` do as `verb` says,
    and `positive` completes "gamma > 0 means that". Where the parameter is a log odds ratio of
    being missing, ``exp(value * unit)`` is the odds ratio that `per` describes.
    """

    name: str
    symbol: str
    meaning: str = ""
    missed: tuple[str, ...] = ()
    positive: str = ""
    levels: tuple[str, ...] = ()
    unit: float = math.nan
    per: str = ""
    style: str = ".3g"
    verb: str = "go missing"

    @property
    def columns(self) -> tuple[str, ...]:
        """The name of each of a point's coordinates."""
        return tuple(f"{self.name}_{level}" for level in self.levels) or (self.name,)

    @property
    def ends(self) -> list[str]:
        """What a negative and a positive value mean, in a few words."""
        return [f"{subject} {self.verb}".strip() for subject in self.missed]

    def direction(self) -> str:
        return f"{self.name} > 0 means that {self.positive}." if self.positive else ""

    def definition(self) -> str:
        return (
            f"{self.name} is the {self.meaning}, given the covariates; 0 is missing at random "
            f"(MAR). {self.direction()}"
        )

    def axis(self, brief: bool = False) -> str:
        """An axis label that says what each sign means."""
        head = f"{self.symbol}: {self.meaning}" if self.meaning and not brief else self.symbol
        if not self.ends:
            return head
        ends = (end.replace(" values go", "") if brief else end for end in self.ends)
        return figures.direction(head, *ends)

    def translations(self, value: float) -> dict[str, float]:
        """The value on the other scales that it has, as columns of a table."""
        with np.errstate(over="ignore"):
            return {} if math.isnan(self.unit) else {"odds_ratio": np.exp(value * self.unit)}

    def describe(self, value: float) -> str:
        """Write ``gamma = 0.03 (larger values go missing, with an odds ratio of 1.4)``."""
        words = [self.ends[int(value > 0)]] if self.ends and value else []
        if not math.isnan(self.unit):
            words.append(f"with an odds ratio of {format_ratio(value * self.unit)}")
        return f"{self.name} = {value:{self.style}}" + f" ({', '.join(words)})" * bool(words)


_SMALL_GO_MISSING = ("larger values", "smaller values")


def rho(outcome: str) -> Parameter:
    """The correlation of Heckman's model, which `nnmi` varies."""
    meaning = f"correlation of {outcome} with the propensity to be observed"
    positive = "small values go missing, and rho < 0 that large values do"
    return Parameter("rho", "ρ", meaning, _SMALL_GO_MISSING, positive, style="z.2f")


def eta(variable: str) -> Parameter:
    """The log odds ratio of being observed, which the simulation methods vary."""
    meaning = f"log-odds of being observed per unit of {variable}"
    positive = f"small values of {variable} go missing, and eta < 0 that large values do"
    return Parameter("eta", "η", meaning, _SMALL_GO_MISSING, positive)


def eta_size(variable: str, sd: float) -> str:
    """What the sign and the size of eta mean."""
    return (
        f"eta > 0: small values of {variable} go missing; eta < 0: large values do; 0 is MAR. "
        f"At eta = {format_number(1 / sd)}, one SD of {variable} ({format_number(sd)}) multiplies "
        "the odds of being observed by 2.7."
    )
