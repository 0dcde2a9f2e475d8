"""What a report needs of a result, as fields. Nothing is read back out of a printout."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from isnipy.arrays import Array
from isnipy.design.provenance import Provenance
from isnipy.design.treatment_terms import Roles
from isnipy.sensitivity.surface import ESTIMATE, HIGH, LOW, Surface

OWN_SCALE = "the outcome's own scale"
LOGIT_SCALE = "the logit scale"


@dataclass(frozen=True)
class Range:
    """How far one estimate moves over the assumptions examined.

    `mar` is the estimate under ignorable missingness. `conf_low` and `conf_high` add sampling
    error to `low` and `high`. In an analysis of several variables, `alone` gives the outcome and
    the term as an analysis of one would name them. `definition` spells out a contrast.
    """

    term: str
    mar: float
    low: float
    high: float
    conf_low: float
    conf_high: float
    alone: tuple[str, str] | None = None
    definition: str = ""


def ranges(terms: Sequence[str], mar: Array, lines: Array) -> tuple[Range, ...]:
    """Each term's range over (points, 3, terms), passing over failed fits."""
    least, most = (pick.reduce(lines, initial=np.nan) for pick in (np.fmin, np.fmax))
    ends = np.column_stack([mar, least[ESTIMATE], most[ESTIMATE], least[LOW], most[HIGH]])
    return tuple(Range(term, *row) for term, row in zip(terms, ends.tolist(), strict=True))


@dataclass(frozen=True)
class View:
    """A figure for a report: the `options` of ``plot``, and rows to spare beside its own."""

    caption: str = "The estimate under each assumption about what is missing."
    options: Mapping[str, Any] = field(default_factory=dict)
    spare_rows: float = 0
    appendix: bool = False


@dataclass(frozen=True, eq=False)
class Facts:
    """`examined` says in a few words what `ranges` range over, such as "rho from -1 to 1".

    `level` is that of their intervals, and `scale` names the scale that they are on.
    Ranges that are `linear` follow a tangent. `caveats` belong to the finding, and `procedure` is
    the analysis's part of a methods paragraph. `origin` names the assumption that it starts from.
    `hidden` says how much sensitivity one departure for all groups hides, where that is known.
    """

    method: str
    roles: Roles
    provenance: Provenance
    assumptions: tuple[str, ...] = ()
    examined: str = ""
    ranges: tuple[Range, ...] = ()
    seed: int | None = None
    level: float = 0.95
    scale: str = OWN_SCALE
    views: tuple[View, ...] = (View(),)
    surface: Surface | None = None
    linear: bool = False
    caveats: tuple[str, ...] = ()
    procedure: str = ""
    references: tuple[str, ...] = ()
    origin: str = "MAR"
    hidden: str = ""

    @property
    def outcome(self) -> str:
        return self.provenance.outcome
