"""The variables that split the rows into groups, such as the arm, and their levels."""

import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from isnipy.arrays import Array, Indices, Mask, frozen, independent_columns
from isnipy.caller import Option, advice
from isnipy.design.predictors import Predictors
from isnipy.design.schedule import Schedule
from isnipy.design.source import Source
from isnipy.errors import InputError, counted, listing, suggestion
from isnipy.formula import tree, values
from isnipy.formula.matrix import INTERCEPT, ModelMatrix
from isnipy.notes import Note

_MOST_LEVELS = 20


@dataclass(frozen=True, eq=False)
class Arm:
    """A variable that splits the rows into groups.

    `terms` are the model's terms in which it stands, main effects first. `differences` pairs each
    term with a level, if the terms are simply the levels' differences from the first level.
    """

    label: str
    factor: values.Factor
    terms: tuple[str, ...]
    differences: tuple[tuple[str, str], ...] = ()

    def is_called(self, name: str | None) -> bool:
        return name is not None and name.casefold() == self.label.casefold()

    def answers_to(self, term: str | None) -> bool:
        """Whether `term` names the variable, one of its main effects or one of its differences."""
        reference, *others = self.factor.levels
        main_effects = [name for name in self.terms if ":" not in name] or self.terms
        differences = (f"{level} - {reference}" for level in others)
        return self.is_called(term) or term in (*main_effects, *differences)


def find_arms(
    predictors: Predictors, X: ModelMatrix, rows: Indices, schedule: Schedule | None = None
) -> Iterator[Arm]:
    """The formula's factors and two-valued variables in order, other than time."""

    @cache
    def factor_of(index: int) -> values.Factor | None:
        value = predictors.variables[index].value
        if isinstance(value, values.Basis) or (
            isinstance(value, np.ndarray) and _has_three_values(value[rows])
        ):
            return None
        factor = values.as_factor(values.take(value, rows))
        return factor if isinstance(value, np.ndarray) else factor.drop_unused()

    @cache
    def is_time(index: int) -> bool:
        return bool(schedule and (factor := factor_of(index)) and _is_time(factor, schedule))

    for index, node in enumerate(predictors.terms.variables):
        if (factor := factor_of(index)) and len(factor.levels) > 1 and not is_time(index):
            if isinstance(node, tree.Call) and node.function in ("factor", "as.factor"):
                node = node.operands[0] if len(node.operands) == 1 else node
            own = [column for column, used in enumerate(X.uses) if index in used]
            beside = {*X.uses[own[0]]} - {index} if own else ()
            if schedule and beside and all(map(is_time, beside)):  # an effect at each visit
                last = X.values[schedule.position == schedule.position.max()].any(axis=0)
                own.sort(key=lambda column: not last[column])
            terms = tuple(X.names[column] for column in own)
            label = node.name if isinstance(node, tree.Name) else str(node)
            alone = all(len(X.uses[column]) == 1 for column in own)
            plain = alone and _are_indicators(X, own, factor)
            differences = tuple(zip(terms, factor.levels[1:], strict=True)) if plain else ()
            yield Arm(label, factor, terms, differences)


def _has_three_values(numbers: Array) -> bool:
    """Whether there are more than two distinct numbers, or any is missing."""
    return bool(((numbers != numbers.min()) & (numbers != numbers.max())).any())


def _are_indicators(X: ModelMatrix, columns: list[int], factor: values.Factor) -> bool:
    """Whether each column is a level's indicator plus a constant, as in treatment coding."""
    count = len(factor.levels)
    if len(columns) != count - 1:
        return False
    rows = np.zeros(count, dtype=np.intp)
    rows[factor.codes[factor.codes >= 0]] = np.flatnonzero(factor.codes >= 0)
    coding = X.values[rows][:, columns]
    return bool((coding[1:] - coding[0] == np.eye(count - 1)).all())


def _is_time(factor: values.Factor, schedule: Schedule) -> bool:
    """Whether the visit determines a factor or, without named visits, it changes in every row."""
    at_visit = np.zeros(len(schedule.visits), dtype=np.intp)
    at_visit[schedule.position] = factor.codes
    if (at_visit[schedule.position] == factor.codes).all():
        return True
    changes = (np.diff(factor.codes) != 0)[~schedule.first[1:]]
    return not (schedule.timed and schedule.shared) and bool(changes.size and changes.all())


