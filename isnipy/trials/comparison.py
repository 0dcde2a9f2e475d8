"""One comparison of a trial: its estimates, and on which side of the null value they lie."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isnipy.arrays import Array
from isnipy.display.numbers import format_beside
from isnipy.sensitivity.analysis import Analysis, Estimate
from isnipy.sensitivity.estimand import Estimand
from isnipy.trials.analyses import Analyses

_VERBS = {-1: ("lie", " below"), 0: ("include", ""), 1: ("lie", " above")}


@dataclass(frozen=True, eq=False)
class ArmComparison:
    """The estimand's term, which compares an arm with the reference."""

    analyses: Analyses
    estimand: Estimand

    @property
    def arm(self) -> str:
        return self.analyses.arm(self.estimand.term)

    @property
    def pair(self) -> tuple[str, str]:
        return self.arm, self.analyses.arms[0]

    @property
    def estimate(self) -> Estimate:
        return self.analyses.primary.estimates[self.arm]

    def lines(self, analysis: Analysis) -> Array:
        lines = analysis.estimates[self.arm].lines(self.estimand.level)
        return np.asarray(self.estimand.measure.shown(lines))

    def side_under(self, analysis: Analysis) -> int:
        return self.estimand.side(*self.lines(analysis)[1:])

    @cached_property
    def side(self) -> int:
        """The side of the null value on which the primary interval lies."""
        return self.side_under(self.analyses.primary)

    def stands(self, side: int, would: bool = False) -> str:
        """Write ``lies below 0`` or ``would include 0``."""
        verb, rest = _VERBS[side]
        return f"{f'would {verb}' if would else f'{verb}s'}{rest} {self.estimand.null:g}"

    def figures(self, analysis: Analysis) -> list[str]:
        """The estimate and its limits, with enough digits that no limit looks like the null."""
        lines = self.lines(analysis)
        scale = self.estimate.std_error * (lines[0] if self.estimand.measure.is_ratio else 1)
        for digits in range(3, 9):
            *cells, null = format_beside([*lines, self.estimand.null], [scale], digits)
            if null not in cells[1:]:
                break
        return cells

    def interval(self, analysis: Analysis) -> str:
        if self.arm in analysis.withheld:
            return "not estimable"
        estimate, low, high = self.figures(analysis)
        return f"{estimate} ({low} to {high})"
