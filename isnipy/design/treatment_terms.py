"""Which variable is the arm, and which term the reader came for."""

import numbers
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from isnipy.arrays import Indices, Mask, frozen, independent_columns
from isnipy.design.predictors import Predictors
from isnipy.design.schedule import Schedule
from isnipy.design.source import Source
from isnipy.errors import InputError, counted, listing, suggestion
from isnipy.formula import tree, values
from isnipy.formula.matrix import INTERCEPT, ModelMatrix

_INTERCEPTS = (INTERCEPT, "Intercept", "const")  # R's name, and statsmodels' two
_MOST_LEVELS = 20


@dataclass(frozen=True, eq=False)
class Arm:
    """A variable that splits the rows, and the `terms` in which it stands, main effects first."""

    label: str
    factor: values.Factor
    terms: tuple[str, ...]


def find_arms(
    predictors: Predictors, X: ModelMatrix, rows: Indices, schedule: Schedule | None = None
) -> Iterator[Arm]:
    """The formula's factors and two-valued variables in order, time excepted."""

    @cache
    def factor_of(index: int) -> values.Factor | None:
        value = predictors.variables[index].value
        if isinstance(value, values.Basis) or (
            isinstance(value, np.ndarray)
            and any(len(np.unique(value[part])) > 2 for part in (rows[:50], rows))
        ):
            return None
        return values.as_factor(values.take(value, rows)).drop_unused()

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
            yield Arm(node.name if isinstance(node, tree.Name) else str(node), factor, terms)


def _is_time(factor: values.Factor, schedule: Schedule) -> bool:
    """The visit determines it; or, where no visits are named, it never repeats in a subject."""
    at_visit = np.zeros(len(schedule.visits), dtype=np.intp)
    at_visit[schedule.position] = factor.codes
    if (at_visit[schedule.position] == factor.codes).all():
        return True
    changes = (np.diff(factor.codes) != 0)[~schedule.first[1:]]
    return not (schedule.timed and schedule.shared) and bool(changes.size and changes.all())


@dataclass(frozen=True, eq=False)
class Arms:
    """`lead` has the term of interest. Without a `by`, `splitter` could serve as one."""

    lead: Arm | None
    by: Arm | None = None
    splitter: Arm | None = None

    @classmethod
    def of(cls, found: Iterable[Arm], by: Arm | None, schedule: Schedule | None = None) -> "Arms":
        """`by` takes the terms of the formula's variable that splits the rows as it does."""
        first = None
        for arm in found:
            first, codes = first or arm, arm.factor.codes
            if by is None and len(arm.factor.levels) <= _MOST_LEVELS:
                if not _varies(codes, schedule).any():
                    return cls(first, None, arm)
            elif by is not None and len(arm.factor.levels) == len(by.factor.levels):
                matched = np.zeros(len(by.factor.levels), dtype=np.intp)
                matched[by.factor.codes] = codes
                if (matched[by.factor.codes] == codes).all():
                    return cls(arm, replace(by, terms=arm.terms), None)
        return cls(first or by, by, None)

    def groups(self, rows: Mask | slice = slice(None)) -> values.Factor | None:
        """The arms of some rows, under their variable's name, for counting."""
        if (arm := self.by or self.splitter) is None:
            return None
        names = tuple(f"{arm.label} {level}" for level in arm.factor.levels)
        return values.Factor(arm.factor.codes[rows], names)


def _varies(codes: Indices, schedule: Schedule | None) -> Mask:
    """The rows whose code is not that of the subject's row before."""
    return np.zeros(1, bool) if schedule is None else ~schedule.first & (codes != np.roll(codes, 1))


def _named(argument: Any, name: str) -> str:
    return f"{name}={argument!r}" if isinstance(argument, str) else f"{name}="


def check_known(source: Source, argument: Any, wanted: Mask, name: str = "by") -> None:
    """Refuse a missing group before any row could be dropped for it."""
    variable = None if argument is None else source.column(argument, name)
    if variable and (unknown := wanted & (variable.missing | variable.invalid)).any():
        raise InputError(
            f"{_named(argument, name)} is missing in {source.name_rows(np.flatnonzero(unknown))}. "
            "It must be known in every row, also where the outcome is missing: fill it in."
        )


