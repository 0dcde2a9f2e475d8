"""A trial as arrays of subjects by visits, with every subject's predictors in every arm."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy import limits
from isnipy.arrays import Array, Indices, Mask, frozen, independent_columns
from isnipy.design.outcome import NOTHING_MISSING, check_not_a_predictor, read_outcome
from isnipy.design.patterns import count_patterns
from isnipy.design.predictors import Predictors, check_full_rank, read_predictors
from isnipy.design.provenance import Provenance
from isnipy.design.roles import Arm, by_level, check_known, read_by
from isnipy.design.schedule import read_schedule
from isnipy.design.source import Source
from isnipy.design.visits import complete_visits
from isnipy.errors import InputError, counted, listing
from isnipy.formula import tree, values
from isnipy.formula.evaluate import Scope, Variable
from isnipy.formula.matrix import model_matrix
from isnipy.formula.parser import Formula, parse_one_sided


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


def name_ids(ids: pd.Index) -> str:
    return f"{counted(len(ids), 'subject')} (id {listing(ids[:6])})"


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
    wanted = source.subset(subset)
    check_known(source, arm, wanted, "arm")
    kept = Source(_with_context(source)[wanted])
    schedule = read_schedule(kept, id, time, planned=True)
    if len(found := kept.frame[arm].unique()) < 2:
        raise InputError(f"The rows used have the one arm '{found[0]}', and nothing to compare.")
    groups = read_by(kept, arm, schedule.rows, schedule, "arm")
    assert groups is not None
    factor = _reference_first(groups.factor, reference)
    right = {*tree.names_in(formula.predictors), *(tree.names_in(adjusted) if adjusted else ())}
    unfilled = [n for n in formula.left_names if n not in right and kept.scope.column_name(n)]
    frame = complete_visits(kept.frame, id, time, y=unfilled)
    shape, codes = (len(schedule.ids), len(schedule.visits)), factor.codes[schedule.first]
    limits.check_limit(shape[1], limits.UNSTRUCTURED_VISITS, "visits", "Keep fewer with subset=.")

    factors = {
        time: pd.Categorical.from_codes(np.tile(np.arange(shape[1]), shape[0]), schedule.visits),
        arm: pd.Categorical.from_codes(codes.repeat(shape[1]), factor.levels),
    }
    planned = Source(frame.assign(**factors))
    planned.scope.context, planned.notes = source.scope.context, source.notes
    placer = _Placer(planned, arm, codes, schedule.ids, schedule.visits)
    response = planned.scope.evaluate(formula.outcome)
    placer.refuse(response.invalid, f"{response.label} is infinite or undefined", "Correct it.")
    outcome = read_outcome(planned, response, np.arange(len(frame)))
    model = read_predictors(planned, formula.predictors, formula.left_names)
    if not any(placer.mentions(node, arm) for node in model.terms.variables):
        raise InputError(
            f"The formula does not hold the arm, {arm}, so no arm could follow another. Add "
            f"{tree.Name(arm)}*{tree.Name(time)} to it."
        )
    X, names = placer.matrices(model, response)
    if adjusted is None:
        adjusted = parse_one_sided(" + ".join(placer.baseline(model, time)) or "1", "covariates")
    written = parse_one_sided(f"{tree.Name(arm)} + ({adjusted})", "covariates")
    analysis = read_predictors(planned, written, unfilled)
    if any(placer.mentions(node, time) for node in analysis.terms.variables):
        raise InputError(f"Each visit has an ANCOVA of its own: leave {time} out of covariates=.")
    ancova, columns = placer.matrices(analysis, response)

    y, everyone = outcome.values.reshape(shape), pd.Index(source.frame[id].dropna().unique())
    outside = everyone[~everyone.isin(schedule.ids)]
    patterns = count_patterns(~np.isnan(y), schedule.visits, replace(factor, codes=codes))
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
    _check_ancova(layout, columns)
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


def _reference_first(factor: values.Factor, reference: Any) -> values.Factor:
    first = factor.levels[position(reference, factor.levels, "reference")]
    return factor.with_levels([first, *(level for level in factor.levels if level != first)])


@dataclass(frozen=True, eq=False)
class _Placer:
    """Evaluates a model's variables with the column `arm` set to each of its levels."""

    source: Source
    arm: str
    codes: Indices
    ids: pd.Index
    visits: tuple[str, ...]

    def mentions(self, node: tree.Node, column: str) -> bool:
        return column in map(self.source.scope.column_name, tree.names_in(node))

    def refuse(self, rows: Mask, problem: str, remedy: str) -> None:
        if (cells := rows.reshape(len(self.ids), -1)).any():
            visits = listing(np.array(self.visits)[cells.any(axis=0)], 8)
            subjects = name_ids(self.ids[cells.any(axis=1)])
            raise InputError(f"{problem} for {subjects}, at the visits {visits}. {remedy}")

    def baseline(self, model: Predictors, time: str) -> list[str]:
        """The variables, but for the arm and the visit, that change within no subject."""
        firsts = np.arange(len(self.source)) // len(self.visits) * len(self.visits)
        return [
            str(node)
            for node, variable in zip(model.terms.variables, model.variables, strict=True)
            if not (self.mentions(node, self.arm) or self.mentions(node, time))
            and _same(variable.value, values.take(variable.value, firsts))
        ]

    def matrices(self, model: Predictors, response: Variable) -> tuple[Array, tuple[str, ...]]:
        """Only what names the arm is evaluated again, so knots and scalings stay as they are."""
        model.refuse_offsets("refmi")
        check_not_a_predictor(response, model.variables)
        frame, size = self.source.frame, len(self.source)
        arms = frame[self.arm].cat.categories
        copies = np.tile(np.arange(size), len(arms))
        own = self.codes.repeat(len(self.visits)) * size + np.arange(size)
        placed = pd.Categorical.from_codes(np.arange(len(arms)).repeat(size), arms)
        scope = Scope(frame.take(copies).assign(**{self.arm: placed}), self.source.scope.context)
        variables = []
        for node, variable in zip(model.terms.variables, model.variables, strict=True):
            self.refuse(variable.invalid, f"{node} is infinite or undefined", "Correct it.")
            self.refuse(
                variable.missing,
                f"{node} is missing",
                "No randomised subject is dropped, so a predictor must be known at missed visits "
                "too: fill it in, or leave it out of the model.",
            )
            value = variable.value
            if isinstance(value, values.Factor) and len(value.drop_unused().levels) == 1:
                raise InputError(f"{node} has one level in the rows used. Leave it out.")
            moved = scope.evaluate(node) if self.mentions(node, self.arm) else variable.take(copies)
            unknown = (moved.missing | moved.invalid).any()
            if unknown or not _same(value, values.take(moved.value, own)):
                raise InputError(
                    f"{node} has no fixed value for a subject placed in another arm. Write "
                    f"{self.arm} as a term of its own, and combine it with others by ':' or '*'."
                )
            variables.append(moved)
        matrix = model_matrix(model.terms, variables, len(copies))
        shape = (len(arms), len(self.ids), len(self.visits), -1)
        return frozen(np.ascontiguousarray(matrix.values).reshape(shape)), matrix.names


