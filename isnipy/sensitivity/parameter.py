"""A sensitivity parameter: its name, its levels, and what its values mean."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isnipy import limits
from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.treatment_terms import by_level, level_names
from isnipy.display import figures
from isnipy.display.numbers import format_number, format_ratio
from isnipy.errors import InputError, joined
from isnipy.sensitivity.grid import Grid


@dataclass(frozen=True)
class Parameter:
    """A sensitivity parameter, with the words that say what its values mean. Zero is MAR.

    Attributes
    ----------
    name, symbol, meaning
        Its name in tables and sentences, its symbol on an axis, and its definition.
    ends
        What a negative and a positive value mean, in a few words. `short_ends` fit a map's axes.
    positive
        Completes the sentence "gamma > 0 means that".
    levels, group
        The levels of the variable `group`, if each has a value of its own.
    unit, ratio, ratio_words
        Where the parameter is a log ratio, ``exp(value * unit)`` is the `ratio`, and
        `ratio_words` stand before and after it in a clause that says what it is a ratio of.
    shifts, variable
        For each coordinate, how far one unit of the parameter moves the missing values of
        `variable`.
    as_if
        The words before and after such a shift or, without shifts, before and after ``exp(value)``.
    origin
        The assumption at zero.
    large_missing
        The sign that means that larger values go missing; 0 where neither does.
    scales
        If the `levels` are not groups but variables, each in its own units: a typical size of each.
    no_result
        What to call a point without estimates, if the cause need not be a failure to converge.
    """

    name: str
    symbol: str
    meaning: str = ""
    ends: tuple[str, ...] = ()
    positive: str = ""
    levels: tuple[str, ...] = ()
    unit: float = math.nan
    ratio_words: tuple[str, ...] = ()
    style: str = ".3g"
    short_ends: tuple[str, ...] = ()
    variable: str = ""
    shifts: tuple[float, ...] = ()
    as_if: tuple[str, ...] = ()
    origin: str = "MAR"
    large_missing: int = 0
    group: str = ""
    ratio: str = "odds ratio"
    scales: tuple[float, ...] = ()
    no_result: str = ""

    @property
    def by_group(self) -> bool:
        """Whether each of several groups has a value of its own."""
        return bool(self.levels) and not self.scales

    @property
    def preposition(self) -> str:
        """The word between a value and its level."""
        return "for" if self.scales else "in"

    def briefly(self) -> "Parameter":
        """The same parameter, whose values are described without a clause on what they mean."""
        return replace(self, as_if=(), ratio_words=())

    def along(self, level: int) -> "Parameter":
        """The parameter of one level, for the axis of a curve."""
        return replace(self, symbol=f"{self.symbol} for {self.level_names[level]}")

    @property
    def columns(self) -> tuple[str, ...]:
        """The name of each of a point's coordinates."""
        return tuple(f"{self.name}_{level}" for level in self.levels) or (self.name,)

    @property
    def level_names(self) -> list[str]:
        """The levels as sentences name them: a level such as 0 or TRUE has its variable's name."""
        return level_names(self.group, self.levels)

    @property
    def ratio_column(self) -> str:
        return self.ratio.replace(" ", "_")

    def ratio_clause(self, ratio: str) -> str:
        """Write ``the odds of being missing are multiplied by 2 per SD of y``."""
        before, after = self.ratio_words
        return f"{before} {ratio} {after}".rstrip()

    def direction(self) -> str:
        return f"{self.name} > 0 means that {self.positive}." if self.positive else ""

    def definition(self) -> str:
        return (
            f"{self.name} is the {self.meaning}, given the covariates; 0 is missing at random "
            f"(MAR). {self.direction()}"
        )

    def grid(
        self, given: Any, low: float = -np.inf, high: float = np.inf, most: int = limits.GRID_POINTS
    ) -> tuple["Parameter", Grid]:
        """The grid that the user gave: a list for all levels, or a dict of lists to cross.

        A level that the dict leaves out stays at 0.
        """
        if not isinstance(given, Mapping):
            values = options.grid(given, self.name, low, high)
            return replace(self, levels=()), Grid.product({self.name: values})
        if not self.levels:
            raise InputError(
                f"{Option(self.name)} has values by level, but the analysis has no groups.",
                advice("Name them with {}.", Option("by")),
            )
        axes = by_level(given, self.levels, self.name, 0.0)
        values_of = (options.grid(axis, self.name, low, high) for axis in axes)
        return self, Grid.product(dict(zip(self.columns, values_of, strict=True)), most)

    def axis(self, brief: bool = False, level: int | None = None) -> str:
        """An axis label that says what each sign means."""
        head = self.symbol if level is None else f"{self.symbol} for {self.level_names[level]}"
        if self.meaning and not brief:
            head += f": {self.meaning}"
        if not self.ends:
            return head
        ends = self.short_ends if brief and self.short_ends else self.ends
        return figures.direction(head, *ends)

    def place(self, t: float, point: Array) -> dict[str, float]:
        """The `point` at distance t in a search direction, on each of its scales, as columns."""
        columns = {self.name: t}
        if not math.isnan(self.unit):
            with np.errstate(over="ignore"):
                columns[self.ratio_column] = np.exp(t * self.unit)
        columns |= dict(zip(self.columns, point, strict=True))
        if self.shifts:
            shifts = np.where(point == 0, 0.0, point * self.shifts)
            columns |= dict(zip(replace(self, name="shift").columns, shifts, strict=True))
        return columns

    def describe(self, point: Array, fully: bool = True) -> str:
        """Write ``gamma = 0.03`` and, if `fully`, what that value means."""
        moved = np.flatnonzero(point).tolist() or [0]
        places = [
            f" {self.preposition} {self.level_names[k]}" if self.levels else "" for k in moved
        ]
        if self.by_group and len(point) > 1 and point.any() and not np.ptp(point):
            text = f"{self.name} = {point[0]:{self.style}}"
        else:
            values = [f"{point[k]:{self.style}}{at}" for k, at in zip(moved, places, strict=True)]
            text = f"{self.name} = {joined(values)}"
        if not fully or not any(float(format(value, self.style)) for value in point):
            return text
        if len(moved) == 1:
            places = [""]
        amounts = [
            self._amount(point[k], k) + at
            for k, at in zip(moved, places, strict=True)
            if not self.shifts or np.isfinite(self.shifts[k])
        ]
        if self.as_if and amounts:
            return f"{text}, as if {self.as_if[0]} {joined(amounts)} {self.as_if[1]}".rstrip()
        if len(moved) > 1:
            return text
        value = point[moved[0]]
        if self.ratio_words:
            return f"{text}, where {self.ratio_clause(format_ratio(value * self.unit))}"
        return f"{text} ({self.ends[int(value > 0)]})" if self.ends else text

    def _amount(self, value: float, coordinate: int) -> str:
        if not self.shifts:
            return format_ratio(value)
        shift = value * self.shifts[coordinate]
        return f"{format_number(abs(shift), 2)} {'higher' if shift > 0 else 'lower'}"


