"""A table of one comparison over each arm's δ, in round steps around its tipping points."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from isnipy.arrays import Array
from isnipy.display.numbers import format_ratio
from isnipy.display.summary import Table
from isnipy.reporting.trial.tables import effect_cells, from_rows
from isnipy.sensitivity.analysis import DELTA, Departures
from isnipy.sensitivity.rates import Rates
from isnipy.trials.analyses import numbers
from isnipy.trials.finding import Finding

_STEPS = 4  # beyond the starting value
_PERCENT_STEPS = (1, 2, 5, 10, 20, 25)
Axis = list[tuple[str, float]]
"""Each value of δ, after its heading."""


def _round_step(least: float) -> float:
    unit = 10.0 ** math.floor(math.log10(least))
    return next(step * unit for step in (1, 2, 5, 10) if step * unit >= least)


def _headed(values: Array, departures: Departures) -> Axis:
    if departures.multiplies:
        return [(f"{x:z.6g} (×{format_ratio(x)})", x) for x in values.tolist()]
    return [(f"{x:z.6g}", x) for x in values.tolist()]


def _delta_axis(finding: Finding, departures: Departures, arm: str) -> Axis:
    """From zero to beyond the arm's tipping point, or else some way towards another conclusion."""
    analyses, estimand = finding.analyses, finding.estimand
    if not departures.acts_on[arm] or arm in departures.certain:
        return [("0", 0.0)]
    points = {
        name: delta
        for point in finding.tipping.delta_points
        for name, delta in point.shifts.items()
    }
    limit = departures.surface.ends.max()
    if reach := points.get(arm):
        step = min(_round_step(abs(reach) / (_STEPS - 0.5)), _round_step(limit / _STEPS))
        return _headed(np.copysign(step, reach) * np.arange(_STEPS + 1), departures)
    step = _round_step((departures.sd or limit / 2) / 3)
    start = departures.at(np.zeros(len(analyses.arms))).value
    moved = departures.at(step * np.equal(analyses.arms, arm)).value
    away = (moved - start) * (start - estimand.measure.analysed(estimand.null)) > 0
    return _headed(
        (-step if away == bool(finding.side) else step) * np.arange(_STEPS + 1), departures
    )


def _rate_axis(finding: Finding, departures: Departures, rates: Rates, arm: str) -> Axis | None:
    """Whole percentages that span the imputed rate and the tipping point; or else 0 to 100."""
    place, limit = finding.analyses.arms.index(arm), float(departures.surface.ends.max())
    tipping = [point.shifts[arm] for point in finding.tipping.delta_points if arm in point.shifts]
    ends = 100 * rates.along(place, np.array([0.0, *tipping])) if tipping else np.array([0, 100])
    for step in _PERCENT_STEPS:
        first = min(math.floor(ends.min() / step) * step, 100 - _STEPS * step)
        if first + _STEPS * step >= ends.max():
            break
    percents = first + step * np.arange(_STEPS + 1)
    deltas = [rates.delta_for(place, percent / 100, limit) for percent in percents]
    if np.isnan(deltas).any():
        return None
    return [(f"{percent}%", delta) for percent, delta in zip(percents, deltas, strict=True)]


def delta_table(finding: Finding, given: Mapping[str, Any] | None) -> Table:
    """`given` has a plan's own values of δ, by arm."""
    analyses, estimand = finding.analyses, finding.estimand
    analysis, pair = analyses.needed(DELTA), (finding.arm, analyses.arms[0])
    departures = analysis.departures[finding.arm]
    rows, columns = (_delta_axis(finding, departures, arm) for arm in pair)
    varied = "δ"
    if given:
        axes = dict(zip(analyses.arms, analyses.delta_grid(estimand, given).axes, strict=True))
        rows, columns = (_headed(axes[arm], departures) for arm in pair)
    elif (rates := departures.rates) is not None:
        down, across = (_rate_axis(finding, departures, rates, arm) for arm in pair)
        if down and across:
            rows, columns, varied = (
                down,
                across,
                f"the rate of {rates.success} among {analysis.subject}",
            )

    cells = []
    for head, own in rows:
        cells.append([head])
        for _, theirs in columns:
            point = dict(zip(pair, (own, theirs), strict=True))
            estimate = departures.at(np.array([point.get(arm, 0.0) for arm in analyses.arms]))
            found = numbers(estimate, estimand)
            value = analyses.cells(estimate, estimand, widen=False)[0]
            p = effect_cells(analyses, estimate, estimand)[2]
            changed = estimand.side(found["conf_low"], found["conf_high"]) != finding.side
            cells[-1].append(f"{value} ({p}){'*' if changed else ''}" if p else "NA")
    arm, reference = (analyses.arm_names[name] for name in pair)
    test = f"p against {estimand.null:g}" if estimand.has_margin else "p"
    title = (
        f"{arm} against {reference}: the {estimand.measure.name} ({test}), by {varied} in {arm} "
        f"(rows) and in {reference} (columns), starting from {analysis.start}. An asterisk marks a "
        "conclusion other than the primary one"
    )
    return from_rows([arm, *(head for head, _ in columns)], cells, title, 1)
