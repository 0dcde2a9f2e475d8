"""What a report needs of a result, as fields. Nothing is read back out of a printout."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from isnipy.arrays import Array
from isnipy.design.provenance import Provenance
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.surface import ESTIMATE, HIGH, LOW, Surface


@dataclass(frozen=True)
class Range:
    """How far one estimate moves over the assumptions examined.

    `mar` is the estimate under missing at random. `conf_low` and `conf_high` add sampling error to
    `low` and `high`. `definition` spells out a contrast.
    """

    term: str
    mar: float
    low: float
    high: float
    conf_low: float
    conf_high: float
    definition: str = ""


def ranges(terms: Sequence[str], mar: Array, lines: Array) -> tuple[Range, ...]:
    """Each term's range over (points, 3, terms) of estimates and limits, skipping failures."""
    least, most = (pick.reduce(lines, initial=np.nan) for pick in (np.fmin, np.fmax))
    ends = np.column_stack([mar, least[ESTIMATE], most[ESTIMATE], least[LOW], most[HIGH]])
    return tuple(Range(term, *row) for term, row in zip(terms, ends.tolist(), strict=True))


@dataclass(frozen=True)
class View:
    """A figure for a report.

    `options` go to the result's ``plot``, with the term, and with the null value if the figure
    `shows_null`. `spare_rows` makes it taller.
    """

    caption: str = "The estimate under each assumption about what is missing."
    options: Mapping[str, Any] = field(default_factory=dict)
    spare_rows: float = 0
    appendix: bool = False
    shows_null: bool = True


@dataclass(frozen=True, eq=False)
class Facts:
    """What a report says of one analysis.

    Attributes
    ----------
    examined
        The assumptions that `ranges` cover, in a few words, such as "rho from -1 to 1".
    linear
        Whether the ranges are a linear approximation.
    caveats
        Sentences that must stand beside the finding.
    procedure
        The analysis's part of a methods paragraph.
    origin
        The assumption that the analysis starts from.
    group_warnings
        Sentences on the sensitivity that one departure for all groups hides, where that is known.
    """

    method: str
    estimand: Estimand
    provenance: Provenance
    assumptions: tuple[str, ...] = ()
    examined: str = ""
    ranges: tuple[Range, ...] = ()
    seed: int | None = None
    views: tuple[View, ...] = (View(),)
    surface: Surface | None = None
    linear: bool = False
    caveats: tuple[str, ...] = ()
    procedure: str = ""
    references: tuple[str, ...] = ()
    origin: str = "MAR"
    group_warnings: tuple[str, ...] = ()

    @property
    def range(self) -> Range | None:
        """The range of the estimand's term, if it has one."""
        return next((span for span in self.ranges if span.term == self.estimand.term), None)