_SMALL_GO_MISSING = ("larger values go missing", "smaller values go missing")
_SMALL_MISSING = ("larger missing", "smaller missing")


def rho(outcome: str) -> Parameter:
    """The correlation of Heckman's model, which `nnmi` varies."""
    meaning = f"correlation of {outcome} with the propensity to be observed"
    positive = "small values go missing, and rho < 0 that large values do"
    return Parameter(
        "rho",
        "ρ",
        meaning,
        _SMALL_GO_MISSING,
        positive,
        style="z.2f",
        short_ends=_SMALL_MISSING,
        large_missing=-1,
    )


def eta(variable: str) -> Parameter:
    """The log odds ratio of being observed, which the simulation methods vary."""
    meaning = f"log odds ratio of being observed, per unit of {variable}"
    positive = f"small values of {variable} go missing, and eta < 0 that large values do"
    return Parameter(
        "eta",
        "η",
        meaning,
        _SMALL_GO_MISSING,
        positive,
        short_ends=_SMALL_MISSING,
        large_missing=-1,
    )


def eta_size(variable: str, sd: float) -> str:
    """What the sign and the size of eta mean."""
    return (
        f"eta > 0: small values of {variable} go missing; eta < 0: large values do; 0 is MAR. "
        f"At eta = {format_number(1 / sd)}, one SD of {variable} ({format_number(sd)}) multiplies "
        "the odds of being observed by 2.7."
    )
