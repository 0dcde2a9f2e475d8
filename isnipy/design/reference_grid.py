"""Least-squares means and their differences, as weights on the coefficients."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, product
from typing import Any

import numpy as np

from isnipy import limits
from isnipy.arrays import Array, Indices
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.panel import Panel
from isnipy.design.regression import Regression
from isnipy.design.terms_of_interest import Difference
from isnipy.design.treatment_terms import level_label, level_names
from isnipy.errors import InputError, joined, suggestion
from isnipy.formula import tree, values
from isnipy.formula.matrix import ModelMatrix
from isnipy.formula.parser import parse
from isnipy.formula.recipe import Recipe
from isnipy.formula.values import Value

MAKE_FACTORS = ("factor", "as.factor", "ordered", "as.ordered", "as.character", "interaction")


@dataclass(frozen=True, eq=False)
class Combinations:
    """Named linear combinations of the coefficients.

    `lead` is the row of interest: the first in the last ``by`` group. `differences` has those rows
    that compare two levels of one variable, overall or at one visit.
    """

    names: tuple[str, ...]
    weights: Array
    lead: int = 0
    differences: Mapping[str, Difference] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class ReferenceGrid:
    """The means and their differences. `between_means` has the differences as weights on the means.

    For means that are `standardised`, that holds X with each mean's values set in every row, as
    (means, rows, columns), and the rows' shares.
    """

    means: Combinations
    differences: Combinations | None
    between_means: Array
    remarks: tuple[str, ...]
    standardised: tuple[Array, Array] | None


@dataclass(frozen=True, eq=False)
class _Axis:
    """A variable's values in the grid. A category has each observed row's `codes` among them."""

    name: str
    value: Value
    labels: tuple[str, ...]
    codes: Indices | None = None
    is_visit: bool = False

    def named(self, always: bool) -> list[str]:
        if always:
            return [f"{self.name} {label}" for label in self.labels]
        return level_names(self.name, self.labels)


def _axis(
    name: str, value: Value, weights: Array, visit: Indices | None, category: bool, at: Any
) -> _Axis:
    """A variable's axis, from its `value` and the `visit` in each row with an observed outcome."""
    if isinstance(value, values.Basis):
        return _Axis(name, values.Basis(np.average(value.values, 0, weights)[None]), ("its mean",))
    if at is not None and not len(given := np.atleast_1d(np.asarray(at, dtype=object))):
        raise InputError(f"{Option('at')} gives {name} no value.")
    if isinstance(value, np.ndarray) and not category:
        known = ~np.isnan(value)
        if at is not None or len(np.unique(value[known])) > 2:
            mean = [np.average(value[known], weights=weights[known])]
            numbers = np.array(mean if at is None else [options.number(x, "at") for x in given])
            numbers = np.array(list(dict.fromkeys(numbers)))
            return _Axis(name, numbers, tuple(tree.number_label(x, 6) for x in numbers))
    factor = values.as_factor(value).drop_unused()
    in_time_order = None if visit is None else _in_visit_order(factor, visit)
    if at is not None:
        wanted = [str(x) if str(x) in factor.levels else level_label(x) for x in given]
        for label in wanted:
            if label not in factor.levels:
                raise InputError(
                    f"{name} has no level '{label}'. {suggestion(label, factor.levels)}"
                )
        factor = factor.with_levels(list(dict.fromkeys(wanted)))
    elif in_time_order is not None:
        factor = in_time_order
    codes, first = np.unique(factor.codes, return_index=True)
    levels = values.take(value, first[codes >= 0])
    return _Axis(name, levels, factor.levels, factor.codes, in_time_order is not None)


def _in_visit_order(factor: values.Factor, visit: Indices) -> values.Factor | None:
    """A factor that names the visits, with its levels in time order; None for any other."""
    own = np.full(visit.max() + 1, -1)
    own[visit] = factor.codes
    order = own[own >= 0]
    if len(order) != len(factor.levels) or (own[visit] != factor.codes).any():
        return None
    return factor.with_levels([factor.levels[code] for code in order])


