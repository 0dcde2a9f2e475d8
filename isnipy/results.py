"""What every method's result offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from isnipy.design.patterns import PatternCounts
from isnipy.display.summary import Summary
from isnipy.errors import InputError, suggestion
from isnipy.formula.matrix import INTERCEPT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OWN_SCALE = "the outcome's own scale"


@dataclass(frozen=True)
class Range:
    """How far one estimate moves over the assumptions examined.

    `mar` is the estimate under ignorable missingness. `conf_low` and `conf_high` add
    sampling error to `low` and `high`; they are NaN where the method gives no interval.
    """

    term: str
    mar: float
    low: float
    high: float
    conf_low: float
    conf_high: float


@dataclass(frozen=True)
class Overview:
    """What a report needs of a result beside its summary, plot and interpretation.

    `examined` says in a few words what `ranges` range over, such as "rho from -1 to 1".
    `level` is that of their intervals, and `scale` names the scale that they are on.
    """

    method: str
    outcome: str
    call: str
    assumptions: tuple[str, ...]
    examined: str = ""
    ranges: tuple[Range, ...] = ()
    patterns: PatternCounts | None = None
    seed: int | None = None
    level: float = 0.95
    scale: str = OWN_SCALE


class Result(ABC):
    """The base of the results. Subclasses are ``@dataclass(frozen=True, eq=False, repr=False)``."""

    @abstractmethod
    def summary(self) -> Summary:
        """The printout: text under ``print``, HTML in a notebook."""

    @abstractmethod
    def tidy(self) -> pd.DataFrame:
        """The numbers as a table with snake_case columns."""

    @abstractmethod
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the main figure and return its axes."""

    @abstractmethod
    def interpret(self) -> str:
        """A few sentences for a report."""

    @abstractmethod
    def _overview(self) -> Overview: ...

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def choose_term(term: str | None, terms: Sequence[str]) -> str:
    """The term to plot: the one named, else the first after the intercept."""
    if term is None:
        return next((name for name in terms if name != INTERCEPT), terms[0])
    if term not in terms:
        raise InputError(f"There is no term {term!r}. {suggestion(term, terms)}")
    return term


def cautioned(text: str, notes: Iterable[str]) -> str:
    """An interpretation, followed by the fit's warnings: they belong in any account of it."""
    return " ".join([text, *(f"Caution: {note}" for note in notes)])
