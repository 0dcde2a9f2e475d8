"""Build the design matrix, with the column names and order of R's ``model.matrix``."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from formulaic.transforms.contrasts import PolyContrasts, TreatmentContrasts

from isnipy import limits
from isnipy.arrays import Array, frozen
from isnipy.errors import InputError, listing
from isnipy.formula.evaluate import Variable
from isnipy.formula.terms import Terms
from isnipy.formula.values import Basis, Factor, Logical, as_numbers

INTERCEPT = "(Intercept)"
_MOST_ORDERED_LEVELS = 95  # R's limit for polynomial contrasts


@dataclass(frozen=True)
class Coding:
    """How a variable enters a matrix: as a number, a factor with `levels`, or a spline's basis."""

    label: str
    levels: tuple[str, ...]
    is_ordered: bool
    is_basis: bool

    @property
    def origin(self) -> str:
        """The value at which its columns are zero, unless it is ordered or a basis."""
        return self.levels[0] if self.levels else "0"

    @property
    def contrasts(self) -> Array:
        """A factor's columns beside an intercept, with a row for each level."""
        return _coding(len(self.levels), self.is_ordered, True)[:, :-1].T


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    """A design matrix. `values` is (rows, columns), with NaN where a variable is missing.

    `uses` lists the positions of the variables that each column is made of, and `codings` describes
    those variables. An outcome model's matrix has the `Recipe` that builds it for new rows. `terms`
    names the formula's terms.
    """

    values: Array
    names: tuple[str, ...]
    uses: tuple[tuple[int, ...], ...]
    recipe: Any = None
    terms: tuple[str, ...] = ()
    codings: tuple[Coding, ...] = ()

    def columns(self) -> Iterator[tuple[str, Array]]:
        return zip(self.names, self.values.T, strict=True)


def _as_factor(variable: Variable) -> Factor | None:
    value = variable.value
    if isinstance(value, Logical):
        return Factor(np.nan_to_num(value.values, nan=-1).astype(np.intp), ("FALSE", "TRUE"))
    return value.drop_unused() if isinstance(value, Factor) else None


def _contrast_flags(terms: Terms, factors: Sequence[Factor | None]) -> list[list[bool]]:
    """For each variable of each term, whether a factor is coded by contrasts.

    As in R, it is if the rest of the term is contained in an earlier term. Otherwise it gets a
    column for every level, as does the first factor of a model with no intercept.
    """
    flags = []
    earlier_terms: list[set[int]] = []
    for term in terms.terms:
        rests = [set(term) - {variable} for variable in term]
        flags.append([not rest or any(rest <= other for other in earlier_terms) for rest in rests])
        earlier_terms.append(set(term))
    if not terms.intercept:
        for term, row in zip(terms.terms, flags, strict=True):
            for slot, i in enumerate(term):
                if factors[i] is not None:
                    row[slot] = False
                    return flags
    return flags


def _width(variable: Variable, factor: Factor | None, reduced: bool) -> int:
    if factor is not None:
        return len(factor.levels) - 1 if reduced else len(factor.levels)
    return variable.value.values.shape[1] if isinstance(variable.value, Basis) else 1


def _code(variable: Variable, factor: Factor | None, reduced: bool) -> tuple[Array, list[str]]:
    """One variable's columns, transposed, and their names."""
    label, value = variable.label, variable.value
    if factor is None:
        columns = value.values.T if isinstance(value, Basis) else as_numbers(value)[None]
        numbered = [f"{label}{i + 1}" for i in range(len(columns))]
        return columns, numbered if len(columns) > 1 else [label]
    count = len(factor.levels)
    first_level = 1 if reduced else 0  # contrasts have no column for the reference level
    if count <= first_level:
        return np.empty((0, len(factor.codes))), []
    polynomial = factor.kind == "ordered" and reduced
    suffixes = list(factor.levels[first_level:])
    if polynomial:
        limits.check_limit(
            count, _MOST_ORDERED_LEVELS, f"ordered levels in {label}", "Use factor()."
        )
        suffixes = [".L", ".Q", ".C", *(f"^{degree}" for degree in range(4, count))][: count - 1]
    return _coding(count, polynomial, reduced)[:, factor.codes], [label + s for s in suffixes]


@lru_cache(maxsize=16)
def _coding(levels: int, polynomial: bool, reduced: bool) -> Array:
    """Contrasts as (columns, levels + 1). The extra level is NaN, and the code -1 selects it."""
    contrasts = PolyContrasts() if polynomial else TreatmentContrasts()
    coding = np.asarray(
        contrasts.get_coding_matrix(range(levels), reduced_rank=reduced), dtype=float
    )
    return frozen(np.pad(coding.T, ((0, 0), (0, 1)), constant_values=np.nan))


def model_matrix(terms: Terms, variables: Sequence[Variable], rows: int) -> ModelMatrix:
    """Build the columns from `variables`, the values of ``terms.variables`` in `rows` rows."""
    factors = [_as_factor(variable) for variable in variables]
    plan = [
        list(zip(term, row, strict=True))
        for term, row in zip(terms.terms, _contrast_flags(terms, factors), strict=True)
    ]
    names = [INTERCEPT] if terms.intercept else []
    uses: list[tuple[int, ...]] = [()] if terms.intercept else []
    width = len(names) + sum(
        math.prod(_width(variables[i], factors[i], reduced) for i, reduced in term) for term in plan
    )
    sizes = [(len(f.levels), v.label) for v, f in zip(variables, factors, strict=True) if f]
    remedy = "Use fewer terms."
    if sizes:
        remedy = f"{max(sizes)[1]} has {max(sizes)[0]:,} levels; is it meant to be a category?"
    limits.check_limit(width, limits.DESIGN_COLUMNS, "design columns", remedy)
    limits.check_limit(width * rows, limits.DESIGN_CELLS, "cells in the design matrix", remedy)

    result = np.ones((width, rows))
    coded = {
        (i, reduced): _code(variables[i], factors[i], reduced)
        for i, reduced in {part for term in plan for part in term}
    }
    for term, (first, *others) in zip(terms.terms, plan, strict=True):
        block, labels = coded[first]
        for columns, suffixes in (coded[part] for part in others):  # the first varies fastest
            block = (columns[:, None] * block[None]).reshape(-1, rows)
            labels = [f"{label}:{suffix}" for suffix in suffixes for label in labels]
        result[len(names) : len(names) + len(labels)] = block
        names += labels
        uses += [term] * len(labels)
    if len(set(names)) < len(names):
        repeated = dict.fromkeys(name for name in names if names.count(name) > 1)
        raise InputError(f"Two columns would be named {listing(repeated)}. Rename a variable.")
    written = tuple(":".join(variables[i].label for i in term) for term in terms.terms)
    codings = tuple(map(_describe, variables, factors))
    return ModelMatrix(frozen(result.T), tuple(names), tuple(uses), terms=written, codings=codings)


def _describe(variable: Variable, factor: Factor | None) -> Coding:
    if factor is None:
        return Coding(variable.label, (), False, isinstance(variable.value, Basis))
    return Coding(variable.label, factor.levels, factor.kind == "ordered", False)
