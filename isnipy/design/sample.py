"""Choose the rows of an analysis, and account for the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isnipy.arrays import Array, Indices, Mask, frozen
from isnipy.design.source import Source
from isnipy.errors import InputError, counted, listing
from isnipy.formula.evaluate import Variable


@dataclass(frozen=True, eq=False)
class Sample:
    """`rows` are positions in the user's frame, with their positive `weights`."""

    rows: Indices
    weights: Array
    outside_subset: int
    zero_weight: int
    dropped: int
    unattended: int = 0
    lacking: str = "predictor"

    def exclusions(self) -> str:
        """A sentence on the rows that are not used, for a summary's footer."""
        reasons = [
            (self.dropped, f"dropped for a missing {self.lacking}"),
            (self.outside_subset, "outside the subset"),
            (self.unattended, "at a visit that nobody attended"),
            (self.zero_weight, "of zero weight"),
        ]
        parts = [f"{counted(count, 'row')} {reason}" for count, reason in reasons if count]
        return "; ".join(parts) + "." if parts else "No rows dropped."

    def counts(self, label: str, observed: Mask) -> str:
        """Sentences on the rows used, of which `observed` have the variable `label`."""
        missing = f"{(~observed).sum():,} ({(~observed).mean():.1%})"
        rows = counted(len(observed), "row")
        return f"{rows}; {label} is missing in {missing}. {self.exclusions()}"


def choose_rows(
    source: Source,
    required: Sequence[Variable],
    subset: Mask,
    weights: Any = None,
    name: str = "weights",
    lacking: str = "predictor",
) -> Sample:
    """Keep the rows of `subset` that have a positive weight and all `required` variables.

    `lacking` is what messages call such a variable.
    """
    rows = np.flatnonzero(subset)
    frequencies = source.weights(weights, rows, name)
    positive = frequencies > 0
    rows, frequencies = rows[positive], frequencies[positive]
    source.check_finite(required, rows)
    gaps = {v.label: gap for v in required if (gap := v.missing[rows]).any()}
    complete = ~np.any(list(gaps.values()), axis=0) if gaps else np.ones(len(rows), dtype=bool)
    causes = listing((f"{label} ({gap.sum():,})" for label, gap in gaps.items()), 8)
    if not complete.any():
        raise InputError(f"Every row has a missing {lacking}: {causes}. Leave that predictor out.")
    if gaps:
        source.warn(
            f"Dropped {source.name_rows(rows[~complete])} with a missing {lacking}: {causes}. "
            "Fill them in or leave the predictor out to keep these rows."
        )
    return Sample(
        rows=frozen(rows[complete]),
        weights=frozen(frequencies[complete]),
        outside_subset=int((~subset).sum()),
        zero_weight=int((~positive).sum()),
        dropped=int((~complete).sum()),
        lacking=lacking,
    )
