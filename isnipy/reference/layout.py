"""A trial as arrays of subjects by visits, with every subject's predictors in every arm."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy import limits
from isnipy.arrays import Array, Indices, Mask, frozen, independent_columns
from isnipy.design.outcome import NOTHING_MISSING, read_outcome
from isnipy.design.patterns import count_patterns
from isnipy.design.predictors import read_predictors
from isnipy.design.provenance import Provenance
from isnipy.design.roles import Arm, by_level, check_known, read_by
from isnipy.design.schedule import Schedule, read_schedule
from isnipy.design.source import Source
from isnipy.design.visits import complete_visits
from isnipy.errors import InputError, counted, listing
from isnipy.formula import tree, values
from isnipy.formula.parser import Formula, parse_one_sided
from isnipy.reference.placing import Placer, name_ids


@dataclass(frozen=True, eq=False)
class Layout:
    """`frame` has a row for each subject and visit, in the order of ``y.ravel()``.

    `y` is (subjects, visits), NaN where missing. `arm` indexes `arms`, the reference first.
    `X` and `ancova` are the two models' predictors with everyone placed in each arm in turn:
    (arms, subjects, visits, columns). `outside` holds the ids that the subset removed. `column`
    takes the completed outcome: a new one, where the outcome is an expression.
    """

    frame: pd.DataFrame
    id: str
    time: str
    arm_column: str
    column: str
    outcome: str
    ids: pd.Index
    outside: pd.Index
    visits: tuple[str, ...]
    arms: tuple[str, ...]
    arm: Indices
    y: Array
    X: Array
    names: tuple[str, ...]
    ancova: Array
    covariates: str
    provenance: Provenance

    @property
    def observed(self) -> Mask:
        return ~np.isnan(self.y)

    @property
    def times(self) -> list[Any]:
        """The visits as the data hold them."""
        return list(self.frame[self.time].iloc[: len(self.visits)].tolist())

    def own(self, placed: Array) -> Array:
        """Each subject's predictors in the arm to which they were randomised."""
        return placed[self.arm, np.arange(len(self.arm))]

    def as_arm(self) -> Arm:
        """For finding the arm among the terms of a user's own analysis."""
        named = tuple(self.arm_column + level for level in self.arms)
        return Arm(self.arm_column, values.Factor(self.arm, self.arms), named)

    def name_subjects(self, chosen: Mask | Indices) -> str:
        return name_ids(self.ids[chosen])

    def name_visit(self, visit: int) -> str:
        label = self.visits[visit]
        return label if label[:1].isalpha() else f"{self.time} {label}"


def read_layout(
    source: Source,
    formula: Formula,
    *,
    id: Any,
    time: Any,
    arm: Any,
    reference: Any,
    covariates: Any,
    subset: Any,
) -> Layout:
    """Apply the subset, add the rows of missed visits, and make the visit and the arm factors."""
    if formula.two_part or formula.status is not None:
        raise InputError("refmi has no model of missingness, so its formula has no '|'.")
    id, time, arm = (_column(source, *pair) for pair in ((id, "id"), (time, "time"), (arm, "arm")))
    if len({id, time, arm}) < 3:
        raise InputError("id=, time= and arm= must name three different columns.")
    adjusted = None if covariates is None else parse_one_sided(covariates, "covariates")
    kept, schedule, factor = _randomised(source, id, time, arm, reference, subset)
    right = {*tree.names_in(formula.predictors), *(tree.names_in(adjusted) if adjusted else ())}
    unfilled = [n for n in formula.left_names if n not in right and kept.scope.column_name(n)]
    frame = complete_visits(kept.frame, id, time, y=unfilled)
    shape, codes = (len(schedule.ids), len(schedule.visits)), factor.codes

    factors = {
        time: pd.Categorical.from_codes(np.tile(np.arange(shape[1]), shape[0]), schedule.visits),
        arm: pd.Categorical.from_codes(codes.repeat(shape[1]), factor.levels),
    }
    planned = Source(frame.assign(**factors))
    planned.scope.context, planned.notes = source.scope.context, source.notes
    placer = Placer(planned, time, arm, codes, schedule.ids, schedule.visits)
    response = planned.scope.evaluate(formula.outcome)
    placer.refuse(response.invalid, f"{response.label} is infinite or undefined", "Correct it.")
    outcome = read_outcome(planned, response, np.arange(len(frame)))
    model = read_predictors(planned, formula.predictors, formula.left_names)
    X, names = placer.imputation_model(model, response)
    adjusted = placer.baseline(model) if adjusted is None else adjusted
    ancova = placer.analysis_model(adjusted, response, unfilled)

    y, everyone = outcome.values.reshape(shape), pd.Index(source.frame[id].dropna().unique())
    outside = everyone[~everyone.isin(schedule.ids)]
    patterns = count_patterns(~np.isnan(y), schedule.visits, factor)
    own = X[codes, np.arange(shape[0])].reshape(len(frame), -1)
    counts = _counts(outcome.label, y, len(frame) - len(kept), outside)
    predictors = zip(names, own.T, strict=True)
    origin = Provenance.of(source, {outcome.label: y.ravel()}, predictors, None, patterns, counts)
    named = isinstance(formula.outcome, tree.Name) and kept.scope.column_name(formula.outcome.name)
    keys = (id, time, arm, named or outcome.label, outcome.label)
    labels = (schedule.ids, outside, schedule.visits, factor.levels)
    layout = Layout(
        frame, *keys, *labels, frozen(codes), y, X, names, ancova, str(adjusted), origin
    )
    _warn_of_the_model(source, layout, outcome.is_binary)
    return layout


