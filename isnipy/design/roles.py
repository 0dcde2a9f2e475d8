"""Which variable is the arm, and which term the reader came for."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Indices
from isnipy.design.predictors import Predictors
from isnipy.design.schedule import Schedule
from isnipy.errors import InputError, suggestion
from isnipy.formula import tree, values
from isnipy.formula.matrix import INTERCEPT, ModelMatrix

_INTERCEPTS = (INTERCEPT, "Intercept", "const")  # R's name, and statsmodels' two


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
    for index, node in enumerate(predictors.terms.variables):
        value = predictors.variables[index].value
        if isinstance(value, values.Basis):
            continue
        if isinstance(value, np.ndarray) and any(
            len(np.unique(value[part])) > 2 for part in (rows[:50], rows)
        ):
            continue
        factor = values.as_factor(values.take(value, rows)).drop_unused()
        if len(factor.levels) > 1 and not (schedule and _is_time(factor, schedule)):
            if isinstance(node, tree.Call) and node.function in ("factor", "as.factor"):
                node = node.operands[0] if len(node.operands) == 1 else node
            terms = tuple(name for name, used in zip(X.names, X.uses, strict=True) if index in used)
            yield Arm(node.name if isinstance(node, tree.Name) else str(node), factor, terms)


def _is_time(factor: values.Factor, schedule: Schedule) -> bool:
    """The visit determines it; or, where no visits are named, it never repeats in a subject."""
    at_visit = np.zeros(len(schedule.visits), dtype=np.intp)
    at_visit[schedule.position] = factor.codes
    if (at_visit[schedule.position] == factor.codes).all():
        return True
    changes = (np.diff(factor.codes) != 0)[~schedule.first[1:]]
    return not (schedule.timed and schedule.shared) and bool(changes.size and changes.all())


def group_terms(label: str, value: values.Value, levels: Sequence[str]) -> tuple[str, ...]:
    """A regression's names for the first group's mean, and for each other's difference from it."""
    slope = isinstance(value, np.ndarray) and len(levels) == 2 and np.ptp(value) == 1
    return (INTERCEPT, *(label if slope else label + level for level in levels[1:]))


@dataclass(frozen=True)
class Roles:
    """`effects` are those of `names` that describe the mean; `lead` is the term of interest."""

    names: tuple[str, ...]
    effects: tuple[str, ...]
    lead: str

    @classmethod
    def of(
        cls, names: Sequence[str], arm: Arm | None = None, effects: int | None = None
    ) -> "Roles":
        """The arm's first term leads, under R's name or another; else the first slope."""
        own = tuple(names[:effects])
        leads = [name for name in own if name not in _INTERCEPTS]
        if arm is not None:
            mention = re.compile(rf"(?<!\w){re.escape(arm.label)}(?![^\W_])")
            leads = [*(t for t in arm.terms if t in own), *filter(mention.search, own), *leads]
        return cls(tuple(names), own, (*leads, names[0])[0])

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