def _same(first: values.Value, second: values.Value) -> bool:
    if isinstance(first, values.Factor) or isinstance(second, values.Factor):
        return bool((values.as_factor(first).labels() == values.as_factor(second).labels()).all())
    a, b = (x if isinstance(x, np.ndarray) else x.values for x in (first, second))
    return bool(np.abs(a - b).max() <= 1e-10 * np.ptp(a))


def _counts(outcome: str, y: Array, added: int, outside: pd.Index) -> str:
    missing = np.isnan(y)
    text = (
        f"{counted(len(y), 'subject')} at {counted(y.shape[1], 'visit')}; {outcome} is missing in "
        f"{missing.sum():,} of {counted(y.size, 'row')} ({missing.mean():.1%})"
    )
    text += f", counting {added:,} added for missed visits." if added else "."
    return text + f" The subset leaves out {name_ids(outside)}." * bool(len(outside))


def _check_ancova(layout: Layout, names: tuple[str, ...]) -> None:
    own = layout.own(layout.ancova)
    for visit in range(len(layout.visits)):
        try:
            check_full_rank(own[:, visit], names)
        except InputError as error:
            raise InputError(
                f"The analysis at {layout.name_visit(visit)}, with covariates="
                f"'{layout.covariates}', cannot be fitted. {error}"
            ) from None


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
