"""How many of the missing values are lost when rows are left out of an analysis.

Sensitivity comes from the rows whose outcome is missing. If those are the rows that get dropped,
the estimates look robust for no good reason.
"""

import math
from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.formula.evaluate import Variable

_ODDS_RATIO = 0.8  # the odds that a row is missing fall to this multiple, or less
_BEYOND_CHANCE = 2.5  # standard errors

UNDERSTATED = (
    "The amount of missing data is therefore understated, and so is the sensitivity to it: the "
    "estimates may look robust when they are not."
)


@dataclass(frozen=True, eq=False)
class MissingValues:
    """The rows of the frame that a sensitivity analysis is about.

    `condition` describes them, after "the rows in which". `ignored` marks those that the method
    makes no use of, such as the later visits of a subject who has dropped out.
    """

    rows: Mask
    condition: str
    ignored: Mask | None = None

    @classmethod
    def of(cls, outcome: Variable, ignored: Mask | None = None) -> "MissingValues":
        return cls(outcome.missing, f"{outcome.label} is missing", ignored)

    def loss(self, rows: Indices, dropped: Mask, frequencies: Array | None = None) -> "Loss":
        """The effect of leaving out those of `rows` that are marked as `dropped`."""
        cell = 2 * self.rows[rows] + dropped
        weights = np.ones(len(rows))
        if frequencies is not None:  # fractional weights must not make the sample seem smaller
            weights = frequencies / min(1.0, frequencies.mean())
        if self.ignored is not None:
            weights = np.where(self.ignored[rows], 0.0, weights)
        counts, totals = (np.bincount(cell, w, 4).reshape(2, 2) for w in (None, weights))
        return Loss(self.condition, counts, totals)


@dataclass(frozen=True, eq=False)
class Loss:
    """Tables of rows that are (observed, missing) by (kept, dropped).

    `counts` has the numbers of rows, for messages. `totals` weights them by their frequencies and
    omits the rows that the method ignores, and is what the loss is judged by.
    """

    condition: str
    counts: Array
    totals: Array

    @property
    def share(self) -> float:
        """The share of the missing values that is dropped."""
        return _share_dropped(self.totals[1])

    @property
    def share_of_observed(self) -> float:
        return _share_dropped(self.totals[0])

    @property
    def is_disproportionate(self) -> bool:
        """Whether missing rows are dropped more often than the others, beyond chance.

        This is the one-sided test of a 2 by 2 table, with a continuity correction.
        """
        by_status, by_fate = self.totals.sum(axis=1), self.totals.sum(axis=0)
        if not (by_status.all() and by_fate.all()):
            return False
        size = by_status.sum()
        expected = by_status[1] * by_fate[1] / size
        variance = by_status.prod() * by_fate.prod() / size**3
        return bool(self.totals[1, 1] - expected - 0.5 > _BEYOND_CHANCE * math.sqrt(variance))

    @property
    def hides_missing(self) -> bool:
        """Whether the rows that remain have clearly less missing data than all the rows had."""
        if self.share == 1:
            return True
        is_large = 1 - self.share <= _ODDS_RATIO * (1 - self.share_of_observed)
        return is_large and self.is_disproportionate

    def in_words(self) -> str:
        """Write ``2 of the 37 rows in which y is missing (5%)``."""
        lost, missing = int(self.counts[1, 1]), int(self.counts[1].sum())
        if not lost:
            return f"no row in which {self.condition}"
        if lost == missing:
            which = "the only row" if missing == 1 else f"all {missing:,} rows"
            return f"{which} in which {self.condition}"
        return f"{lost:,} of the {missing:,} rows in which {self.condition} ({lost / missing:.0%})"

    def sentence(self) -> str:
        """A sentence on the dropped rows, with the observed rows for comparison if it matters."""
        text = f"The rows left out include {self.in_words()}"
        if self.hides_missing:
            lost, others = self.counts[0, 1], self.counts[0].sum()
            return f"{text}, and {lost:,} of the {others:,} others. {UNDERSTATED}"
        if self.counts[1, 1] and not self.share:
            return f"{text}, all after their subject had dropped out, where they are not needed."
        return f"{text}."


def _share_dropped(kept_and_dropped: Array) -> float:
    total = kept_and_dropped.sum()
    return float(kept_and_dropped[1] / total) if total else 0.0
