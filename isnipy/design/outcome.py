"""Read an outcome as numbers, with NaN where it is missing."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices, Mask, frozen
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.remedies import how_to_impute
from isnipy.design.source import Source
from isnipy.errors import InputError, listing
from isnipy.formula import tree, values
from isnipy.formula.evaluate import Variable

NOTHING_MISSING = "so there is nothing for the estimates to be sensitive to"

# Values of ADaM's DTYPE. These mark a value that was imputed, or copied from another visit:
_IMPUTED = re.compile(
    r"OCF|NOCB|IMPUT|CARR(Y|IED)|END ?POINT|PHANTOM|COPY|INTERP|EXTRAP|WORST|BEST|LAST"
    r"|^([BW]C|[BW]OC|[BLMW]OV|LVPD|MOTH|M[IL]|NRI|EOT|MAX(IMUM)?|MIN(IMUM)?)$",
    re.I,
)
# and these a value that was measured at its visit, perhaps repeatedly or beyond an assay's limit:
_MEASURED = re.compile(
    r"AVERAGE|^AVG$|MEAN$|MEDIAN|LO[DQ]|BLQ|^OBS|^OC$|^ORIG|^ACTUAL$|^NONE$|^SUM$|^TOTAL$", re.I
)
_MOSTLY_BLANK = (
    0.25  # of the rows, at least, where DTYPE is ADaM's and not, say, a type of diabetes
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """An outcome in the rows used. Of two categories, `event` is coded 1 and `reference` 0."""

    label: str
    values: Array
    observed: Mask
    event: str | None = None
    reference: str | None = None

    @property
    def is_binary(self) -> bool:
        if self.event is not None:
            return True
        seen = self.values[self.observed]
        others = seen[seen != seen[:1]]
        return len(others) > 0 and bool((others == others[0]).all())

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
    check_observed(source, variable, rows)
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


def check_observed(source: Source, variable: Variable, rows: Indices) -> None:
    """Refuse an outcome that is never observed, and warn of values that only seem to be."""
    if variable.missing[rows].all():
        raise InputError(f"{variable.label} has no observed value in the rows used.")
    _warn_of_imputed_rows(source, rows[~variable.missing[rows]])


def filled_in(source: Source, rows: Indices) -> values.Factor:
    """ADaM's DTYPE in the rows whose value was imputed or carried over; missing in the others."""
    if (name := source.scope.column_name("DTYPE")) is None or source.frame[name].ndim > 1:
        return values.Factor(np.full(len(rows), -1), ())
    column = values.as_factor(source.scope.lookup(name))
    kinds = values.Factor(column.codes[rows], column.levels).drop_unused()
    # A sponsor may add values of its own, and every derived row has one.
    is_adam = (column.codes < 0).mean() >= _MOSTLY_BLANK
    return kinds.with_levels([kind for kind in kinds.levels if _is_imputed(kind, is_adam)])


def _is_imputed(kind: str, is_adam: bool) -> bool:
    if _IMPUTED.search(kind.strip()):
        return True
    is_word = kind[:1].isalpha() and not values.is_marker(kind)
    return is_adam and is_word and not _MEASURED.search(kind.strip())


def _warn_of_imputed_rows(source: Source, rows: Indices) -> None:
    """Warn of values that were filled in, since they would be analysed as if observed."""
    imputed = filled_in(source, rows)
    if not imputed.levels:
        return
    name = source.scope.column_name("DTYPE")
    condition = f"is.na({name})"
    is_marked = ~values.is_missing(source.scope.lookup(str(name)))[rows]
    if (is_marked & (imputed.codes < 0)).any():  # keep the other derived rows, such as averages
        condition = f"!({name} %in% c({', '.join(map(tree.single_quoted, imputed.levels))}))"
    source.warn(
        "derived-rows",
        f"Rows whose {name} is {listing(imputed.levels, quote=True)} hold values that were imputed "
        "or copied from another visit. They count as observed, which hides the missingness.",
        advice("Leave them out with {}.", Option("subset", condition)) or "Leave them out.",
        "" if options.caller_is_trial() else "Each missed visit then needs a row with no outcome.",
    )


def check_not_a_predictor(
    outcome: Variable, predictors: Iterable[Variable], *, remedies: Sequence[str] = ()
) -> None:
    """Refuse the outcome as a predictor, and a predictor that is missing wherever the outcome is.

    Dropping the rows that lack such a predictor would leave no missing outcome to analyse.
    """
    for variable in predictors:
        if variable.label == outcome.label:
            raise InputError(f"The outcome {outcome.label} is also a predictor. Leave it out.")
        if outcome.missing.any() and variable.missing[outcome.missing].all():
            raise InputError(
                f"{variable.label} is missing in every row where {outcome.label} is missing. "
                "Predictors must be known in those rows, so leave it out.",
                *how_to_impute(),
                *remedies,
            )
