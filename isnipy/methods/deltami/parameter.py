"""Delta as a sensitivity parameter, with the words that say what its values mean."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from isnipy.arrays import Array
from isnipy.design.treatment_terms import Arm
from isnipy.display import figures
from isnipy.display.numbers import format_number, format_ratio
from isnipy.errors import joined
from isnipy.methods.deltami.shifts import Shift
from isnipy.methods.deltami.variables import NUMERIC, ORDERED
from isnipy.sensitivity.parameter import Parameter


def _event(shift: Shift) -> str:
    """What a categorical variable's shift changes the odds of."""
    variable = shift.variable
    if variable.kind == ORDERED:
        return f"a higher level of {variable.name}"
    return f"{variable.name} being '{variable.levels[shift.category]}'"


def meaning(shift: Shift) -> str:
    """What delta is added to."""
    if shift.variable.kind == NUMERIC:
        return f"each imputed value of {shift.variable.name}"
    return f"the log odds of {_event(shift)} where it is missing"


def _ends(shift: Shift) -> tuple[str, str]:
    if shift.variable.kind in (NUMERIC, ORDERED):
        return "missing values lower", "missing values higher"
    level = shift.variable.levels[shift.category]
    return f"'{level}' less likely", f"'{level}' more likely"


def _as_if(shift: Shift, amounts: str) -> str:
    if shift.variable.kind == NUMERIC:
        return (
            f"the missing values of {shift.variable.name} were {amounts} than comparable observed "
            "ones"
        )
    return f"the odds of {_event(shift)} among the missing were multiplied by {amounts}"


def _amount(shift: Shift, value: float) -> str:
    if shift.variable.kind == NUMERIC:
        return f"{format_number(abs(value))} {'higher' if value > 0 else 'lower'}"
    return format_ratio(value)


def labels(shifts: Sequence[Shift], by: Arm | None) -> list[str]:
    """What follows ``delta_`` in each coordinate's name: its group, or else its variable."""
    if by is not None and any(shift.group is not None for shift in shifts):
        return list(by.factor.levels)
    names = [shift.variable.name for shift in shifts]
    return [
        name if names.count(name) == 1 else f"{name}_{shift.variable.levels[shift.category]}"
        for name, shift in zip(names, shifts, strict=True)
    ]


@dataclass(frozen=True)
class Delta(Parameter):
    """The parameter of one or two variables' shifts, or of one variable's in each group.

    Unless it is `explained`, a value is given without a clause on what it means.
    """

    coordinates: tuple[Shift, ...] = ()
    explained: bool = True

    @classmethod
    def of(cls, shifts: Sequence[Shift], by: Arm | None, scales: Sequence[float]) -> "Delta":
        """`scales` are the typical sizes of the shifts, by which two variables' are compared."""
        delta = cls("delta", "δ", coordinates=tuple(shifts), no_result="no estimate")
        if not shifts:
            return delta
        delta = replace(delta, positive="the missing values are higher", large_missing=1)
        if by is not None and shifts[0].group is not None:
            return replace(delta, levels=by.factor.levels, group=by.label)
        if len(shifts) == 1:
            return delta
        return replace(delta, levels=tuple(labels(shifts, by)), scales=tuple(scales))

    def briefly(self) -> "Delta":
        return replace(self, explained=False)

    def definition(self) -> str:
        if not self.scales:
            added = f"delta is added to {meaning(self.coordinates[0])}"
        else:
            pairs = zip(self.columns, self.coordinates, strict=True)
            added = joined([f"{name} is added to {meaning(shift)}" for name, shift in pairs])
        return f"{added}; 0 is missing at random (MAR)."

    def axis(self, brief: bool = False, level: int | None = None) -> str:
        if not self.coordinates:
            return self.symbol
        shift = self.coordinates[level or 0]
        head = self.symbol if level is None else f"{self.symbol} for {self.level_names[level]}"
        if not brief:
            head += f": added to {meaning(shift)}"
        return figures.direction(head, *_ends(shift))

    def along(self, level: int) -> "Delta":
        own = (self.coordinates[level],)
        return replace(self, symbol=f"{self.symbol} for {self.level_names[level]}", coordinates=own)

    def describe(self, point: Array, fully: bool = True) -> str:
        moved = np.flatnonzero(point).tolist()
        text = super().describe(point, fully=False)
        if not (fully and self.explained and moved):
            return text
        shifts = self.coordinates
        if self.scales:
            clauses = [_as_if(shifts[k], _amount(shifts[k], point[k])) for k in moved]
            return f"{text}, as if {joined(clauses)}"
        if len(moved) == 1 or not np.ptp(point):
            return f"{text}, as if {_as_if(shifts[0], _amount(shifts[0], point[moved[0]]))}"
        amounts = [f"{_amount(shifts[0], point[k])} in {self.level_names[k]}" for k in moved]
        return f"{text}, as if {_as_if(shifts[0], joined(amounts))}"
