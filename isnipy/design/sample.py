"""Choose the rows of an analysis, and account for the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isnipy.arrays import Array, Indices, Mask, frozen
from isnipy.caller import Option
from isnipy.design.missing_values import Loss, MissingValues
from isnipy.design.outcome import NOTHING_MISSING
from isnipy.design.remedies import how_to_impute
from isnipy.design.source import Source
from isnipy.errors import InputError, counted, listing
from isnipy.formula.evaluate import Variable

_FEW = 0.1  # the share of missing values that an auxiliary variable's gaps may always cost
_NEARLY_ALL = 0.9


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of an analysis, as positions in the user's frame, with their positive `weights`.

    The other numbers count the rows that were left out, by reason. `lacking` is the word for what
    the `dropped` rows lack. The two losses count the missing values in those rows.

    `hides_missing` is True if the rows left out held a large and disproportionate share of the
    missing values. The result must not then be called robust.
    """

    rows: Indices
    weights: Array
    outside_subset: int
    zero_weight: int
    dropped: int
    unattended: int = 0
    lacking: str = "predictor"
    hides_missing: bool = False
    zero_weight_loss: Loss | None = None
    dropped_loss: Loss | None = None

    def exclusions(self) -> str:
        """Sentences on the rows that are not used, for a summary's footer."""
        reasons = [
            (self.dropped, f"dropped for a missing {self.lacking}"),
            (self.outside_subset, "outside the subset"),
            (self.unattended, "at a visit that nobody attended"),
            (self.zero_weight, "of zero weight"),
        ]
        parts = [f"{counted(count, 'row')} {reason}" for count, reason in reasons if count]
        text = "; ".join(parts) + "." if parts else "No rows dropped."
        for which, loss in (
            ("dropped", self.dropped_loss),
            ("of zero weight", self.zero_weight_loss),
        ):
            if loss and loss.share:
                text += f" The rows {which} include {loss.in_words()}."
        return text

    def counts(self, label: str, observed: Mask) -> str:
        """Sentences on the rows used, of which `observed` have the variable `label`."""
        missing = f"{(~observed).sum():,} ({(~observed).mean():.1%})"
        rows = counted(len(observed), "row")
        return f"{rows}; {label} is missing in {missing}. {self.exclusions()}"

    def warn_of_nothing_missing(self, source: Source, label: str, *remedies: str) -> None:
        """Say that the outcome `label` is complete, unless that is because rows were left out."""
        if self.hides_missing:
            return
        problem = f"No value of {label} is missing, {NOTHING_MISSING}."
        if self.dropped:
            problem += (
                f" That says nothing about the {counted(self.dropped, 'row')} dropped for a "
                f"missing {self.lacking}: this analysis does not assess the bias from those."
            )
        source.warn("nothing-missing", problem, *remedies)


def choose_rows(
    source: Source,
    required: Sequence[Variable],
    subset: Mask,
    weights: Any = None,
    name: str = "weights",
    lacking: str = "predictor",
    *,
    missing: Sequence[MissingValues] = (),
    auxiliary: Sequence[Variable] = (),
    condition: Any = None,
    remedies: Sequence[str] = (),
) -> Sample:
    """Keep the rows of `subset` that have a positive weight and all `required` variables.

    `name` is the option that gave the `weights`, and `lacking` is what messages call a required
    variable. `remedies` are added to the warning about dropped rows.

    `missing` describes each outcome's missing values, so that their loss can be reported.
    `auxiliary` variables only predict missingness: a row that lacks one is dropped if that costs
    few missing values, and is kept otherwise. `condition` is the user's argument for the subset.
    """
    rows = np.flatnonzero(subset)
    lost_by_subset = _warn_of_unknown_subset(source, condition, subset, missing)

    row_weights = source.weights(weights, rows, name)
    positive = row_weights > 0
    zero_weight_loss = _worst_loss(missing, rows, ~positive)
    lost_by_weights = _warn_of_zero_weights(source, zero_weight_loss, row_weights, name)
    rows, row_weights = rows[positive], row_weights[positive]
    frequencies = row_weights if name == "weights" else None

    source.check_finite(required, rows)
    needed = [*required, *_with_few_gaps(auxiliary, required, missing, rows, frequencies)]
    gaps = {v.label: gap for v in needed if (gap := v.missing[rows]).any()}
    incomplete = _lacks_any(needed, rows)
    causes = listing((f"{label} ({gap.sum():,})" for label, gap in gaps.items()), 8)
    if incomplete.all():
        raise InputError(f"Every row has a missing {lacking}: {causes}. Leave that predictor out.")
    dropped_loss = _worst_loss(missing, rows, incomplete, frequencies)
    lost_by_gaps = dropped_loss is not None and dropped_loss.hides_missing
    if gaps:
        source.warn(
            "missing-outcomes-dropped" if lost_by_gaps else "rows-dropped",
            f"Dropped {source.name_rows(rows[incomplete])} with a missing {lacking}: {causes}.",
            dropped_loss.sentence() if dropped_loss else "",
            "To keep these rows, leave the predictor out.",
            *how_to_impute(),
            *remedies,
        )
    return Sample(
        rows=frozen(rows[~incomplete]),
        weights=frozen(row_weights[~incomplete]),
        outside_subset=int((~subset).sum()),
        zero_weight=int((~positive).sum()),
        dropped=int(incomplete.sum()),
        lacking=lacking,
        hides_missing=lost_by_subset or lost_by_weights or lost_by_gaps,
        zero_weight_loss=zero_weight_loss,
        dropped_loss=dropped_loss,
    )