def read_by(
    source: Source, argument: Any, rows: Indices, schedule: Schedule | None = None, name: str = "by"
) -> Arm | None:
    """The groups of `rows`, which `check_known` has passed."""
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
            f"({listing(factor.levels, quote=True)}), but needs 2 to {_MOST_LEVELS}. "
            + (f"Leave {name}= out." if len(factor.levels) < 2 else "Merge some, or use cut().")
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
                f"{name}= names {key!r}, which is no level. {suggestion(label, levels)}"
            )
        if label in found:
            raise InputError(f"{name}= names the level '{label}' twice. Give it once.")
        found[label] = value
    if not found:
        raise InputError(f"{name}= is an empty dict. Name a level, such as '{levels[-1]}'.")
    return [found.get(level, default) for level in levels]


def with_indicators(S: ModelMatrix, arm: Arm) -> ModelMatrix:
    """S with the levels' indicators that its complete columns do not span; itself if they do."""
    levels, complete = arm.factor.levels, ~np.isnan(S.values.sum(axis=0))
    order = np.roll(np.arange(len(levels)), -1)
    both = np.vstack([S.values.T[complete], arm.factor.codes == order[:, None]], dtype=float).T
    new = independent_columns(both)[-len(levels) :]
    if not (added := order[new].tolist()):
        return S
    names = (*S.names, *(arm.label + levels[level] for level in added))
    matrix = np.column_stack([S.values, arm.factor.codes[:, None] == added])
    return ModelMatrix(frozen(matrix), names, (*S.uses, *[()] * len(added)))


def position(label: Any, labels: tuple[str, ...], name: str) -> int:
    """Where the arm or visit that the argument `name` gives stands among `labels`."""
    if np.ndim(label) or isinstance(label, dict | set):
        raise InputError(f"{name}= takes one of {listing(labels, 12, quote=True)}, not {label!r}.")
    return by_level({label: True}, labels, name, False).index(True)


def group_terms(label: str, value: values.Value, levels: Sequence[str]) -> tuple[str, ...]:
    """A regression's names for the first group's mean, and for each other's difference from it."""
    slope = isinstance(value, np.ndarray) and len(levels) == 2 and np.ptp(value) == 1
    return (INTERCEPT, *(label if slope else label + level for level in levels[1:]))


@dataclass(frozen=True)
class Roles:
    """`effects` are those of `names` that describe the mean; `lead` is the term of interest.

    The `comparisons` are between groups that ``by=`` could give a departure from MAR each.
    """

    names: tuple[str, ...]
    effects: tuple[str, ...]
    lead: str
    comparisons: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, names: Sequence[str], arms: Arms | None = None, effects: int | None = None
    ) -> "Roles":
        """The arm's first term leads, under R's name or another; else the first slope."""
        own = tuple(names[:effects])
        leads = [name for name in own if name not in _INTERCEPTS]
        if arms and (arm := arms.lead):
            mention = re.compile(rf"(?<!\w){re.escape(arm.label)}(?![^\W_])")
            leads = [*(t for t in arm.terms if t in own), *filter(mention.search, own), *leads]
        groups = (arms.by or arms.splitter) if arms else None
        comparisons = tuple(name for name in own if groups and name in groups.terms)
        return cls(tuple(names), own, (*leads, names[0])[0], comparisons)

    def choose(self, term: str | None) -> str:
        """The term named, or else the term of interest."""
        if term is not None and (not isinstance(term, str) or term not in self.names):
            raise InputError(f"There is no term {term!r}. {suggestion(term, self.names)}")
        return self.lead if term is None else term

    def index(self, term: str | None) -> int:
        return self.names.index(self.choose(term))

    def ordered(self, term: str | None = None) -> list[str]:
        """The term named alone; or every effect, from the term of interest to the intercept."""
        if term is not None:
            return [self.choose(term)]
        return sorted(self.effects, key=lambda name: (name != self.lead, name in _INTERCEPTS))
