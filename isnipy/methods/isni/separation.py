"""What can still be reported when some coefficients have no finite estimate.

If a site or a cell has no events, the likelihood keeps rising as its linear predictor falls without
limit. The fit stops far along that direction. Every combination of coefficients that does not
change along it has reached its limit there, and is reported. The others are shown as NA.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from isnipy.arrays import Array
from isnipy.design.treatment_terms import Arms
from isnipy.errors import listing
from isnipy.formula.matrix import ModelMatrix
from isnipy.methods.isni.table import IsniTable
from isnipy.models.estimates import MarFit, Separation


@dataclass(frozen=True, eq=False, kw_only=True)
class SeparatedTable(IsniTable):
    """An ISNI table with NaN in each row that is not estimable.

    `parameters` and `parameter_slopes` are those of the point at which the fit stopped. Contrasts
    are made from these, since a sum of coefficients can be estimable when none of them is.
    """

    separation: Separation
    parameters: Array
    parameter_slopes: Array

    def __post_init__(self) -> None:
        super().__post_init__()
        unknown = self.separation.affects(self.weights)
        vars(self)["estimates"] = np.where(unknown, np.nan, self.estimates)
        for name in ("se", "slopes"):
            vars(self)[name] = estimable_only(self, getattr(self, name))

    def combinations(self, *args: Any, **kwargs: Any) -> IsniTable:
        table = super().combinations(*args, **kwargs)
        if self.responses is not None:  # a risk of exactly 0 or 1 gives its differences no valid SE
            return table
        estimates, slopes = table.own(self.parameters), table.own(self.parameter_slopes)
        return replace(table, estimates=estimates, slopes=slopes)


def allowing_for_separation(table: IsniTable, fit: MarFit) -> IsniTable:
    """The `table` of a fit's parameters, with whatever is not estimable withheld."""
    if fit.separation is None:
        return table
    given = {field.name: getattr(table, field.name) for field in fields(table) if field.init}
    return SeparatedTable(
        **given,
        separation=fit.separation,
        parameters=table.estimates,
        parameter_slopes=table.slopes,
    )


def estimable_only(table: IsniTable, values: Array) -> Array:
    """`values` for the rows of a table, with NaN for the rows that are not estimable."""
    if not isinstance(table, SeparatedTable):
        return values
    return np.where(np.isnan(table.estimates), np.nan, values.T).T


def why_no_curve(fit: MarFit, X: ModelMatrix, arms: Arms) -> str:
    """Why separation leaves nothing to draw an exact curve for; empty if something is left."""
    if fit.separation is None:
        return ""
    infinite = fit.infinite
    nothing_left = fit.separation.directions.shape[1] >= len(X.names)
    if nothing_left or _is_the_comparison_of_two_arms(infinite, X, arms):
        return f"{listing(infinite, 8)} has no finite estimate. Merge levels or leave it out."
    return ""


def _is_the_comparison_of_two_arms(infinite: list[str], X: ModelMatrix, arms: Arms) -> bool:
    """Whether one of two arms has no events, as opposed to one level of a covariate."""
    arm = arms.by or arms.splitter
    if arm is None or len(arm.terms) != 1 or arm.terms[0] not in infinite:
        return False
    if arms.by is not None:
        return True
    # The arm was only guessed from the formula, and another indicator may be the real one.
    others = (column for name, column in X.columns() if name not in infinite)
    return not any(len(np.unique(column)) == 2 for column in others)
