"""The predictors of a formula: their values, their design matrix, and checks of its rank."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from isnipy.arrays import Array, Indices, Mask, triangular_factor
from isnipy.caller import Option, advice
from isnipy.design.source import Source
from isnipy.errors import InputError, listing
from isnipy.formula import tree, values
from isnipy.formula.evaluate import Scope, Variable
from isnipy.formula.matrix import ModelMatrix, model_matrix
from isnipy.formula.recipe import Recipe
from isnipy.formula.terms import Terms, expand

_FEW_LEVELS = 10
_MANY_LEVELS = 100
_ALIASED = 1e-9  # a column is aliased if the earlier ones leave less than this share of its norm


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
        """The outcome model's matrix, once it is checked that the `observed` rows can fit it."""
        for variable in self.variables:
            _check_levels(variable.take(rows), observed)
        matrix = self.matrix(rows)
        if not matrix.names:
            raise InputError("The model has no terms. Write 'y ~ 1' for a mean.")
        check_full_rank(matrix.values.compress(observed, axis=0), matrix.names)
        return replace(matrix, recipe=Recipe.of(self.terms, self.scope, rows, matrix))


def read_predictors(source: Source, node: tree.Node, left_names: Sequence[str] = ()) -> Predictors:
    """Evaluate a right-hand side; ``.`` stands for every column not in `left_names`."""
    left = {source.scope.column_name(name) for name in left_names}
    terms = expand(node, [name for name in source.frame.columns.tolist() if name not in left])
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
    are_codes = any(level[0] == "0" and level[1:2].isdigit() for level in value.levels)  # as "007"
    mostly_numbers = numeric > max(_FEW_LEVELS, 4 * len(words)) and not are_codes
    numbers_and_blanks = numeric and markers and markers == words
    if mostly_numbers or numbers_and_blanks:
        beside = f", beside {listing(words, quote=True)}" if words else ""
        raise InputError(
            f"{label} holds numbers as text, such as {listing(value.levels[-3:], quote=True)}"
            f"{beside}. Write as.numeric({label}) for a number or factor({label}) for categories."
        )
    if markers:
        source.warn(
            "missing-code",
            f"{label} has the value {listing(markers, quote=True)}, used as a category. "
            f"Make it missing if it means that, or write factor({label}).",
        )
    if len(value.levels) > _MANY_LEVELS:
        source.warn(
            "text-predictor",
            f"{label} is text with {len(value.levels):,} different values, each used as a "
            f"category. Write factor({label}) if that is meant.",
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
            "outcome is missing, so its effect cannot be estimated. Merge it with another level.",
            advice("Or leave those rows out with {}.", Option("subset")),
        )


def check_full_rank(
    matrix: Array, names: Sequence[str], where: str = "with an observed outcome"
) -> None:
    """Refuse the first column that is a linear combination of those before it.

    `where` describes the matrix's rows, after the word "rows".
    """
    if len(matrix) < len(names):
        raise InputError(
            f"The model has {len(names)} coefficients but only {len(matrix)} observed outcomes. "
            "Use fewer terms."
        )
    triangle = triangular_factor(matrix)
    aliased = np.abs(np.diag(triangle)) <= _ALIASED * np.linalg.norm(triangle, axis=0)
    if not aliased.any():
        return
    name, column = names[int(aliased.argmax())], matrix[:, aliased.argmax()]
    if np.ptp(column) == 0 and ":" not in name:
        raise InputError(
            f"The term {name} is aliased, because it does not vary: it is {column[0]:g} in every "
            f"row {where}. Leave it out."
        )
    raise InputError(
        f"The term {name} is aliased: in the rows {where} it is zero or a combination of the terms "
        "before it. Leave it out."
    )
