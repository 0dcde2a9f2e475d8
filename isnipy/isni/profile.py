"""The result of refitting the selection model along a grid of γ₁."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.display.numbers import format_column, format_level
from isnipy.display.summary import CallLine, Paragraph, Summary, Table, notes
from isnipy.errors import listing
from isnipy.isni import plots, sentences, tipping
from isnipy.isni.curve import Curve
from isnipy.isni.table import Facts, IsniTable
from isnipy.models.estimates import critical_value
from isnipy.results import Overview, Range, Result, cautioned, choose_term

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def grid_frame(table: IsniTable, gammas: Array, level: float, curve: Curve | None) -> pd.DataFrame:
    """One row for each γ₁ and term. Without a curve, intervals lie around the tangent."""
    count = len(table.names)
    linear = (table.estimates + np.outer(gammas, table.slope)).ravel()
    frame = pd.DataFrame({"gamma": np.repeat(gammas, count), "term": table.names * len(gammas)})
    centre, errors = linear, np.tile(table.se, len(gammas))
    if curve is not None:
        centre, errors = np.hstack([curve.at(gamma) for gamma in gammas])
        frame = frame.assign(estimate=centre, std_error=errors)
    margin = critical_value(level) * errors
    frame = frame.assign(conf_low=centre - margin, conf_high=centre + margin, linear=linear)
    if curve is not None:
        frame["converged"] = np.repeat([curve.points[gamma].converged for gamma in gammas], count)
    return frame


def overview(
    method: str, call: str, table: IsniTable, facts: Facts, frame: pd.DataFrame, extra: str
) -> Overview:
    """The report's view of a grid of estimates, exact or linear."""
    ranges = []
    for row in np.flatnonzero(table.effects):
        rows = frame[frame.term == table.names[row]]
        values = rows.get("estimate", rows.linear)
        ends = (values.min(), values.max(), rows.conf_low.min(), rows.conf_high.max())
        ranges.append(Range(table.names[row], float(table.estimates[row]), *map(float, ends)))
    gammas = frame.gamma[frame.get("converged", frame.gamma.notna())]
    return Overview(
        method=method,
        outcome=facts.wording.outcome,
        call=call,
        scale=facts.scale,
        assumptions=(*sentences.assumptions(facts), extra),
        examined=f"gamma from {gammas.min():.3g} to {gammas.max():.3g}",
        ranges=tuple(ranges),
        patterns=facts.patterns(),
    )


@dataclass(frozen=True, eq=False, repr=False)
class IsniProfile(Result):
    """Maximum-likelihood estimates of the selection model at fixed values of γ₁.

    `IsniResult.profile` returns one.

    Examples
    --------
    >>> from isnipy import datasets, isniglm
    >>> fit = isniglm("sexact ~ faculty", family="binomial", data=datasets.load("sos"))
    >>> fit.profile([1]).tidy()[["gamma", "term", "estimate", "linear"]].round(3)
       gamma         term  estimate  linear
    0    1.0  (Intercept)     1.417   1.488
    1    1.0   facultymdv    -0.796  -0.836
    """

    call: str
    _table: IsniTable
    _facts: Facts
    _curve: Curve
    _gammas: Array
    level: float

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings that the fit and the curve gave."""
        failed = [f"{g:.4g}" for g in self._gammas if not self._curve.points[g].converged]
        if not failed:
            return self._facts.notes
        return (*self._facts.notes, f"The fit did not converge at gamma = {listing(failed, 9)}.")

    def tidy(self) -> pd.DataFrame:
        """One row for each γ₁ and term.

        The columns are ``gamma, term, estimate, std_error, conf_low, conf_high, linear`` and
        ``converged``. ``linear`` is the MAR estimate plus γ₁ times ISNI. Where a fit did not
        converge, its estimates are NaN.
        """
        return grid_frame(self._table, self._gammas, self.level, self._curve)

    def tipping_point(self, term: str | None = None, *, null: float = 0.0) -> pd.DataFrame:
        """The exact tipping points within this grid; see `IsniResult.tipping_point`."""
        return tipping.tipping_points(
            self._table, self._gammas, self.level, self._curve, term, null
        )

    def summary(self) -> Summary:
        """A table for each effect, with γ₁ down its rows."""
        frame, table, percent = self.tidy(), self._table, format_level(self.level)
        blocks = []
        for term in np.array(table.names)[table.effects]:
            rows = frame[frame.term == term]
            heads = {
                "estimate": "Estimate",
                "std_error": "Std. Err",
                "conf_low": f"{percent} low",
                "conf_high": f"{percent} high",
                "linear": "Linear",
            }
            error = np.nanmin([*rows.std_error, *table.se[np.array(table.names) == term], np.inf])
            decimals = (
                int(np.clip(2 - np.floor(np.log10(error)), 0, 15)) if np.isfinite(error) else 4
            )
            columns = {
                "gamma": format_column(rows.gamma, 3),
                "Odds ratio": [
                    f"{ratio:.3g}" for ratio in np.exp(np.minimum(rows.gamma * table.unit, 700))
                ],
                **{
                    head: [f"{x:.{decimals}f}".replace("nan", "NA") for x in rows[name]]
                    for name, head in heads.items()
                },
            }
            blocks.append(Table.of(columns, title=f"{term}:", labels=0))
        wording = self._facts.wording
        footer = Paragraph(
            "Each row maximises the full selection model at a fixed gamma. Linear is the MAR "
            "estimate plus gamma times ISNI.",
            sentences.direction(wording),
            f"The odds ratio is for being missing, {wording.per}.",
        )
        return Summary(CallLine(self.call), *blocks, footer, notes(self.notes))

    def plot(self, ax: "Axes | None" = None, *, term: str | None = None) -> "Axes":
        """Draw one term's estimate and interval against γ₁, beside the tangent.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        term : str, optional
            By default the first after the intercept.
        """
        term, frame = choose_term(term, self._table.names), self.tidy()
        own, points = frame[frame.term == term], self.tipping_point(term)
        return plots.draw_curve(own, points, self._facts.wording, self.level, ax)

    def interpret(self) -> str:
        """Say where the exact curve changes a conclusion."""
        wording = self._facts.wording
        found = sentences.conclusions(
            self.tipping_point(), self._table, wording, self._gammas, self.level
        )
        opening = (
            "The model was refitted under nonignorable missingness of several strengths, given as "
            f"odds ratios of being missing {wording.per}."
        )
        return cautioned(" ".join([opening, *found]), self.notes)

    def _overview(self) -> Overview:
        extra = "Away from gamma = 0 the estimates also rest on the outcome's distribution."
        found = overview(
            "Exact sensitivity curve", self.call, self._table, self._facts, self.tidy(), extra
        )
        return replace(found, level=self.level)