def _read_names(given: Any, name: str, known: Sequence[str]) -> list[str]:
    items = [] if given is None else given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(item, str) for item in items):
        raise InputError(f"{name} takes the name of a variable, or a list of names; got {given!r}.")
    spellings = {column.casefold(): column for column in known} | dict(
        zip(known, known, strict=True)
    )
    found = []
    for item in items:
        for word in [item] if item in known else tree.names_in(parse(item.strip().lstrip("~"))):
            if (column := spellings.get(word) or spellings.get(word.casefold())) is None:
                hint = suggestion(word, known) if known else "It has none."
                raise InputError(f"'{word}', in {name}, is not a variable of the model.", hint)
            found.append(column)
    return list(dict.fromkeys(found))


def reference_grid(
    design: Panel | Regression,
    specs: Any,
    by: Any,
    weights: Any,
    at: Any,
    standardise: bool = False,
) -> ReferenceGrid:
    """Cross the variables' values, build X there, and average over those not named.

    With `standardise` and proportional weights, the variables that are not
    named or set keep their own values in every row analysed.
    """
    X, observed = design.X, design.outcome.observed
    recipe: Recipe = X.recipe
    nodes = recipe.terms.variables
    known = [name for name in recipe.columns if any(name in tree.names_in(n) for n in nodes)]
    proportional = options.choice(weights, "weights", ("equal", "proportional")) != "equal"
    if isinstance(specs, str) and specs not in known and "|" in specs and by is None:
        specs, by = specs.split("|", 1)
    compared, within = _read_names(specs, "specs", known), _read_names(by, "by", known)
    if both := [name for name in compared if name in within]:
        raise InputError(f"{both[0]} is both compared and compared within. Name it once.")
    if at is not None and not isinstance(at, Mapping):
        raise InputError(f"{Option('at')} takes a dict from variables to values, not {at!r}.")
    at = {name: x for key, x in (at or {}).items() for name in _read_names(key, "at", known)}

    rows, frequencies = recipe.rows[observed], design.sample.weights[observed]
    visit = (
        design.schedule.position[observed] if isinstance(design, Panel) and design.ordered else None
    )
    categories = {name for node in nodes for name in tree.names_in(node, MAKE_FACTORS)}
    order = [*within[::-1], *compared[::-1], *(n for n in known if n not in (*compared, *within))]
    standardise = standardise and proportional
    as_they_are = [n for n in order if standardise and n not in (*compared, *within, *at)]
    axes = [
        _axis(
            n, values.take(recipe.columns[n], rows), frequencies, visit, n in categories, at.get(n)
        )
        for n in order
        if n not in as_they_are
    ]
    named = len(compared) + len(within)
    matrix = _build(X, axes, recipe.rows if standardise else rows[:1])
    shares = _shares(axes[named:], frequencies, proportional)
    if standardise:
        shares = np.outer(shares, design.sample.weights / design.sample.weights.sum()).ravel()
    by_mean = matrix.reshape(-1, len(shares), matrix.shape[1])

    at_one_visit = [a.labels[0] for a in axes[named:] if a.is_visit and len(a.labels) == 1]
    held = at_one_visit[0] if at_one_visit else ""
    parts = _with_names(shares @ by_mean, axes[len(within) : named], axes[: len(within)], held)
    remarks = _remarks(axes[named:], at, proportional)
    if as_they_are:
        remarks += (
            f"Means are standardised over {joined(as_they_are)}: each is the mean prediction in "
            f"all {len(recipe.rows):,} rows, with or without an observed outcome.",
        )
    return ReferenceGrid(*parts, remarks, (by_mean, shares) if standardise else None)


