"""Read an outcome as numbers, with NaN where it is missing."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices, Mask, frozen
from isnipy.design.source import Source
from isnipy.errors import InputError, listing
from isnipy.formula import values
from isnipy.formula.evaluate import Variable

NOTHING_MISSING = "so there is nothing for the estimates to be sensitive to"
_IMPUTED = re.compile(r"[LWB]OCF|^[BW]C$|IMPUT|^MI$|^NRI$", re.I)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where the outcome came as two categories, `event` is coded 1 and `reference` 0."""

    label: str
    values: Array
    observed: Mask
    event: str | None = None
    reference: str | None = None

    @property
    def is_binary(self) -> bool:
        return self.event is not None or len(np.unique(self.values[self.observed])) == 2

    @property
    def coding(self) -> str:
        """What the estimates for a binary outcome mean."""
        event = f"{self.label} = {self.event or 1}"
        return f"The analysis is logistic: estimates are log odds, and log odds ratios, of {event}."

    def sd(self, weights: Array | None = None) -> float:
        """The SD of the observed values, with frequency weights and divisor n - 1."""
        y = self.values[self.observed]
        w = np.ones(len(y)) if weights is None else weights[self.observed]
        if w.sum() <= 1:
            raise InputError(
                f"The observed values of {self.label} have a total weight of {w.sum():g}. "
                "Weights are frequencies: scale them to add up to the sample size."
            )
        return float(np.sqrt(w @ (y - np.average(y, weights=w)) ** 2 / (w.sum() - 1)))


def read_outcome(
    source: Source, variable: Variable, rows: Indices, *, categories: bool = False
) -> Outcome:
    """The outcome in `rows`; with `categories`, two levels count as 0 and 1."""
    value = values.take(variable.value, rows)
    if variable.missing[rows].all():
        raise InputError(f"{variable.label} has no observed value in the rows used.")
    _warn_of_imputed_rows(source, rows[~variable.missing[rows]])
    if categories and isinstance(value, values.Factor):
        factor = value if len(value.levels) == 2 else value.drop_unused()
        if len(factor.levels) != 2 or any(map(values.is_marker, factor.levels)):
            raise InputError(
                f"{variable.label} must be numbers or two categories, but holds "
                f"{listing(factor.levels, quote=True)}; "
                f"{values.way_to_numbers(factor, variable.label)}."
            )
        numbers, (reference, event) = factor.lookup([0, 1], np.nan), factor.levels
        return Outcome(variable.label, frozen(numbers), frozen(factor.codes >= 0), event, reference)
    numbers = source.numbers(variable, rows)
    return Outcome(variable.label, frozen(numbers), frozen(~np.isnan(numbers)))


def filled_in(source: Source, rows: Indices) -> values.Factor:
    """ADaM's marks on the values that were filled in. Other rows have none."""
    if (name := source.scope.column_name("DTYPE")) is None or source.frame[name].ndim > 1:
        return values.Factor(np.full(len(rows), -1), ())
    kinds = values.as_factor(values.from_column(source.frame[name].iloc[rows])).drop_unused()
    return kinds.with_levels(list(filter(_IMPUTED.search, kinds.levels)))


def _warn_of_imputed_rows(source: Source, rows: Indices) -> None:
    """They would pass for observed."""
    if found := filled_in(source, rows).levels:
        name = source.scope.column_name("DTYPE")
        source.warn(
            f"Rows whose {name} is {listing(found, quote=True)} hold values that were filled in. "
            "They count as observed, which hides the missingness. Leave them out with "
            f'subset="is.na({name})", and add the rows of missed visits.'
        )


def check_not_a_predictor(outcome: Variable, predictors: Iterable[Variable]) -> None:
    """Refuse a predictor that is missing wherever the outcome is: no missing row would remain."""
    for variable in predictors:
        if variable.label == outcome.label:
            raise InputError(f"The outcome {outcome.label} is also a predictor. Leave it out.")
        if outcome.missing.any() and variable.missing[outcome.missing].all():
            raise InputError(
                f"{variable.label} is missing in every row where {outcome.label} is missing. "
                "Predictors must be known in those rows: fill it in or leave it out."
            )
