"""A sensitivity parameter: its name, its levels, and what its values mean."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isnipy import limits
from isnipy.arrays import Array
from isnipy.design import options
from isnipy.design.treatment_terms import by_level, level_names
from isnipy.display import figures
from isnipy.display.numbers import format_number, format_ratio
from isnipy.errors import InputError, joined
from isnipy.sensitivity.grid import Grid


@dataclass(frozen=True)
class Parameter:
    """Zero is MAR. With `levels`, each level of the variable `group` has a value of its own.

    Negative and positive values mean that the first and the second of `missed` do as `verb` says,
    and `positive` completes "gamma > 0 means that". Where the parameter is a log odds ratio of
    being missing, ``exp(value * unit)`` is the odds ratio that `per` describes; `ratio` may
    name another kind.

    `shifts` has, for each coordinate, how far one unit moves the missing values of `variable`.
    `as_if` holds the words before and after such a shift or, without shifts, ``exp(value)``.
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
    variable: str = ""
    shifts: tuple[float, ...] = ()
    as_if: tuple[str, ...] = ()
    origin: str = "MAR"
    group: str = ""
    ratio: str = "odds ratio"

    @property
    def columns(self) -> tuple[str, ...]:
        """The name of each of a point's coordinates."""
        return tuple(f"{self.name}_{level}" for level in self.levels) or (self.name,)

    @property
    def level_names(self) -> list[str]:
        """For sentences, in which a level such as 0 or TRUE needs its variable's name."""
        return level_names(self.group, self.levels)

    @property
    def ends(self) -> list[str]:
        """What a negative and a positive value mean, in a few words."""
        return [f"{subject} {self.verb}".strip() for subject in self.missed]

    @property
    def ratio_column(self) -> str:
        return self.ratio.replace(" ", "_")

    def with_ratio(self, log_ratio: float) -> str:
        article = "an" if self.ratio[0] in "aeiou" else "a"
        return f"with {article} {self.ratio} of {format_ratio(log_ratio)}"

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
        """Cross a dict of values by level, with 0 for the rest. A list is one common value."""
        if not isinstance(given, Mapping):
            values = options.grid(given, self.name, low, high)
            return replace(self, levels=()), Grid.product({self.name: values})
        if not self.levels:
            raise InputError(
                f"{self.name}= has values by level, which needs by= to name the groups."
            )
        axes = by_level(given, self.levels, self.name, 0.0)
        values_of = (options.grid(axis, self.name, low, high) for axis in axes)
        return self, Grid.product(dict(zip(self.columns, values_of, strict=True)), most)

    def axis(self, brief: bool = False, level: int | None = None) -> str:
        """An axis label that says what each sign means."""
        head = self.symbol if level is None else f"{self.symbol} for {self.level_names[level]}"
        head += f": {self.meaning}" * bool(self.meaning and not brief)
        if not self.ends:
            return head
        ends = (end.replace(" values go", "") if brief else end for end in self.ends)
        return figures.direction(head, *ends)

    def place(self, t: float, point: Array) -> dict[str, float]:
        """The point at t on a ray, on every scale that it has, as columns of a table."""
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
        """Write ``gamma = 0.03``, and `fully` what that means."""
        moved = np.flatnonzero(point).tolist() or [0]
        where = [f" for {self.level_names[k]}" if self.levels else "" for k in moved]
        values = [f"{point[k]:{self.style}}{own}" for k, own in zip(moved, where, strict=True)]
        alike = len(point) > 1 and point.any() and not np.ptp(point)
        text = f"{self.name} = {f'{point[0]:{self.style}}' if alike else joined(values)}"
        if not fully or not point.any():
            return text
        words = [self.ends[int(point[moved[0]] > 0)]] if self.ends else []
        if not math.isnan(self.unit):
            words.append(self.with_ratio(point[moved[0]] * self.unit))
        if words and len(moved) == 1 and not (self.levels and self.as_if):
            text += f" ({', '.join(words)})"
        amounts = [
            self._amount(point[k], k) + own * (len(moved) > 1)
            for k, own in zip(moved, where, strict=True)
            if not self.shifts or np.isfinite(self.shifts[k])
        ]
        if self.as_if and amounts:
            text += f", as if {self.as_if[0]} {joined(amounts)} {self.as_if[1]}".rstrip()
        return text

    def _amount(self, value: float, coordinate: int) -> str:
        if not self.shifts:
            return format_ratio(value)
        shift = value * self.shifts[coordinate]
        return f"{format_number(abs(shift), 2)} {'higher' if shift > 0 else 'lower'}"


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
