"""Record simulated values as coarsely as the real ones were recorded.

Otherwise a distance would reject every model for whole-number scores, on their ties alone.
"""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array

_FINEST = 1e-6  # a step below this share of the range is no rounding


@dataclass(frozen=True)
class Rounding:
    """Rounding to `anchor` plus a multiple of `step`. A step of zero changes nothing.

    `stray_ties` is the share of real values that are duplicates, where those values are not equally
    spaced.
    """

    anchor: float = 0.0
    step: float = 0.0
    stray_ties: float = 0.0

    @classmethod
    def of(cls, values: Array) -> "Rounding":
        """The rounding of the real `values`, if they have ties and are equally spaced."""
        distinct = np.unique(values)
        span = distinct[-1] - distinct[0]
        if len(distinct) in (1, len(values)):
            return cls()
        gaps = np.diff(distinct)
        smallest = gaps[gaps > _FINEST * span].min(initial=span)
        for parts in range(1, 11):  # the smallest gap may be several steps
            step = span / np.rint(span * parts / smallest)
            steps = (distinct - distinct[0]) / step
            if np.abs(steps - np.rint(steps)).max() < 1e-3:
                return cls(float(distinct[0]), float(step))
        return cls(stray_ties=1 - len(distinct) / len(values))

    def __call__(self, values: Array) -> Array:
        if not self.step:
            return values
        return self.anchor + self.step * np.rint((values - self.anchor) / self.step)

    @property
    def remark(self) -> str:
        """A sentence for the summary; empty if nothing is rounded."""
        if not self.step:
            return ""
        steps = f"steps of {self.step:.3g}"
        if np.isclose(self.step, 1) and np.isclose(self.anchor, round(self.anchor)):
            steps = "whole numbers"
        return f"Simulated values are rounded to {steps}, as the real ones are."
