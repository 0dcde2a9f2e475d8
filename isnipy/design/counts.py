"""A count of events, with the time for which each subject was followed and the time planned."""

from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from isnipy.arrays import Array, Mask
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.analysis_set import AnalysisSet
from isnipy.design.source import Source
from isnipy.errors import InputError
from isnipy.formula import values
from isnipy.formula.parser import Formula

_ROUNDING = 1e-6  # a share of the planned time that is too short to count as missed
_OTHER_UNIT = 3  # times too long or too short; a month has more weeks than this


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Each subject's `counts` over the time `followed`. A missing count has no follow-up.

    `label` names the exposure, and `end` is the time that was planned.
    """

    label: str
    counts: Array
    followed: Array
    end: Array

    @property
    def complete(self) -> Mask:
        return self.followed >= self.end * (1 - _ROUNDING)

    @property
    def total(self) -> Array:
        """The exposure of the completed data. Time beyond the planned end is kept."""
        return np.where(self.complete, self.followed, self.end)

    @property
    def planned(self) -> str:
        low, high = f"{self.end.min():.6g}", f"{self.end.max():.6g}"
        return low if low == high else f"{low} to {high}"

    def warn_of_units(self, source: Source) -> None:
        ratio = self.followed / self.end
        if ratio.max() < 1 / _OTHER_UNIT or np.median(ratio) > _OTHER_UNIT:
            source.warn(
                "follow-up",
                f"Follow-up was planned to last {self.planned}, but {self.label} has the median "
                f"{np.median(self.followed):.6g} and the maximum {self.followed.max():.6g}.",
                advice("Check that {} is in the same unit.", Option("end")),
            )


def read_follow_up(
    source: Source, formula: Formula, exposure: Any, end: Any, trial: AnalysisSet
) -> FollowUp:
    """`trial` has one visit."""
    rows, everyone = source.beside(trial.model_rows()), np.arange(len(trial.ids))
    outcome, times = rows.scope.evaluate(formula.outcome), rows.column(exposure, "exposure")
    if isinstance(times.value, values.Logical):
        raise InputError(f"{Option('exposure')} takes a time, not TRUE or FALSE.")
    counts, followed = rows.numbers(outcome, everyone), rows.numbers(times, everyone)
    if isinstance(end, Number):
        ends = np.full(len(counts), options.number(end, "end"))
    else:
        ends = rows.numbers(rows.column(end, "end"), everyone)
    unknown = np.isnan(counts)
    faults = {
        f"{outcome.label} is not a whole number of zero or more": ~unknown
        & ((counts < 0) | (np.abs(counts - counts.round()) > 1e-8)),
        f"The exposure, {times.label}, is missing": ~unknown & np.isnan(followed),
        f"The exposure, {times.label}, is negative": followed < 0,
        f"{outcome.label} has events, but the exposure is zero,": (counts > 0) & (followed == 0),
        "The planned end of follow-up is missing or not positive": ~(ends > 0),
    }
    for problem, subjects in faults.items():
        if subjects.any():
            raise InputError(f"{problem} for {trial.name_subjects(subjects)}. Correct it.")
    counts, followed = np.where(unknown, 0, counts.round()), np.where(unknown, 0, followed)
    return FollowUp(times.label, counts, followed, ends)
