"""The complete predictors of the imputation models, and checks of those models."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.caller import Option, advice
from isnipy.design.predictors import read_predictors
from isnipy.design.regression import Regression
from isnipy.design.source import Source
from isnipy.design.survival import Survival
from isnipy.errors import InputError, joined, listing
from isnipy.formula import tree, values
from isnipy.formula.matrix import ModelMatrix
from isnipy.formula.parser import Formula
from isnipy.methods.deltami import checks
from isnipy.methods.deltami.checks import Block
from isnipy.methods.deltami.design import Design
from isnipy.methods.deltami.variables import IncompleteVariable, expressions
from isnipy.models.least_squares import least_squares, with_constant
from isnipy.models.risk_sets import HazardJumps

_FEWEST_DF = 10  # of the complete cases, for their residual SD to be used


@dataclass(frozen=True, eq=False)
class ImputationPredictors:
    """The `complete` columns that predict in every imputation model. They may be collinear.

    `further` names those that the analysis adds to the formula's own variables.
    """

    complete: Array
    further: tuple[str, ...]

    def residual_sd(
        self, variable: IncompleteVariable, others: Sequence[IncompleteVariable]
    ) -> float:
        """A numeric variable's residual SD given the others, or given the complete ones."""
        rest = [other for other in others if other is not variable]
        X = with_constant(self.complete, *(v.as_predictors(v.numbers).T for v in rest))
        rows = ~variable.missing & ~np.isnan(X).any(axis=1)
        if rows.sum() < X.shape[1] + _FEWEST_DF:
            X, rows = X[:, : 1 + self.complete.shape[1]], ~variable.missing
        return float(np.sqrt(least_squares(X[rows], variable.numbers[rows]).variance))


class _Terms:
    """The formula's terms, evaluated on the provisional values."""

    def __init__(
        self, filled: Source, rows: Indices, incomplete: Sequence[IncompleteVariable]
    ) -> None:
        self.filled, self.rows = filled, rows
        self.imputed = {variable.name for variable in incomplete}

    def sources(self, *nodes: tree.Node) -> frozenset[str]:
        names = (name for node in nodes for name in tree.names_in(node))
        return frozenset(self.filled.scope.column_name(name) or name for name in names)

    def is_complete(self, block: Block) -> bool:
        return not block.sources & self.imputed

    def of_matrix(self, matrix: ModelMatrix, nodes: Sequence[tree.Node]) -> Iterator[Block]:
        for uses, columns in groupby(range(len(matrix.names)), matrix.uses.__getitem__):
            if uses:
                used = [nodes[i] for i in uses]
                codes = self.of_node(used[0]).codes if len(used) == 1 else None
                label, own = ":".join(map(str, used)), matrix.values[:, list(columns)]
                yield Block(label, own, self.sources(*used), codes)

    def of_node(self, node: tree.Node) -> Block:
        value = self.filled.scope.evaluate(node).take(self.rows).value
        codes = None
        if isinstance(value, values.Basis):
            columns = value.values
        elif isinstance(value, np.ndarray) and len(np.unique(value)) > 2:
            columns = value[:, None]
        else:
            codes = values.as_factor(value).drop_unused().codes
            columns = _indicators(codes)
        return Block(str(node), columns, self.sources(node), codes)


def _indicators(codes: Indices) -> Array:
    return (codes[:, None] == np.unique(codes)[1:]).astype(float)


def imputation_predictors(
    source: Source,
    filled: Source,
    formula: Formula,
    design: Design,
    incomplete: Sequence[IncompleteVariable],
) -> ImputationPredictors:
    """Gather the complete predictors, refuse what cannot be imputed, and warn of missing terms."""
    rows = design.sample.rows
    terms = _Terms(filled, rows, incomplete)
    analysed = list(terms.of_matrix(design.X, design.X.recipe.terms.variables))
    stated = list(analysed)
    if formula.two_part:
        auxiliary = read_predictors(filled, formula.missingness, formula.left_names)
        filled.check_finite(auxiliary.variables, rows)
        stated += terms.of_matrix(auxiliary.matrix(rows), auxiliary.terms.variables)
    outcome = [terms.of_node(formula.outcome)] if isinstance(design, Regression) else []
    complete = list(filter(terms.is_complete, [*stated, *outcome]))
    own = [
        Block(
            v.name,
            v.as_predictors(v.numbers).T,
            frozenset([v.name]),
            v.numbers if v.levels else None,
        )
        for v in incomplete
    ]
    for block in own:
        if block.codes is not None:
            checks.refuse_perfect_prediction(block, [*complete, *own])
    for block in filter(terms.is_complete, outcome):
        if block.codes is not None:
            checks.refuse_perfect_prediction(block, [*filter(terms.is_complete, analysed)])
    checks.refuse_collinear(complete, own)
    _check_levels(source, terms, formula, [*complete, *own], incomplete)

    further = _from_the_analysis(design)
    columns = [block.columns for block in (*complete, *_other_columns(terms, formula, complete))]
    matrix = np.column_stack([np.empty((len(rows), 0)), *columns, *further.values()])
    lacking = [block for block in stated if not terms.is_complete(block)]
    _warn_of_lacking_terms(source, design, lacking, matrix, incomplete)
    return ImputationPredictors(matrix, tuple(further))