def _lacks_any(variables: Sequence[Variable], rows: Indices) -> Mask:
    lacks = np.zeros(len(rows), dtype=bool)
    for variable in variables:
        lacks |= variable.missing[rows]
    return lacks


def _worst_loss(
    missing: Sequence[MissingValues], rows: Indices, dropped: Mask, frequencies: Array | None = None
) -> Loss | None:
    """The loss of the outcome that suffers most; None if no row is dropped."""
    if not dropped.any():
        return None
    losses = (outcome.loss(rows, dropped, frequencies) for outcome in missing)
    return max(losses, key=lambda loss: (loss.hides_missing, loss.share), default=None)


def _with_few_gaps(
    auxiliary: Sequence[Variable],
    required: Sequence[Variable],
    missing: Sequence[MissingValues],
    rows: Indices,
    frequencies: Array | None,
) -> list[Variable]:
    """The auxiliary variables that are worth the rows which they lack, fewest gaps first."""
    with_gaps = [variable for variable in auxiliary if variable.missing[rows].any()]
    usable = ~_lacks_any(required, rows)
    if not (with_gaps and usable.any()):
        return []
    rows, frequencies = rows[usable], None if frequencies is None else frequencies[usable]
    chosen: list[Variable] = []
    for variable in sorted(with_gaps, key=lambda variable: variable.missing[rows].sum()):
        loss = _worst_loss(missing, rows, _lacks_any([*chosen, variable], rows), frequencies)
        if loss is None or _is_affordable(loss):
            chosen.append(variable)
    return chosen


def _is_affordable(loss: Loss) -> bool:
    """Whether few missing values go; or, in a small sample, no more than chance would explain."""
    if loss.hides_missing or loss.share_of_observed == 1:
        return False
    return loss.share <= _FEW or (loss.share_of_observed <= _FEW and not loss.is_disproportionate)


def _warn_of_zero_weights(source: Source, loss: Loss | None, weights: Array, name: str) -> bool:
    """Warn if the weights of zero hide the missing values, and return whether they do."""
    if loss is None or not loss.hides_missing:
        return False
    is_table = name == "weights" and weights.max() > 1 and (weights == weights.round()).all()
    if is_table and loss.share < _NEARLY_ALL:  # its empty cells hold no missing values
        return False
    how_many = "The" if loss.share == 1 else "Many of the"
    source.warn(
        "missing-outcomes-dropped",
        f"{how_many} missing values have no weight: {Option(name)} is zero in "
        f"{counted(int(loss.counts[:, 1].sum()), 'row')}.",
        loss.sentence(),
        "Give nonrespondents a weight too: in a survey, use the design weights from before any "
        "adjustment for nonresponse.",
    )
    return True


def _warn_of_unknown_subset(
    source: Source, condition: Any, subset: Mask, missing: Sequence[MissingValues]
) -> bool:
    """Warn if the subset is unknown where the outcome is missing, and return whether it is."""
    if condition is None:
        return False
    variable = source.column(condition, "subset")
    unknown = variable.missing
    candidates = np.flatnonzero(subset | unknown)
    loss = _worst_loss(missing, candidates, unknown[candidates])
    if loss is not None and loss.share < 1:
        # Only some of the unknown rows would be in the subset, so compare them with all rows.
        loss = _worst_loss(missing, np.arange(len(source)), unknown)
    if loss is None or not loss.hides_missing:
        return False
    source.warn(
        "missing-outcomes-dropped",
        f"The subset {variable.label} is neither true nor false in "
        f"{counted(int(unknown.sum()), 'row')}.",
        loss.sentence(),
        "Copy the values of the columns that the subset uses into those rows, or write a condition "
        "that says where they belong, with is.na().",
    )
    return True