@dataclass(frozen=True, eq=False)
class Arms:
    """The groups of an analysis.

    `lead` is the variable of the term of interest, and `by` the one that ``by=`` names. `groupings`
    are all the formula's variables that could serve as ``by=``. `term` is the term or variable of
    interest, if the user named one.
    """

    lead: Arm | None
    by: Arm | None = None
    groupings: tuple[Arm, ...] = ()
    term: str | None = None

    @classmethod
    def of(
        cls,
        found: Iterable[Arm],
        by: Arm | None,
        schedule: Schedule | None = None,
        term: str | None = None,
    ) -> "Arms":
        """`by` takes the terms of the formula's variable that splits the rows as it does."""
        every = sorted(found, key=lambda arm: not arm.answers_to(term))
        groupings = tuple(
            arm
            for arm in every
            if len(arm.factor.levels) <= _MOST_LEVELS
            and not _varies(arm.factor.codes, schedule).any()
        )
        for arm in groupings:
            if by is not None and _split_alike(arm.factor, by.factor):
                return cls(arm, replace(by, terms=arm.terms), groupings, term)
        return cls(every[0] if every else by, by, groupings, term)

    @property
    def splitter(self) -> Arm | None:
        """The first variable that could serve as ``by=``, where that was not given."""
        return self.groupings[0] if self.groupings and self.by is None else None

    def groups(self, rows: Mask | slice = slice(None)) -> values.Factor | None:
        """The arms of some rows, under their variable's name, for counting."""
        if (arm := self.by or self.splitter) is None:
            return None
        names = tuple(f"{arm.label} {level}" for level in arm.factor.levels)
        return values.Factor(arm.factor.codes[rows], names)


def _split_alike(first: values.Factor, second: values.Factor) -> bool:
    if len(first.levels) != len(second.levels):
        return False
    matched = np.zeros(len(second.levels), dtype=np.intp)
    matched[second.codes] = first.codes
    return bool((matched[second.codes] == first.codes).all())


def _varies(codes: Indices, schedule: Schedule | None) -> Mask:
    """The rows whose code is not that of the subject's row before."""
    return np.zeros(1, bool) if schedule is None else ~schedule.first & (codes != np.roll(codes, 1))


def _named(argument: Any, name: str) -> Option:
    return Option(name, argument if isinstance(argument, str) else None)


def check_known(source: Source, argument: Any, wanted: Mask, name: str = "by") -> None:
    """Refuse a missing group before any row could be dropped for it."""
    variable = None if argument is None else source.column(argument, name)
    if variable and (unknown := wanted & (variable.missing | variable.invalid)).any():
        raise InputError(
            f"{_named(argument, name)} is missing in {source.name_rows(np.flatnonzero(unknown))}. "
            "It must be known in every row, also where the outcome is missing: enter it there, or "
            "leave those rows out."
        )


def compare_by_level(source: Source, by: Any) -> None:
    """Code the variable that ``by=`` names level by level, even if it is an ordered factor.

    R would give it polynomial contrasts, none of which is an arm's difference from another.
    """
    if isinstance(by, str) and (name := source.scope.column_name(by)) is not None:
        value = source.scope.evaluate(tree.Name(name)).value
        if isinstance(value, values.Factor) and value.kind == "ordered":
            for spelling in {name, by}:
                source.scope.define(spelling, replace(value, kind="factor"))


def note_polynomial_contrasts(source: Source, arms: "Arms") -> None:
    """Say so, without a warning, if the term of interest is a polynomial contrast of groups."""
    lead = arms.lead
    if lead is None or lead.factor.kind != "ordered" or lead not in arms.groupings:
        return
    note = Note(
        "ordered-factor",
        f"{lead.label} is an ordered factor, so as in R its terms are polynomial contrasts, and "
        "not differences between its levels.",
        f"To compare it level by level, write factor({lead.label}, ordered = FALSE).",
        advice("{} does that too.", Option("by", lead.label)),
    )
    source.notes.append(note)


