"""What a scan says: the estimates over its grid, and which values fit the data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Mask
from isnipy.caller import Option, advice, sentences
from isnipy.errors import InputError
from isnipy.methods.ssa.engine import Scan
from isnipy.methods.ssa.protocol import Description, ModelFit
from isnipy.methods.ssa.publication import PUBLICATION_MODEL, Funnel
from isnipy.methods.ssa.unpublished import ByUnpublished
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.report_data import Range, ranges
from isnipy.sensitivity.surface import Surface, wald_lines

_PUBLICATION_PARAMETERS = {
    "a": "intercept of the probit of being published",
    "b": "slope of the probit of being published on 1 / SE",
}


@dataclass(frozen=True, eq=False)
class Evidence:
    """A scan with the words for its model, from which every output is made.

    `baseline` is the fit under MAR or without selection, where the model has one. `funnel` holds
    the studies of a meta-analysis. `by_level` is the surface where each level of ``by=`` has its
    own values, and `visits` name the grid's parameters where each visit has its own. With
    `in_tuples`, the tidy table also has all the parameters in one column.
    """

    scan: Scan
    words: Description
    baseline: ModelFit | None = None
    funnel: Funnel | None = None
    by_level: Surface | None = None
    visits: tuple[str, ...] = ()
    in_tuples: bool = False

    @property
    def estimand(self) -> Estimand:
        words, level = self.words, self.scan.settings.level
        outcome = words.provenance.outcome
        return Estimand(outcome, words.roles, level, words.scale, ratios=words.ratios)

    @property
    def mapped(self) -> bool:
        """Whether two levels or more vary, so that a map takes the place of the curve."""
        return self.by_level is not None and len(self.scan.grid.varied) > 1

    @cached_property
    def unpublished(self) -> ByUnpublished:
        """The meta-analysis by the number of unpublished studies."""
        if self.funnel is None:
            raise InputError(
                "Only a meta-analysis has unpublished studies.",
                advice("{} fits one.", Option("se", of="ssa")),
            )
        return ByUnpublished(self.funnel, self.words.roles, self.scan.settings.level)

    @property
    def informative(self) -> bool:
        """Whether the test or the distances tell the grid's values apart."""
        split = self.scan.plausible.any() and not self.scan.plausible.all()
        return not self.words.blind and bool(split or self.scan.distances_differ)

    @property
    def best(self) -> int | None:
        """The position of the plausible point with the least distance, if that means anything."""
        if not self.scan.plausible.any():
            return None
        by_papers_recipe = self.funnel is not None and not self.words.blind
        if not (self.informative or by_papers_recipe):
            return None
        return int(np.where(self.scan.plausible, self.scan.by_point("distance"), np.inf).argmin())

    @property
    def reported(self) -> Mask:
        """The points that printed ranges cover: the plausible set if it narrows eta, or all."""
        if self.best is None:
            return np.ones(len(self.scan.grid), dtype=bool)
        return self.scan.plausible

    @property
    def examined(self) -> str:
        """The reported points, in words."""
        span = self.scan.grid.describe(np.flatnonzero(self.reported))
        if self.reported.all():
            return span
        grid = self.scan.grid
        has_holes = len(grid.varied) > 1 or len(grid.pieces(self.reported)) > 1
        if has_holes and self.reported.sum() > 1:
            span = f"within {span}"
        return f"the values that the test does not reject ({span})"

    def lines_of(self, fit: ModelFit) -> Array:
        """A fit's estimates and limits, as (3, terms)."""
        return wald_lines(fit.estimate, fit.std_error, self.scan.settings.level, fit.df)

    @property
    def lines(self) -> Array:
        """The estimates and limits, as (grid points, 3, terms)."""
        return np.array([self.lines_of(fit) for fit in self.scan.fits])

    @property
    def symbol(self) -> str:
        """The sensitivity parameter in a sentence, such as ``eta`` or ``(a, b)``."""
        names = self.scan.grid.names
        if self.words.eta is not None:
            return "eta"
        return names[0] if len(names) == 1 else f"({', '.join(names)})"

    @property
    def definition(self) -> str:
        """Sentences that say what the grid's parameters are; empty for a user's model."""
        if self.funnel is not None:
            return PUBLICATION_MODEL
        if self.words.eta is None:
            return ""
        own = self.words.eta.parameter
        meaning = f"The sensitivity parameter eta is the {own.meaning}, and 0 is missing at random."
        return sentences([meaning, own.direction(), self.own_values])

    @property
    def own_values(self) -> str:
        """A sentence on names such as eta_8, where each visit or level has its own eta."""
        name = self.scan.grid.names[-1]
        if self.visits:
            return f"Each visit has its own eta: {name} is that of visit {self.visits[-1]}."
        if self.by_level is not None:
            level = self.by_level.parameter.level_names[-1]
            return f"Each group has its own eta: {name} is that of {level}."
        return ""

    def parameter(self, axis: int) -> Parameter:
        """One of the grid's parameters, with the symbol that tells it from the others."""
        name = self.scan.grid.names[axis]
        if self.funnel is not None:
            ends = ("more unpublished", "fewer unpublished")
            return Parameter(name, name, _PUBLICATION_PARAMETERS[name], ends)
        if self.words.eta is None:
            return Parameter(name, name)
        own = self.words.eta.parameter
        if self.by_level is not None:
            return replace(own, symbol=f"η for {self.by_level.parameter.level_names[axis]}")
        if self.visits:
            return replace(own, symbol=f"η at visit {self.visits[axis]}")
        return own

    @property
    def _curve_axis(self) -> int:
        """The parameter that a curve follows: the only one that is not 0, or the first to vary."""
        grid = self.scan.grid
        departing = np.flatnonzero(grid.points.any(axis=0))
        return int(departing[0] if len(departing) == 1 else grid.varied[0])

    @property
    def held(self) -> str:
        """The values at which other parameters keep a curve away from MAR, if any do."""
        grid, axis = self.scan.grid, self._curve_axis
        if self.by_level is not None or self.funnel is not None or len(grid.varied) > 1:
            return ""
        values = zip(grid.names, grid.points[0], strict=True)
        others = {name: value for name, value in values if value and name != grid.names[axis]}
        return Grid.product(others).describe() if others else ""

    @property
    def surface(self) -> Surface | None:
        """That by level; or else the curve, where one parameter varies and its 0 is in reach.

        A curve's parameter has its name in the grid, such as eta_8 for the eta of visit 8.
        """
        if self.by_level is not None:
            return self.by_level
        grid, lines, axis = self.scan.grid, self.lines, self._curve_axis
        x = grid.points[:, axis]
        if self.funnel is not None or len(grid.varied) > 1 or not (np.diff(x) > 0).all():
            return None
        parameter = replace(self.parameter(axis), name=grid.names[axis])
        roles, level = self.words.roles, self.scan.settings.level
        if self.baseline is not None and not self.held:
            return Surface.curve(parameter, roles, x, level, lines, self.lines_of(self.baseline))
        return Surface.known(parameter, roles, [x], level, lines) if x[0] <= 0 <= x[-1] else None

    def moves(self, term: int) -> bool:
        """Whether a term's estimate or limits differ anywhere on the grid, or from those at MAR."""
        lines = self.lines[..., term]
        if self.baseline is not None:
            lines = np.vstack([lines, self.lines_of(self.baseline)[:, term]])
        return not np.allclose(lines, lines[0], rtol=1e-10, atol=0, equal_nan=True)

    def ranges(self, chosen: Mask) -> tuple[Range, ...]:
        """Each term's range over the `chosen` points."""
        terms = self.scan.terms
        mar = np.full(len(terms), np.nan) if self.baseline is None else self.baseline.estimate
        return ranges(terms, mar, self.lines[chosen])

    def range_table(self, chosen: Mask) -> pd.DataFrame:
        """The estimates' ranges as a table, with the estimate at the best point."""
        best = np.nan if self.best is None else self.scan.fits[self.best].estimate
        return pd.DataFrame(self.ranges(chosen)).loc[:, :"conf_high"].assign(best=best)

    def pieces(self, chosen: Mask) -> pd.DataFrame:
        """A row for each connected piece of the `chosen` points."""
        grid = self.scan.grid
        pieces = grid.pieces(chosen)
        columns: dict[str, Any] = {}
        for name, values in zip(grid.names, grid.points.T, strict=True):
            columns[f"{name}_low"] = np.array([values[piece].min() for piece in pieces])
            columns[f"{name}_high"] = np.array([values[piece].max() for piece in pieces])
        columns["points"] = np.array([len(piece) for piece in pieces], dtype=int)
        columns["at_edge"] = np.array([grid.edge[piece].any() for piece in pieces], dtype=bool)
        return pd.DataFrame(columns)
