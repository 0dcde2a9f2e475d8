"""Grids in which each level of ``by=`` has its own value of the sensitivity parameter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isnipy.arrays import Array, Mask
from isnipy.caller import Option, advice
from isnipy.design.treatment_terms import Arms
from isnipy.errors import joined
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.report_data import View

MAP = View(
    "The estimate, and where its conclusion changes, as two groups depart from MAR separately.",
    {"kind": "map"},
)


def default_values(arms: Arms, values: Array) -> dict[str, Any]:
    """The default grid: `values` for the two levels that the term of interest compares."""
    assert arms.by is not None
    order = arms.lead if arms.lead and arms.by.terms else arms.by
    reference = order.factor.levels[0]
    named = (
        order.factor.levels.index(level)
        for term, level in order.differences
        if arms.term in (term, f"{level} - {reference}")
    )
    rows = (np.argmax(order.factor.codes == code) for code in (0, next(named, 1)))
    return {arms.by.factor.levels[arms.by.factor.codes[row]]: values for row in rows}


@dataclass(frozen=True)
class Levels:
    """The levels of the variable `label`. Those with no missing value are `complete`."""

    label: str
    names: tuple[str, ...]
    complete: tuple[str, ...]

    @classmethod
    def of(cls, arms: Arms, imputed: Mask) -> "Levels | None":
        """`imputed` marks the rows that the parameter acts on."""
        if arms.by is None:
            return None
        names, codes = arms.by.factor.levels, arms.by.factor.codes
        complete = (name for k, name in enumerate(names) if not imputed[codes == k].any())
        return cls(arms.by.label, tuple(names), tuple(complete))

    def remarks(self, name: str, grid: Grid, nothing: str = "Nothing is missing") -> list[str]:
        """Sentences on the departures that `grid` does not examine, or that cannot matter."""
        said = []
        if len(grid.names) == 1:
            example = Option(name, {self.names[-1]: [-0.1, 0, 0.1]})
            said.append(f"The same {name} is assumed in every level of {self.label}.")
            said.append(advice("Values by level, as in {}, let them differ.", example))
        else:
            at_mar = (n for n, axis in zip(self.names, grid.axes, strict=True) if not axis.any())
            if held := [level for level in at_mar if level not in self.complete]:
                said.append(f"MAR is assumed throughout for {joined(held)}.")
            if grid.held:
                said.append(f"Tipping points are measured from MAR, not from {grid.held}.")
        if self.complete:
            said.append(f"{nothing} in {joined(self.complete)}, so {name} has no effect there.")
        return said