def read_by(
    source: Source, argument: Any, rows: Indices, schedule: Schedule | None = None, name: str = "by"
) -> Arm | None:
    """The groups of `rows`, in which `check_known` has found no missing value."""
    if argument is None:
        return None
    variable, subject = source.column(argument, name), _named(argument, name)
    if isinstance(variable.value, values.Basis):
        raise InputError(f"{subject} gives several columns, but the groups must be one column.")
    factor = values.as_factor(values.take(variable.value, rows)).drop_unused()
    if schedule is not None and (varies := _varies(factor.codes, schedule)).any():
        raise InputError(
            f"{subject} varies within {schedule.name_subjects(varies)}. It must be constant "
            "within a subject, as the randomised arm is."
        )
    if not 2 <= len(factor.levels) <= _MOST_LEVELS:
        raise InputError(
            f"{subject} has {counted(len(factor.levels), 'level')} in the rows used "
            f"({listing(factor.levels, quote=True)}), but needs 2 to {_MOST_LEVELS}.",
            "Leave it out." if len(factor.levels) < 2 else "Merge some, or use cut().",
        )
    return Arm(argument if isinstance(argument, str) else name, factor, ())


def level_label(key: Any) -> str:
    """A level as R writes it, from its name, its number or True or False."""
    if isinstance(key, bool | np.bool_):
        return str(key).upper()
    return tree.number_label(float(key)) if isinstance(key, numbers.Real) else str(key)


def level_names(label: str, levels: Sequence[str]) -> list[str]:
    """The levels, led by their variable's `label` if they are numbers or truth values."""
    bare = np.isfinite(values.level_numbers(levels)).any() or {*levels} <= {"TRUE", "FALSE"}
    return [f"{label} {level}".lstrip() if bare else level for level in levels]


def by_level(given: Mapping[Any, Any], levels: Sequence[str], name: str, default: Any) -> list[Any]:
    """The value that the argument `name` gives each level."""
    found: dict[str, Any] = {}
    for key, value in given.items():
        label = str(key) if str(key) in levels else level_label(key)
        if label not in levels:
            raise InputError(
                f"{Option(name)} names {key!r}, which is not a level. {suggestion(label, levels)}"
            )
        if label in found:
            raise InputError(f"{Option(name)} names the level '{label}' twice. Give it once.")
        found[label] = value
    if not found:
        raise InputError(f"{Option(name)} is an empty dict. Name a level, such as '{levels[-1]}'.")
    return [found.get(level, default) for level in levels]


def with_indicators(S: ModelMatrix, arm: Arm) -> ModelMatrix:
    """Add to S the indicators of the arm's levels, unless its complete columns span them."""
    if _has_indicators(S, arm):
        return S
    levels, complete = arm.factor.levels, ~np.isnan(S.values.sum(axis=0))
    order = np.roll(np.arange(len(levels)), -1)
    both = np.vstack([S.values.T[complete], arm.factor.codes == order[:, None]], dtype=float).T
    new = independent_columns(both)[-len(levels) :]
    if not (added := order[new].tolist()):
        return S
    names = (*S.names, *(arm.label + levels[level] for level in added))
    matrix = np.column_stack([S.values, arm.factor.codes[:, None] == added])
    return ModelMatrix(frozen(matrix), names, (*S.uses, *[()] * len(added)))


def _has_indicators(S: ModelMatrix, arm: Arm) -> bool:
    """Whether S plainly spans the arm's levels: it has an intercept and the arm's main effects."""
    names = [INTERCEPT, *arm.terms[: len(arm.factor.levels) - 1]]
    if len(names) < len(arm.factor.levels) or not set(names) <= set(S.names):
        return False
    columns = (S.values[:, S.names.index(name)] for name in names[1:])
    return all((own == (arm.factor.codes == level)).all() for level, own in enumerate(columns, 1))


def position(label: Any, labels: tuple[str, ...], name: str) -> int:
    """Where the arm or visit that the argument `name` gives stands among `labels`."""
    if np.ndim(label) or isinstance(label, dict | set):
        choices = listing(labels, 12, quote=True)
        raise InputError(f"{Option(name)} takes one of {choices}, not {label!r}.")
    return by_level({label: True}, labels, name, False).index(True)


def group_terms(label: str, value: values.Value, levels: Sequence[str]) -> tuple[str, ...]:
    """A regression's names for the first group's mean, and for each other's difference from it."""
    slope = isinstance(value, np.ndarray) and len(levels) == 2 and np.ptp(value) == 1
    return (INTERCEPT, *(label if slope else label + level for level in levels[1:]))