def _column(source: Source, argument: Any, name: str) -> str:
    found = source.scope.column_name(argument) if isinstance(argument, str) else None
    if found is None:
        source.labels(argument, name)  # explains a misspelt name
        raise InputError(f"refmi needs the name of a column as {name}=.")
    return found


def _with_context(source: Source) -> pd.DataFrame:
    """Values a row in ``context=`` become columns, so that they move with their rows."""
    columns = {}
    for name, value in source.scope.context.items():
        size = len(value) if isinstance(value, list | tuple) else (*np.shape(value), 0)[0]
        if name not in source.frame and size == len(source):
            if np.ndim(value) > 1:
                raise InputError(f"{name} in context= is a matrix. Put its columns in the data.")
            columns[name] = pd.Series(value).array
    return source.frame.assign(**columns) if columns else source.frame


def position(label: Any, labels: tuple[str, ...], name: str) -> int:
    """Where the arm or visit that the argument `name` gives stands among `labels`."""
    if np.ndim(label) or isinstance(label, dict | set):
        raise InputError(f"{name}= takes one of {listing(labels, 12, quote=True)}, not {label!r}.")
    return by_level({label: True}, labels, name, False).index(True)


def _randomised(
    source: Source, id: str, time: str, arm: str, reference: Any, subset: Any
) -> tuple[Source, Schedule, values.Factor]:
    """The rows of the subset, their order, and each subject's arm with the reference first."""
    wanted = source.subset(subset)
    check_known(source, arm, wanted, "arm")
    kept = Source(_with_context(source)[wanted])
    schedule = read_schedule(kept, id, time, planned=True)
    if schedule.shared:  # `complete_visits` explains the other case
        remedy = "Keep fewer with subset=."
        limits.check_limit(len(schedule.visits), limits.UNSTRUCTURED_VISITS, "visits", remedy)
    if len(found := kept.frame[arm].unique()) < 2:
        raise InputError(f"The rows used have the one arm '{found[0]}', and nothing to compare.")
    groups = read_by(kept, arm, schedule.rows, schedule, "arm")
    assert groups is not None
    factor = replace(groups.factor, codes=groups.factor.codes[schedule.first])
    first = factor.levels[position(reference, factor.levels, "reference")]
    return kept, schedule, factor.with_levels(sorted(factor.levels, key=first.__ne__))


def _counts(outcome: str, y: Array, added: int, outside: pd.Index) -> str:
    missing = np.isnan(y)
    text = (
        f"{counted(len(y), 'subject')} at {counted(y.shape[1], 'visit')}; {outcome} is missing in "
        f"{missing.sum():,} of {counted(y.size, 'row')} ({missing.mean():.1%})"
    )
    text += f", counting {added:,} added for missed visits." if added else "."
    return text + f" The subset leaves out {name_ids(outside)}." * bool(len(outside))


def _warn_of_the_model(source: Source, layout: Layout, binary: bool) -> None:
    visits = len(layout.visits)
    cells = np.eye(len(layout.arms) * visits)[layout.arm[:, None] * visits + np.arange(visits)]
    both = np.concatenate([layout.own(layout.X), cells], axis=2).reshape(layout.y.size, -1)
    if independent_columns(both)[len(layout.names) :].any():
        source.warn(
            "The formula has no separate mean for each arm and visit, so the imputations rest on "
            "the shape that it imposes. Unless that is meant, add "
            f"{layout.arm_column}*{layout.time}."
        )
    if layout.observed.all():
        source.warn(f"No value of {layout.outcome} is missing, {NOTHING_MISSING}.")
    elif binary:
        source.warn(
            f"{layout.outcome} has only two values, but is imputed from a normal model. For a "
            "responder rate, impute the score itself and give analysis=."
        )
