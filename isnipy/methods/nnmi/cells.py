"""Cells of similar rows: categories crossed with quantile groups of continuous variables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices, Mask, row_codes
from isnipy.caller import Option, advice
from isnipy.design.predictors import read_predictors
from isnipy.design.regression import Regression
from isnipy.design.source import Source
from isnipy.design.treatment_terms import Arm
from isnipy.errors import InputError, counted, listing
from isnipy.formula import tree, values
from isnipy.formula.evaluate import Variable
from isnipy.formula.parser import Formula

THIN = 5  # a cell with fewer observed outcomes is thin
_CURVES = ("poly", "ns", "bs")


@dataclass(frozen=True, eq=False)
class Split:
    """One variable's split of the rows. `numbers` are its values, and None for categories."""

    name: str
    codes: Indices
    labels: tuple[str, ...]
    numbers: Array | None = None


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of one analysis. `of_row` is each row's cell; the other arrays are by cell.

    `observed` and `missing` count a cell's outcomes, and `example` is one of its rows. `lender` is
    the cell that supplies its donors, which is itself unless it has no observed outcome. The
    `pooled` cells of a category share their donors, and all have the first of them as lender.
    """

    groupings: tuple[Split, ...]
    of_row: Indices
    example: Indices
    observed: Indices
    missing: Indices
    lender: Indices
    pooled: Mask

    @property
    def empty(self) -> Mask:
        return self.observed == 0

    @property
    def thin(self) -> Mask:
        """Cells that have values to impute, and few donors for them."""
        return (self.observed > 0) & (self.observed < THIN) & (self.missing > 0)

    def label(self, cell: int) -> str:
        return _describe(self.groupings, self.example[cell]) or "all rows"

    def table(self) -> pd.DataFrame:
        labels = np.array([self.label(cell) for cell in range(len(self.example))], dtype=object)
        return pd.DataFrame(
            {
                "cell": labels,
                "observed": self.observed,
                "missing": self.missing,
                "status": np.select([self.empty, self.thin], ["empty", "thin"], "ok"),
                "donors_from": np.where(
                    self.pooled, "the sparse cells of its category", labels[self.lender]
                ),
            }
        )


def _describe(groupings: Sequence[Split], row: int) -> str:
    return " & ".join(f"{g.name} = {g.labels[g.codes[row]]}" for g in groupings)


def cell_variables(source: Source, formula: Formula, rows: Indices) -> Iterator[Variable]:
    """The variables of S in `rows`, one column each. A spline stands for its argument."""
    missingness = read_predictors(source, formula.missingness, formula.left_names)
    for node, variable in zip(missingness.terms.variables, missingness.variables, strict=True):
        if isinstance(node, tree.Call) and node.function in _CURVES:
            keywords = node.keywords
            if "x" in keywords or None in keywords:
                argument = node.operands[keywords.index("x" if "x" in keywords else None)]
                variable = source.scope.evaluate(argument)
        if isinstance(variable.value, values.Basis):
            for index, column in enumerate(variable.value.values.T, start=1):
                yield source.scope.variable(f"{variable.label}{index}", column).take(rows)
        else:
            yield variable.take(rows)


def group(variable: Variable, groups: int) -> Split:
    """Split by a variable: by its categories, or into quantile groups that keep ties together."""
    value = variable.value
    distinct = np.unique(value) if isinstance(value, np.ndarray) else np.empty(0)
    if not isinstance(value, np.ndarray) or len(distinct) <= 2:
        factor = values.as_factor(value).drop_unused()
        return Split(variable.label, factor.codes, factor.levels)
    if len(distinct) <= groups:
        tops = distinct
    else:
        # A group ends at the last value at or below each quantile, as with R's cut(). A pile
        # of ties at the maximum gets a group of its own, like one at the minimum.
        cuts = np.sort(value)[np.arange(1, groups) * (len(value) - 1) // groups]
        tops = np.unique(np.append(np.minimum(cuts, distinct[-2]), distinct[-1]))
    bottoms = distinct[np.append(0, np.searchsorted(distinct, tops[:-1], side="right"))]
    labels = tuple(
        tree.number_label(low, 6) + (f" to {tree.number_label(high, 6)}" if high > low else "")
        for low, high in zip(bottoms, tops, strict=True)
    )
    return Split(variable.label, np.searchsorted(tops, value), labels, value)


def _cross(groupings: Sequence[Split], size: int) -> Indices:
    """Number the combinations that occur, in sorted order."""
    return row_codes(np.column_stack([*(g.codes for g in groupings[::-1]), np.zeros(size)]))[1]


def _within_levels(groupings: tuple[Split, ...], by: Arm) -> tuple[Split, ...]:
    """Add the levels of `by` as a category, so that no cell takes donors from another level."""
    own = Split(by.label, by.factor.codes, by.factor.levels)

    def splits_alike(other: Split) -> bool:
        combinations = _cross([own, other], len(own.codes)).max() + 1
        return combinations == len(own.labels) == len(other.labels)

    return (own, *(grouping for grouping in groupings if not splits_alike(grouping)))


def form_cells(
    variables: Sequence[Variable], observed: Mask, groups: int, by: Arm | None, residuals: bool
) -> Cells:
    """Cross the variables into cells.

    Residuals are comparable between cells, so if donors give `residuals`, sparse cells are pooled.
    """
    groupings = tuple({v.label: group(v, groups) for v in variables}.values())
    if by is not None:
        groupings = _within_levels(groupings, by)
    of_row = _cross(groupings, len(observed))
    example = np.unique(of_row, return_index=True)[1]
    seen = np.bincount(of_row[observed], minlength=len(example))
    missing = np.bincount(of_row[~observed], minlength=len(example))
    lender = np.arange(len(example))
    if not seen.all():
        lender[seen == 0] = _nearest_cells(groupings, of_row, example, observed, seen > 0)
    category = _cross([g for g in groupings if g.numbers is None], len(observed))[example]
    sparse = (seen < THIN) & residuals
    donors_if_pooled = np.bincount(category, np.where(sparse, seen, 0))
    pooled = sparse & (donors_if_pooled >= THIN)[category]
    _, first, which = np.unique(category[pooled], return_index=True, return_inverse=True)
    lender[pooled] = np.flatnonzero(pooled)[first[which]]
    return Cells(groupings, of_row, example, seen, missing, lender, pooled)


def _nearest_cells(
    groupings: Sequence[Split], of_row: Indices, example: Indices, observed: Mask, has_donors: Mask
) -> Indices:
    """For each empty cell, the nearest cell that has donors and the same categories."""
    from scipy.spatial import KDTree

    categorical = [g for g in groupings if g.numbers is None]
    category = _cross(categorical, len(of_row))
    no_donors = np.flatnonzero(~np.isin(category, category[observed]))
    if no_donors.size:
        examples = no_donors[np.unique(category[no_donors], return_index=True)[1]]
        raise InputError(
            f"There are no donors for {counted(len(no_donors), 'row')}: the outcome is never "
            f"observed where {listing((_describe(categorical, row) for row in examples), 3)}.",
            "Merge categories, or name fewer variables after the '|' in 'y ~ X | S'.",
            advice("Or leave those rows out with {}.", Option("subset")),
        )
    span = sum(len(g.labels) + 1 for g in groupings)  # more than any distance within a category
    coordinates = [category[example] * float(span)]
    for grouping in groupings:
        if grouping.numbers is not None:
            ranks = np.searchsorted(np.sort(grouping.numbers), grouping.numbers) / len(of_row)
            tie_break = np.bincount(of_row, ranks) / np.bincount(of_row) / (2 * len(groupings))
            coordinates.append(grouping.codes[example] + tie_break)
    points = np.column_stack(coordinates)
    return np.flatnonzero(has_donors)[KDTree(points[has_donors]).query(points[~has_donors], p=1)[1]]


def warn_of_sparse_cells(source: Source, cells: Cells, residuals: bool) -> None:
    remedies = [
        "Name fewer variables after the '|' in 'y ~ X | S'.",
        advice("Or lower {} to make the cells larger.", Option("groups")),
    ]
    if not residuals:
        remedies = [
            "Larger cells would bias the estimates, since donors give their own values.",
            advice("With {} they would not.", Option("donate", "residual")),
        ]

    def extent(which: Mask) -> str:
        names = listing(map(cells.label, np.flatnonzero(which).tolist()), 2)
        return (
            f"{which.sum():,} of {counted(len(which), 'cell')} ({names}), with "
            f"{counted(cells.missing[which].sum(), 'value')} to impute"
        )

    if (empty := cells.empty & ~cells.pooled).any():
        source.warn(
            "few-donors",
            f"Some cells of similar rows have no donors: no outcome is observed in "
            f"{extent(empty)}. Donors are taken from the nearest cell of the same category.",
            *remedies,
        )
    if (thin := cells.thin & ~cells.pooled).any():
        source.warn(
            "few-donors",
            f"Some cells of similar rows have few donors: fewer than {THIN} outcomes are observed "
            f"in {extent(thin)}. With so few, the imputed values change too little with rho.",
            *remedies,
        )


def warn_of_ignored_predictors(
    source: Source, formula: Formula, design: Regression, residuals: bool
) -> None:
    """Warn of a predictor of the analysis that the cells do not use.

    Donated values then lose its effect, and donated residuals any difference in their spread.
    """

    def columns(side: tree.Node) -> list[str]:
        nodes = read_predictors(source, side, formula.left_names).terms.variables
        names = (name for node in nodes for name in tree.names_in(node))
        return [name for name in dict.fromkeys(names) if name in source.frame.columns]

    if not formula.two_part:
        return
    by, lead = design.arms.by, design.arms.lead
    used = columns(formula.missingness) + ([by.label] if by else [])
    ignored = [name for name in columns(formula.predictors) if name not in used]
    if ignored and not residuals:
        source.warn(
            "imputation-model",
            f"Donors are chosen without regard to {listing(ignored)}, so the imputed values do not "
            "reflect its effect, and the estimate of that effect is too weak.",
            "Name every predictor after the '|' in 'y ~ X | S' as well.",
        )
    elif lead and lead.label in ignored:
        source.warn(
            "imputation-model",
            f"Donors are chosen without regard to {lead.label}, so rho shifts all its levels by "
            "the same amount, even if their outcomes differ in spread.",
            "Name it after the '|' in 'y ~ X | S' as well.",
        )
