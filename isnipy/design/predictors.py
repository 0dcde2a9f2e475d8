"""One right-hand side: its variables, its matrix, and whether that can be estimated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from isnipy.arrays import Array, Indices, Mask, triangular_factor
from isnipy.design.source import Source
from isnipy.errors import InputError, listing
from isnipy.formula import tree, values
from isnipy.formula.evaluate import Scope, Variable
from isnipy.formula.matrix import ModelMatrix, model_matrix
from isnipy.formula.recipe import Recipe
from isnipy.formula.terms import Terms, expand

_FEW_LEVELS = 10
_MANY_LEVELS = 100
_ALIASED = 1e-9  # share of a column's length that must be new


@dataclass(frozen=True, eq=False)
class Predictors:
    """The terms of a right-hand side, with their variables evaluated in every row."""

    terms: Terms
    variables: tuple[Variable, ...]
    offsets: tuple[Variable, ...]
    scope: Scope

    def matrix(self, rows: Indices) -> ModelMatrix:
        return model_matrix(self.terms, [v.take(rows) for v in self.variables], len(rows))

    def offset(self, source: Source, rows: Indices) -> Array:
        return sum((source.numbers(v, rows) for v in self.offsets), np.zeros(len(rows)))

    def refuse_offsets(self, where: str) -> None:
        if self.offsets:
            raise InputError(f"{self.offsets[0].label} cannot be used in {where}. Leave it out.")

    def estimable_matrix(self, rows: Indices, observed: Mask) -> ModelMatrix:
        """The matrix of an outcome model, whose columns the `observed` rows must identify."""
        for variable in self.variables:
            _check_levels(variable.take(rows), observed)
        matrix = self.matrix(rows)
        if not matrix.names:
            raise InputError("The model has no terms. Write 'y ~ 1' for a mean.")
        check_full_rank(matrix.values[observed], matrix.names)
        return replace(matrix, recipe=Recipe.of(self.terms, self.scope, rows, matrix))


def read_predictors(source: Source, node: tree.Node, left_names: Sequence[str] = ()) -> Predictors:
    """Evaluate a right-hand side; ``.`` stands for every column not in `left_names`."""
    left = {source.scope.column_name(name) for name in left_names}
    terms = expand(node, [name for name in source.frame.columns if name not in left])
    variables = tuple(source.scope.evaluate(part) for part in terms.variables)
    for variable in variables:
        _check_text(source, variable)
    offsets = tuple(source.scope.evaluate(node) for node in terms.offsets)
    return Predictors(terms, variables, offsets, source.scope)


def _check_text(source: Source, variable: Variable) -> None:
    """Plain text becomes a factor, unless it looks like numbers that were read as text."""
    value, label = variable.value, variable.label
    if not isinstance(value, values.Factor) or value.kind != "text":
        return
    numbers = values.level_numbers(value.levels)
    words = [level for level, x in zip(value.levels, numbers, strict=True) if np.isnan(x)]
    markers = [word for word in words if values.is_marker(word)]
    numeric = len(numbers) - len(words)
    padded = any(level[0] == "0" and level[1:2].isdigit() for level in value.levels)
    many = numeric > max(_FEW_LEVELS, 4 * len(words)) and not padded
    if many or (numeric and markers and markers == words):
        beside = f", beside {listing(words, quote=True)}" if words else ""
        raise InputError(
            f"{label} holds numbers as text, such as {listing(value.levels[-3:], quote=True)}"
            f"{beside}. Write as.numeric({label}) for a number or factor({label}) for categories."
        )
    if markers:
        source.warn(
            f"{label} has the value {listing(markers, quote=True)}, used as a category. "
            f"Make it missing if it means that, or write factor({label})."
        )
    if len(value.levels) > _MANY_LEVELS:
        source.warn(
            f"{label} is text with {len(value.levels):,} different values, each used as a "
            f"category. Write factor({label}) if that is meant."
        )


def _check_levels(variable: Variable, observed: Mask) -> None:
    if not isinstance(variable.value, values.Factor):
        return
    factor = variable.value.drop_unused()
    if len(factor.levels) == 1:
        raise InputError(
            f"{variable.label} has the one level '{factor.levels[0]}' in the rows used. "
            "Leave it out of the formula."
        )
    seen = np.bincount(factor.codes[observed], minlength=len(factor.levels))
    if unseen := [level for level, count in zip(factor.levels, seen, strict=True) if not count]:
        raise InputError(
            f"{variable.label} has the level {listing(unseen, quote=True)} only in rows whose "
            "outcome is missing, so its effect cannot be estimated. Merge it with another level "
            "or leave those rows out with subset=."
        )


def check_full_rank(matrix: Array, names: Sequence[str]) -> None:
    """Refuse the first column that the columns before it determine."""
    if len(matrix) < len(names):
        raise InputError(
            f"The model has {len(names)} coefficients but only {len(matrix)} observed outcomes. "
            "Use fewer terms."
        )
    triangle = triangular_factor(matrix)
    aliased = np.abs(np.diag(triangle)) <= _ALIASED * np.linalg.norm(triangle, axis=0)
    if aliased.any():
        if not np.ptp(column := matrix[:, aliased.argmax()]) and ":" not in names[aliased.argmax()]:
            raise InputError(
                f"The term {names[aliased.argmax()]} is aliased, because it does not vary: it is "
                f"{column[0]:g} in every row with an observed outcome. Leave it out."
            )
        raise InputError(
            f"The term {names[int(aliased.argmax())]} is aliased: in the rows with an observed "
            "outcome it is zero or a combination of the terms before it. Leave it out."
        )
