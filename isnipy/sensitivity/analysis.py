"""What a method hands over to `trial`: one analysis of each arm against the reference.

`trial` reads nothing else of a method, so a new endpoint only has to supply these.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from isnipy.arrays import Array
from isnipy.models.estimates import p_value
from isnipy.sensitivity.result import Result
from isnipy.sensitivity.surface import Surface, wald_lines

PRIMARY, MAR, DELTA, GAMMA = "primary", "MAR", "delta", "gamma"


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
    """

    surface: Surface
    at: Callable[[Array], Estimate]
    directions: tuple[str, ...] | None
    acts_on: Mapping[str, int]
    sd: float | None = None


@dataclass(frozen=True, eq=False)
class Analysis:
    """One analysis of a trial. Its mappings have an entry for each arm but the reference.

    Attributes
    ----------
    label, title
        Its name in ``tidy()``, such as "JR", and in a sentence, such as "jump to reference".
    results
        The method's own results, with all their outputs.
    departures
        The surfaces of a tipping-point analysis. `subject` names the values that they move, and
        `start` the assumption that they start from.
    same_as_mar
        The comparisons in which its assumption applies to no missing value, so that it is no test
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
