"""The design of the analysis, and its arrays for each completed data set."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isnipy import notes
from isnipy.arrays import Array, Indices, Mask
from isnipy.caller import Option, advice
from isnipy.design.regression import Regression, regression_design
from isnipy.design.source import Source
from isnipy.design.survival import Survival, survival_design
from isnipy.errors import InputError
from isnipy.formula import tree, values
from isnipy.formula.matrix import ModelMatrix, model_matrix
from isnipy.formula.parser import Formula
from isnipy.formula.recipe import Recipe
from isnipy.formula.terms import Terms
from isnipy.methods.deltami.variables import IncompleteVariable, expressions, is_survival
from isnipy.note_codes import INFORMATION

Design = Regression | Survival
Imputed = Sequence[Array]
"""For each incomplete variable, its imputed numbers or codes as (chains, missing rows)."""


def provisionally_completed(
    source: Source, incomplete: Sequence[IncompleteVariable], rows: Indices
) -> Source:
    """The data with provisional values in the gaps.

    The other rows' gaps are filled too, or the design's checks would take them for the only ones.
    """
    filled = Source(source.frame, source.scope.context, source.term)
    for variable in incomplete:
        provisional, absent = variable.provisional(), values.is_missing(variable.column)
        numbers = np.resize(provisional, len(absent))
        numbers[rows] = provisional
        if variable.levels:
            donors = variable.examples[numbers.astype(np.intp)]
            column = values.take(variable.column, np.where(absent, donors, np.arange(len(absent))))
        else:
            column = np.where(absent, numbers, values.as_numbers(variable.column))
        for name in {variable.name, *variable.spellings}:
            filled.scope.define(name, column)
    return filled


def check_expressions(filled: Source, formula: Formula, rows: Indices) -> None:
    """Refuse an expression that is missing even where its columns are not."""
    for node in expressions(filled, formula):
        is_special = isinstance(node, tree.Call) and node.function in ("Surv", "strata")
        for part in node.operands if isinstance(node, tree.Call) and is_special else (node,):
            variable = filled.scope.evaluate(part)
            if (absent := variable.missing[rows]).any():
                raise InputError(
                    f"{variable.label} is missing in {filled.name_rows(rows[absent])}, although no "
                    "column that it uses is. Only columns of the data are imputed.",
                    "Add it to the data as a column, and name that column in the formula.",
                )


def refuse_unknown_times(source: Source, formula: Formula, rows: Indices) -> None:
    for name in filter(source.scope.column_name, formula.left_names):
        if (absent := source.scope.evaluate(tree.Name(name)).missing[rows]).any():
            raise InputError(
                f"{name} is missing in {source.name_rows(rows[absent])}. A time to an event and "
                "its status cannot be imputed.",
                advice(
                    "Leave those rows out with {}.", Option("subset", f"!is.na({tree.Name(name)})")
                ),
            )


def analysis_design(
    source: Source, filled: Source, formula: Formula, categories: bool, given: Mapping[str, Any]
) -> Design:
    """The design of the analysis on the provisional values, with its checks and warnings."""
    analysed = replace(formula, missingness=formula.predictors, two_part=False)
    survey = {name: given[name] for name in ("sampling_weights", "cluster", "strata")}
    by, subset = given["by"], source.subset(given["subset"])  # a condition on the data as observed
    design: Design
    with notes.collected():
        if is_survival(formula):
            design = survival_design(filled, analysed, True, None, None, by, subset)
        else:
            design = regression_design(
                filled, analysed, subset=subset, by=by, categories=categories, **survey
            )
    for note in filled.notes:
        if note.code in ("nothing-missing", "follow-up"):  # these are about ISNI's assumptions
            continue
        if note.severity == INFORMATION or note.code == "ordered-factor":
            source.notes.append(note)
        else:
            source.give(note)
    subset_name = source.named.get("subset", "")
    return replace(design, provenance=replace(design.provenance, subset=subset_name))


@dataclass(frozen=True, eq=False)
class DataSet:
    """One completed data set.

    `response` is a GLM's outcome. A Cox model's times are never imputed, so it holds its strata.
    """

    X: ModelMatrix
    response: Array
    offset: Array


def _decoded(response: ModelMatrix, columns: Array) -> Array:
    """A response's numbers; or, if its `columns` are indicators, its categories' codes."""
    return columns.argmax(axis=-1) if response.codings[0].levels else columns[..., 0]


@dataclass(frozen=True, eq=False)
class CompletedDesign:
    """Builds the analysis's arrays from imputed values, with the same knots and scales in all.

    Only the `changed` rows, in which some variable of the analysis is missing, are built again.
    `response` has the outcome or the strata as a matrix, if any of their columns is incomplete.
    """

    provisional: DataSet
    response: ModelMatrix | None
    incomplete: Sequence[IncompleteVariable]
    changed: Mask

    @classmethod
    def of(
        cls,
        filled: Source,
        formula: Formula,
        design: Design,
        incomplete: Sequence[IncompleteVariable],
    ) -> "CompletedDesign":
        rows, X = design.sample.rows, design.X
        if isinstance(design, Regression):
            provisional, node = DataSet(X, design.outcome.values, design.offset), formula.outcome
        else:
            provisional = DataSet(X, design.stratum, np.zeros(len(rows)))
            calls = (n for n in expressions(filled, formula) if isinstance(n, tree.Call))
            strata = tuple(call.operands[0] for call in calls if call.function == "strata")
            node = tree.Call("interaction", strata, (None,) * len(strata))
        in_response = {*tree.names_in(node)}
        response = None
        if any(in_response & {*variable.spellings} for variable in incomplete):
            terms = Terms((node,), ((0,),), False, ())
            variable = filled.scope.evaluate(node).take(rows)
            response = model_matrix(terms, [variable], len(rows))
            response = replace(response, recipe=Recipe.of(terms, filled.scope, rows, response))
            provisional = replace(provisional, response=_decoded(response, response.values))
        changed = np.zeros(len(rows), dtype=bool)
        for own in incomplete:
            if {*own.spellings} & {*in_response, *X.recipe.columns}:
                changed |= own.missing
        return cls(provisional, response, incomplete, changed)

    def data_sets(self, imputed: Imputed, chains: int) -> Iterator[DataSet]:
        base, changed = self.provisional, np.flatnonzero(self.changed)
        if not changed.size:
            yield from (base for _ in range(chains))
            return
        new_X, new_offset = self._build(base.X, imputed, chains)
        new_response = np.broadcast_to(base.response[changed], new_offset.shape)
        if self.response is not None:
            new_response = _decoded(self.response, self._build(self.response, imputed, chains)[0])
        for chain in range(chains):
            X, response, offset = base.X.values.copy("F"), base.response.copy(), base.offset.copy()
            X[changed], offset[changed] = new_X[chain], new_offset[chain]
            response[changed] = new_response[chain]
            yield DataSet(replace(base.X, values=X), response, offset)

    def _build(self, matrix: ModelMatrix, imputed: Imputed, chains: int) -> tuple[Array, Array]:
        """A matrix's changed rows as (chains, rows, columns), and their offsets."""
        recipe: Recipe = matrix.recipe
        rows = np.tile(recipe.rows[self.changed], chains)
        new = {name: values.take(column, rows) for name, column in recipe.columns.items()}
        for variable, drawn in zip(self.incomplete, imputed, strict=True):
            numbers = np.tile(variable.numbers[self.changed], (chains, 1))
            numbers[:, variable.missing[self.changed]] = drawn[:, self.changed[variable.missing]]
            value = variable.as_value(numbers.ravel())
            new |= {name: value for name in variable.spellings if name in new}
        columns, offset = recipe.build(new, matrix.values)
        finite = np.isfinite(columns).all(axis=0)
        if not (finite.all() and np.isfinite(offset).all()):
            nodes = [*recipe.terms.offsets]
            if not finite.all():
                nodes = [recipe.terms.variables[i] for i in matrix.uses[int(finite.argmin())]]
            raise InputError(
                f"{':'.join(map(str, nodes))} is infinite or undefined at some imputed values."
            )
        shape = (chains, int(self.changed.sum()))
        columns = np.broadcast_to(columns, (len(rows), columns.shape[1]))
        return columns.reshape(*shape, -1), np.broadcast_to(offset, len(rows)).reshape(shape)
