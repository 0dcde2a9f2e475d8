"""Least-squares means and their differences, as one result."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from isnipy.caller import Option, advice
from isnipy.design.reference_grid import reference_grid
from isnipy.display.figures import Axes
from isnipy.display.summary import Block, Table
from isnipy.errors import InputError
from isnipy.methods.isni import text
from isnipy.methods.isni.fitted import Details
from isnipy.methods.isni.responses import MeanResponses
from isnipy.methods.isni.table import IsniTable
from isnipy.methods.isni.tabulated import Tabulated
from isnipy.models.logistic_mixed import LogisticMixedModel
from isnipy.sensitivity.estimand import OWN_SCALE, Estimand
from isnipy.sensitivity.report_data import Facts
from isnipy.sensitivity.result import Result

Part = TypeVar("Part", bound=Tabulated)


@dataclass(frozen=True, eq=False, repr=False)
class IsniMeans(Result, Generic[Part]):
    """What `IsniResult.emmeans` returns. Without ``term=``, its outputs are about the differences.

    Examples
    --------
    >>> from isnipy import datasets, isniglm
    >>> fit = isniglm("sexact ~ gender*faculty", family="binomial", data=datasets.load("sos"))
    >>> fit.emmeans("faculty", by="gender").differences.coef.round(2)
    mdv - other | gender male     -0.73
    mdv - other | gender female   -0.63
    Name: coef, dtype: float64
    """

    means: Part
    """An `IsniResult` with a row for each mean."""
    differences: Part | None
    """An `IsniResult` with each later level less each earlier one; None for a single mean."""

    def _part(self, term: str | None) -> Part:
        """The part that has a term."""
        if self.differences is None or self.means._table.roles.find(term):
            return self.means
        return self.differences

    @property
    def _estimand(self) -> Estimand:
        return self._part(None)._estimand

    def _ask(self, term: str | None, null: float | None) -> Estimand:
        return self._part(term)._ask(term, null)

    def tidy(self, *, exponentiate: bool = False, level: float | None = None) -> pd.DataFrame:
        """The rows of the means, then those of the differences; see `IsniResult.tidy`."""
        parts = (part for part in (self.means, self.differences) if part is not None)
        tables = [part.tidy(exponentiate=exponentiate, level=level) for part in parts]
        return pd.concat(tables, ignore_index=True)

    def plot(self, ax: Axes | None = None, *, term: str | None = None, **options: Any) -> Axes:
        """As `IsniResult.plot`, whose ``kind`` and ``null`` it takes."""
        return self._part(term).plot(ax, term=term, **options)

    def _blocks(self, estimand: Estimand) -> Iterable[Block]:
        if estimand.asked is not None:
            return self._part(estimand.asked)._blocks(estimand)
        last = self._part(None)
        if self.differences is None:
            footer = text.footer(last._table, last._details, estimand, "mean")
            return [*_titled(last, estimand, "Means:"), footer]
        return [
            *_titled(self.means, self.means._estimand, "Means:"),
            *_titled(last, estimand, "Differences:"),
            text.footer(last._table, last._details, estimand, "difference"),
        ]

    def _sentences(self, estimand: Estimand) -> list[str]:
        return self._part(estimand.asked)._sentences(estimand)

    def _facts(self, estimand: Estimand) -> Facts:
        return self._part(estimand.asked)._facts(estimand)


def _titled(part: Tabulated, estimand: Estimand, title: str) -> list[Table]:
    first, *others = text.tables(part._table, estimand)
    return [replace(first, title=title), *others]


def mean_tables(
    table: IsniTable,
    details: Details,
    specs: Any,
    by: Any,
    weights: Any,
    at: Any,
    on_response: bool,
) -> list[IsniTable]:
    """The table of the means, and that of their differences if there are several means."""
    design, fitted = details.design, details.fitted
    if on_response and isinstance(fitted.model, LogisticMixedModel):
        raise InputError(
            "A logistic mixed model's means are for one subject, so their back-transforms are not "
            "risks in the population.",
            advice("For those, use {}.", Option("cluster", of="isniglm")),
        )
    grid = reference_grid(design, specs, by, weights, at, standardise=on_response)
    remarks = list(grid.remarks)
    if on_response and grid.standardised is None and fitted.scale != OWN_SCALE:
        remarks.append(f"Means are back-transformed from {fitted.scale}.")
    elif not on_response and fitted.scale != OWN_SCALE:
        remarks.append(f"Estimates are on {fitted.scale}.")
    if design.offset.any():
        remarks.append("Means are at an offset of zero.")
    if not on_response:
        return [
            table.combinations(rows, *remarks) for rows in (grid.means, grid.differences) if rows
        ]

    X, shares = grid.standardised or (grid.means.weights[:, None], np.ones(1))
    responses = MeanResponses(fitted.family, X, shares, np.eye(len(X)))
    scale = responses.scale
    if scale == OWN_SCALE:  # a transformation in the formula is not undone
        scale = f"the scale of {design.outcome.label}"
    remarks.append(
        f"Estimates are on {scale}. Their standard errors and ISNI are by the delta "
        "method, with the predictors taken as fixed."
    )
    means = table.mean_responses(grid.means, responses, fitted.fit.reported.estimates, *remarks)
    if grid.differences is None:
        return [means]
    return [means, means.combinations(replace(grid.differences, weights=grid.between_means))]
