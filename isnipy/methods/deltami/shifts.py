"""Read ``delta=``: which variables are shifted, in which groups, and by how much."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.source import Source
from isnipy.design.treatment_terms import Arm, level_label, position
from isnipy.errors import InputError, joined, listing, suggestion
from isnipy.methods.deltami.variables import BINARY, NOMINAL, NUMERIC, ORDERED, IncompleteVariable

_LOG_ODDS = 2.0  # how far the default grid goes for a categorical variable
_LARGEST_IN_SDS, _LARGEST_LOG_ODDS = 1e4, 100.0


@dataclass(frozen=True, eq=False)
class Shift:
    """One coordinate of the grid.

    It shifts the `variable`, or the log odds of its level numbered `category`, in the level of
    ``by=`` numbered `group` or else in all rows.
    """

    variable: IncompleteVariable
    category: int = 0
    group: int | None = None

    @classmethod
    def of(cls, variable: IncompleteVariable) -> "Shift":
        return cls(variable, 1 if variable.kind in (BINARY, NOMINAL) else 0)

    @property
    def key(self) -> str:
        """How ``delta=`` names it, whatever its group."""
        name, kind = self.variable.name, self.variable.kind
        if kind == NOMINAL or (kind == BINARY and not self.category):
            return f"{name}:{self.variable.levels[self.category]}"
        return name


def sizes_in_group(
    shifts: Sequence[Shift], point: Array, group: int, incomplete: Sequence[IncompleteVariable]
) -> list[Array]:
    """For each incomplete variable, the shift of each of its levels, or of its values."""
    sizes = {variable.name: np.zeros(len(variable.levels) or 1) for variable in incomplete}
    for shift, value in zip(shifts, point, strict=False):
        if shift.group in (None, group):
            sizes[shift.variable.name][shift.category] += value
    return list(sizes.values())


def default_values(variable: IncompleteVariable, residual_sd: float, count: int) -> Array:
    """`count` values in round steps, up to one residual SD either way, or up to 2 in log odds."""
    half = count // 2
    step = float(f"{(residual_sd if variable.kind == NUMERIC else _LOG_ODDS) / half:.2g}")
    return np.array([float(f"{step * k:.10g}") for k in range(-half, half + 1)])


@dataclass(frozen=True, eq=False)
class DeltaReader:
    """Reads the argument. Values that name no variable are for the `default` shift, if any.

    `columns` says of each of the data's columns whether it is complete.
    """

    columns: Mapping[str, bool]
    incomplete: Sequence[IncompleteVariable]
    by: Arm | None
    default: Shift | None
    match_case: bool

    @classmethod
    def of(
        cls,
        source: Source,
        incomplete: Sequence[IncompleteVariable],
        by: Arm | None,
        default: IncompleteVariable | None,
    ) -> "DeltaReader":
        columns = dict(zip(source.frame.columns, source.frame.notna().all(), strict=True))
        is_plain = default is not None and default.kind != NOMINAL  # else a level must be named
        shift = Shift.of(default) if default and is_plain else None
        return cls(columns, incomplete, by, shift, source.scope.matches_case)

    def read(self, delta: Any) -> dict[Shift, Array]:
        """The values of each coordinate. With values by group, every group has a coordinate."""
        if isinstance(delta, Mapping) and not delta:
            raise InputError(
                f"{Option('delta')} is an empty dict. Name a variable, or leave it out."
            )
        by_variable = delta
        if not isinstance(delta, Mapping) or self._are_groups(delta):
            by_variable = {self._unnamed(): delta}
        found = [pair for key, given in by_variable.items() for pair in self._of_key(key, given)]
        places = [(shift.key, shift.group) for shift, _ in found]
        if len(set(places)) < len(places):
            raise InputError(f"{Option('delta')} gives the same variable twice. Give it once.")
        names = list(dict.fromkeys(shift.variable.name for shift, _ in found))
        if len(names) > 2:
            raise InputError(
                f"{Option('delta')} takes one or two variables, but names {joined(names)}."
            )
        if all(shift.group is None for shift, _ in found):
            return dict(found)
        if len({shift.key for shift, _ in found}) > 1 or any(s.group is None for s, _ in found):
            raise InputError(f"With values by group, {Option('delta')} takes only one variable.")
        assert self.by is not None
        given = {shift.group: axis for shift, axis in found}
        groups = range(len(self.by.factor.levels))
        return {replace(found[0][0], group=k): given.get(k, np.zeros(1)) for k in groups}

    def _unnamed(self) -> str:
        """The key for values that were given without one."""
        if self.default is not None:
            return self.default.key
        if not self.incomplete:
            raise InputError(f"No value is missing, so {Option('delta')} has nothing to shift.")
        example = Option("delta", {Shift.of(self.incomplete[0]).key: [-1, 0, 1]})
        raise InputError(f"Say which variable to shift, as in {example}.", self._choices())

    def _choices(self) -> str:
        if not self.incomplete:
            return "No variable of the formula has a missing value."
        return f"The incomplete variables are {listing((v.name for v in self.incomplete), 20)}."

    def _are_groups(self, given: Mapping[Any, Any]) -> bool:
        levels = self.by.factor.levels if self.by else ()
        return all(
            {str(key), level_label(key)} & {*levels} and self._variable(key) is None
            for key in given
        )

    def _variable(self, key: Any) -> IncompleteVariable | None:
        if key not in self.columns and not self.match_case:
            key = next(
                (name for name in self.columns if name.casefold() == str(key).casefold()), key
            )
        return next((variable for variable in self.incomplete if variable.name == key), None)

    def _of_key(self, key: Any, given: Any) -> Iterator[tuple[Shift, Array]]:
        """A key is a variable's name, which may be followed by a colon and a level or a group."""
        if (variable := self._variable(key)) is not None:
            return self._of_variable(variable, given)
        for end in (k for k, character in enumerate(str(key)) if character == ":"):
            if (variable := self._variable(key[:end])) is not None:
                return self._of_variable(variable, {key[end + 1 :]: given})
        if key in self.columns:
            why = "it is complete in the rows used, or is not in the formula"
            if self.columns[key]:
                why = "it is complete"
            raise InputError(
                f"{Option('delta')} names {key}, which has no imputed values to shift: {why}.",
                self._choices(),
            )
        known = [variable.name for variable in self.incomplete]
        raise InputError(
            f"{Option('delta')} names {key!r}, which is not an incomplete column of the data.",
            suggestion(key, known) if known else self._choices(),
        )

    def _of_variable(
        self, variable: IncompleteVariable, given: Any
    ) -> Iterator[tuple[Shift, Array]]:
        is_by_group = isinstance(given, Mapping) and self._are_groups(given)
        if variable.kind == NOMINAL and not isinstance(given, Mapping):
            example = Option("delta", {Shift.of(variable).key: [-1, 0, 1]})
            raise InputError(
                f"{variable.name} has the unordered levels "
                f"{listing(variable.levels, 8, quote=True)}.",
                f"Name the level whose log odds are shifted, as in {example}.",
            )
        if variable.kind == NOMINAL or (
            variable.kind == BINARY and isinstance(given, Mapping) and not is_by_group
        ):
            for label, own in given.items():
                label, group = self._level_and_group(variable, label)
                shift = Shift(variable, position(label, variable.levels, "delta"))
                yield from self._by_group(shift, {group: own} if group else own)
        else:
            yield from self._by_group(Shift.of(variable), given)

    @staticmethod
    def _level_and_group(variable: IncompleteVariable, label: Any) -> tuple[Any, str]:
        if not isinstance(label, str) or label in variable.levels or ":" not in label:
            return label, ""
        level, _, group = label.rpartition(":")
        return level, group

    def _by_group(self, shift: Shift, given: Any) -> Iterator[tuple[Shift, Array]]:
        if not isinstance(given, Mapping):
            yield shift, _values(shift.variable, given)
            return
        if self.by is None:
            name = shift.variable.name
            what = (
                "all its higher levels together" if shift.variable.kind == ORDERED else "its values"
            )
            raise InputError(
                f"{Option('delta')} shifts {name} by one number, which acts on {what}. It has "
                "values by level here, but the analysis has no groups.",
                advice("Name the groups with {}.", Option("by")),
            )
        if not given:
            raise InputError(f"{Option('delta')} has an empty dict for {shift.variable.name}.")
        for label, own in given.items():
            group = position(label, self.by.factor.levels, "delta")
            yield replace(shift, group=group), _values(shift.variable, own)


def _values(variable: IncompleteVariable, given: Any) -> Array:
    """The values of one coordinate. Any so large that their units must be mistaken are refused."""
    largest = _LARGEST_LOG_ODDS
    if variable.kind == NUMERIC:
        largest = float(f"{_LARGEST_IN_SDS * np.nanstd(variable.numbers):.1g}")
    return options.grid(given, "delta", -largest, largest)