def _build(X: ModelMatrix, axes: Sequence[_Axis], rows: Indices) -> Array:
    """X at each combination of the `axes`, with the other variables as in each of the `rows`."""
    recipe: Recipe = X.recipe
    shape = [len(axis.labels) for axis in axes]
    size = math.prod(shape)
    remedy = advice("Hold some variables at one value with {}.", Option("at"))
    limits.check_limit(size, limits.REFERENCE_GRID_ROWS, "rows in the grid", remedy)
    cells = size * len(rows) * len(X.names)
    limits.check_limit(cells, limits.DESIGN_CELLS, "cells in the grid's design matrix", remedy)
    positions = np.indices(shape).reshape(len(shape), size).repeat(len(rows), axis=1)
    new = {name: values.take(x, np.tile(rows, size)) for name, x in recipe.columns.items()}
    new |= {axis.name: values.take(axis.value, i) for axis, i in zip(axes, positions, strict=True)}
    matrix = np.broadcast_to(recipe.build(new, X.values)[0], (size * len(rows), len(X.names)))
    if not np.isfinite(matrix).all():
        raise InputError(
            "The formula is undefined at some value of the grid.",
            advice("Give other values with {}.", Option("at")),
        )
    return matrix


def _shares(axes: Sequence[_Axis], frequencies: Array, proportional: bool) -> Array:
    """The weight of each combination of the variables that are averaged over."""
    counts = np.ones([len(axis.labels) for axis in axes])
    codes = [axis.codes for axis in axes if axis.codes is not None]
    if proportional and codes:
        table = np.zeros([len(axis.labels) for axis in axes if axis.codes is not None])
        inside = (np.array(codes) >= 0).all(axis=0)
        if not inside.any():
            raise InputError(
                f"No row has the levels in {Option('at')}, so they have no proportional weights."
            )
        np.add.at(table, tuple(own[inside] for own in codes), frequencies[inside])
        counts *= table.reshape([1 if a.codes is None else len(a.labels) for a in axes])
    return counts.ravel() / counts.sum()


def _with_names(
    means: Array, compared: Sequence[_Axis], within: Sequence[_Axis], visit: str
) -> tuple[Combinations, Combinations | None, Array]:
    """The named means, their differences, and those as weights on the means.

    `visit` is the one that they are all at, if any.
    """

    def labels(axes: Sequence[_Axis], always: bool) -> list[str]:
        return [", ".join(parts[::-1]) for parts in product(*(a.named(always) for a in axes))]

    cells, groups = labels(compared, False), [g and f" | {g}" for g in labels(within, True)]
    count = len(groups) * max(len(cells), math.comb(len(cells), 2))
    limits.check_limit(
        count, limits.MEANS, "means or differences", advice("Choose some with {}.", Option("at"))
    )
    pairs = list(combinations(range(len(cells)), 2))
    names = tuple((cell or "overall") + group for group in groups for cell in cells)
    each = Combinations(names, means, len(names) - len(cells))
    if not pairs:
        return each, None, np.empty((0, len(means)))
    (earlier, later), identity = np.array(pairs).T, np.eye(len(cells))
    between_means = np.kron(np.eye(len(groups)), identity[later] - identity[earlier])
    weights = between_means @ means
    weights[np.abs(weights) < 1e-13 * np.abs(means).max(axis=0)] = 0  # what cancels
    names = tuple(f"{cells[j]} - {cells[i]}{group}" for group in groups for i, j in pairs)
    differences = {}
    if len(compared) == 1 and len(within) <= 1 and all(a.is_visit for a in within):
        variable, levels = compared[0].name, compared[0].labels
        visits = within[0].labels if within else [visit]
        meanings = [Difference(variable, levels[j], levels[i], v) for v in visits for i, j in pairs]
        differences = dict(zip(names, meanings, strict=True))
    return each, Combinations(names, weights, len(names) - len(pairs), differences), between_means


def _remarks(axes: Sequence[_Axis], at: Mapping[str, Any], proportional: bool) -> tuple[str, ...]:
    held = [
        f"{axis.name} = {axis.labels[0]}"
        + (" (its mean)" if axis.codes is None and axis.name not in at else "")
        for axis in axes
        if len(axis.labels) == 1
    ]
    averaged = [axis.name for axis in axes if len(axis.labels) > 1]
    how = "in proportion to the observed rows" if proportional else "with equal weights"
    return (
        f"Means are at {joined(held)}." if held else "",
        f"Means are averaged over {joined(averaged)}, {how}." if averaged else "",
    )