def _other_columns(terms: _Terms, formula: Formula, complete: Sequence[Block]) -> Iterator[Block]:
    """The complete variables that are in no complete term, such as the height in weight/height."""
    known = {name for block in complete for name in block.sources} | terms.imputed
    for node in expressions(terms.filled, formula):
        if isinstance(node, tree.Call) and node.function == "Surv":
            continue
        if isinstance(node, tree.Call) and node.function == "strata":
            node = tree.Call("factor", node.operands, (None,))
        if terms.sources(node) & terms.imputed:
            names = filter(terms.filled.scope.column_name, terms.sources(node) - known)
            yield from (terms.of_node(tree.Name(name)) for name in sorted(names))
        elif not terms.sources(node) <= known:
            yield terms.of_node(node)


def _from_the_analysis(design: Design) -> dict[str, Array]:
    """The columns that stand for a time to an event, or for a survey's design, by their names."""
    if isinstance(design, Survival):
        jumps = HazardJumps(design.time, design.event, np.zeros(len(design.time), np.intp), False)
        hazard = jumps.events / jumps.over_subjects(np.ones((len(design.time), 1)))[:, 0]
        cumulative = jumps.over_jumps(hazard[:, None])
        return {
            "the event indicator": design.event * 1.0,
            "the Nelson-Aalen cumulative hazard": cumulative,
        }
    found, survey = {}, design.survey
    if design.provenance.weights:
        found["the sampling weights"] = design.sample.weights
    if survey is not None and design.provenance.strata:
        found["the strata"] = _indicators(survey.stratum[survey.cluster])
    return found


def _check_levels(
    source: Source,
    terms: _Terms,
    formula: Formula,
    blocks: Sequence[Block],
    incomplete: Sequence[IncompleteVariable],
) -> None:
    """Refuse a level in which the outcome is never observed. For other variables, warn."""
    for variable in incomplete:
        for block in blocks:
            if block.codes is None or variable.name in block.sources:
                continue
            unseen = block.observed & ~np.isin(block.codes, block.codes[~variable.missing])
            if not unseen.any():
                continue
            problem = (
                f"{variable.name} is never observed at some level of {block.label}, in "
                f"{source.name_rows(terms.rows[unseen])}."
            )
            remedy = "Merge that level with another, or leave its rows out."
            if variable.name in terms.sources(formula.outcome):
                raise InputError(problem, "The data say nothing about its values there.", remedy)
            how = "Its values there are imputed from what is known of the other levels."
            source.warn("level-unobserved", problem, how, remedy)


def _warn_of_lacking_terms(
    source: Source,
    design: Design,
    blocks: Sequence[Block],
    complete: Array,
    incomplete: Sequence[IncompleteVariable],
) -> None:
    """Warn of terms that are not linear in the imputation models' columns, within each group."""
    X = with_constant(complete, *(v.as_predictors(v.provisional()).T for v in incomplete))
    by = design.arms.by
    groups = [by.factor.codes == k for k in range(len(by.factor.levels))] if by else [slice(None)]
    lacking = [block for block in blocks if not _is_spanned(block.columns, X, groups)]
    if not lacking:
        return
    names = [v.name for v in incomplete if any(v.name in block.sources for block in lacking)]
    remedies = []
    if any(len(block.sources) == 1 for block in lacking):
        remedies.append(
            "To impute on another scale, such as the logarithm, add that as a column of the data."
        )
    if any(len(block.sources) > 1 for block in lacking):
        remedies.append(
            advice(
                "For an interaction with a complete factor, {} imputes each group apart.",
                Option("by"),
            )
        )
    source.warn(
        "imputation-model",
        "The imputation models lack "
        f"{listing(dict.fromkeys(block.label for block in lacking), 8)}: they use {joined(names)} "
        f"only as {'it stands' if len(names) == 1 else 'they stand'} in the data. The estimates of "
        "such a curve or interaction are biased, usually towards none.",
        *remedies,
    )


def _is_spanned(columns: Array, X: Array, groups: Sequence[Mask | slice]) -> bool:
    """Whether the columns are linear functions of X within every group."""
    for rows in groups:
        for column in columns[rows].T:
            if least_squares(X[rows], column).variance > 1e-12 * np.mean(column**2):
                return False
    return True
