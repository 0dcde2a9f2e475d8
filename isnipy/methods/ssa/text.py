"""The summaries of `ssa` and `gmmdm`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from isnipy import caller
from isnipy.arrays import Mask
from isnipy.display import numbers
from isnipy.display.summary import Block, Paragraph
from isnipy.errors import counted
from isnipy.methods.ssa import meta_text, tables
from isnipy.methods.ssa.engine import EXACT_KS, Scan
from isnipy.methods.ssa.interpretation import not_examined, same_eta_caution, verdict
from isnipy.methods.ssa.scan_summary import Evidence
from isnipy.sensitivity import sentences, tipping
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.maps import map_table
from isnipy.sensitivity.result_tables import tipping_table


def ssa_blocks(found: Evidence, estimand: Estimand) -> tuple[Block, ...]:
    """The summary of `ssa` and `ssa_custom`."""
    scan, chosen = found.scan, found.reported
    plausible = _describe_set(scan.grid, scan.plausible)
    over = "the whole grid" if chosen.all() else "the plausible set"
    return (
        *_opening(found),
        *_estimates(found, estimand),
        Paragraph(f"Plausible set (the values not rejected): {plausible}", verdict(found)),
        tables.range_table(found, estimand, chosen, over),
        _below_ranges(found, estimand),
        _unpublished(found, estimand),
        _how_computed(found),
    )


def gmmdm_blocks(
    found: Evidence, comparators: pd.DataFrame, estimand: Estimand
) -> tuple[Block, ...]:
    """The summary of `gmmdm`. It lists the grid only for a term that was asked for."""
    scan, settings = found.scan, found.scan.settings
    sets = {"the non-implausible set": scan.plausible}
    described = [
        f"Non-implausible set (the test's p value is above {settings.alpha:g}): "
        + _describe_set(scan.grid, scan.plausible)
    ]
    if settings.test == EXACT_KS:
        sets["the KS set"] = scan.in_ks_set
        described.append(
            "Kolmogorov-Smirnov (KS) set (the mean distance is below the critical value, "
            f"{settings.critical_ks:.3f}): {_describe_set(scan.grid, scan.in_ks_set)}"
        )
    sets = {name: chosen for name, chosen in sets.items() if chosen.any()}
    blocks = [*_opening(found), tables.conventional_fits(comparators)]
    if estimand.asked is not None:
        blocks += [tables.grid_table(found, estimand), _explain_columns(found)]
    blocks.append(
        Paragraph(
            "Each eta is tested by the distance between the real data and data simulated at it.",
            *described,
            verdict(found),
        )
    )
    for name, chosen in (sets or {"the whole grid": found.reported}).items():
        blocks.append(tables.range_table(found, estimand, chosen, name, only_ranges=True))
    return (
        *blocks,
        _below_ranges(found, estimand),
        Paragraph(f"Assumption: {found.words.identification}"),
        _how_computed(found),
    )


def _opening(found: Evidence) -> list[Block]:
    """The method and the model, the counts, and what eta means."""
    words = found.words
    blocks: list[Block] = [
        Paragraph(words.method, f"Model: {words.analysis}."),
        Paragraph(*words.facts),
    ]
    if words.eta is not None:
        meaning = (
            "The sensitivity parameter eta measures the departure from missing at random (MAR). "
            f"It is the {words.eta.parameter.meaning}."
        )
        blocks.append(Paragraph(meaning, words.eta.sign_and_size, found.own_values))
    return blocks


def printed_tipping_points(found: Evidence, estimand: Estimand) -> pd.DataFrame | None:
    """The tipping points that the summary holds: one term's, where each level has its own eta."""
    if found.by_level is None or not_examined(found, estimand):
        return None
    term, null = estimand.term, estimand.null
    return tipping.tipping_points(found.by_level, term, null, tipping.interpolated)


def _estimates(found: Evidence, estimand: Estimand) -> Iterator[Block]:
    """The grid, or the map in its place; and with values by level, one term's tipping points."""
    scan, surface = found.scan, found.by_level
    if surface is not None and found.mapped:
        mar = surface.mar[:, estimand.index]
        yield Paragraph(sentences.under_mar(estimand.term, mar, estimand))
        yield map_table(surface.over(scan.grid.axes), estimand)
    else:
        yield tables.grid_table(found, estimand)
        yield _explain_columns(found)
    if surface is not None and (points := printed_tipping_points(found, estimand)) is not None:
        yield tipping_table(points, surface.parameter, estimand, surface.searched)
    if found.mapped:
        test = scan.comparisons[0]
        yield Paragraph(
            "At every grid point, the distance between simulated and real data is "
            f"{test.distance:.3f} (Monte Carlo error {test.mc_error:.3f}), and the p value of its "
            f"test is {test.asl:.3f}."
        )


def _explain_columns(found: Evidence) -> Paragraph:
    return Paragraph(
        "Distance is how far data simulated from each fit lie from the real data, and MC err is "
        "its Monte Carlo error. ASL, the achieved significance level, is the p value of that "
        f"distance. A value is plausible if its ASL is above {found.scan.settings.alpha:g}."
    )


def _describe_set(grid: Grid, chosen: Mask) -> str:
    """The `chosen` grid points, in words that can follow a colon."""
    if not chosen.any():
        return "empty."
    pieces = grid.pieces(chosen)
    spans = [grid.describe(piece) for piece in pieces]
    if len(grid.varied) > 1:
        counts = (counted(len(piece), "point") for piece in pieces)
        spans = [f"{count} within {span}" for count, span in zip(counts, spans, strict=True)]
    text = "; ".join(spans)
    if chosen.all():
        text = f"the whole grid ({grid.describe()})"
    elif len(pieces) > 1:
        text = f"{len(pieces)} pieces, {text}"
    if grid.edge[chosen].any():
        return f"{text}. It may extend beyond the edge of the grid."
    return f"{text}."


def _below_ranges(found: Evidence, estimand: Estimand) -> Paragraph:
    """How to read the table of ranges, or why it shows nothing of sensitivity."""
    if reservation := not_examined(found, estimand):
        return Paragraph(reservation)
    return Paragraph(
        "Lowest to Highest is a range of estimates, not a confidence interval. The last two "
        f"columns span all their {estimand.percent} intervals, and so allow for sampling error.",
        *same_eta_caution(found, estimand),
    )


def _unpublished(found: Evidence, estimand: Estimand) -> Paragraph:
    if found.funnel is None:
        return Paragraph()
    by_count = found.unpublished
    return Paragraph(meta_text.asymmetry(by_count, estimand), meta_text.further_results(by_count))


def _how_computed(found: Evidence) -> Paragraph:
    """The distance, its test and the standard errors."""
    scan, settings, words = found.scan, found.scan.settings, found.words
    distance = "the Kolmogorov-Smirnov statistic, scaled by the sample sizes"
    if settings.distance == "knn":
        distance = f"k-nearest-neighbour, with k = {settings.k}"
        if settings.scale and scan.coordinates > 1:
            distance += " and each variable in units of its SD"
    draws = settings.n_null
    permutations = counted(draws, "permutation")
    test = {
        "monte_carlo": f"Monte Carlo, against {counted(draws, 'further simulated data set')}",
        "permutation": f"{permutations} of the real and simulated data (conservative)",
        "internal": f"{permutations} of two simulated data sets (conservative)",
        EXACT_KS: "the mean of the exact permutation p values (conservative)",
    }[settings.test]
    compared = (
        f"Distance: {distance}, averaged over {counted(settings.mc_size, 'simulated data set')}. "
        f"It compares {words.compared} with their simulated counterparts."
    )
    return Paragraph(
        caller.sentences([compared, words.rounding]),
        f"Test: {test}, at the {settings.alpha:g} level. The seed is {settings.seed}.",
        caller.sentences([words.std_errors, _imputation_noise(scan)]),
    )


def _imputation_noise(scan: Scan) -> str:
    """The largest Monte Carlo error of an estimate; empty if the estimates have none."""
    mc_error = scan.by_term("estimate_mc_error")
    if not (noisy := mc_error > 0).any():
        return ""
    worst = numbers.format_number(np.max(mc_error[noisy] / scan.by_term("std_error")[noisy]), 2)
    return f"The Monte Carlo errors of the estimates are at most {worst} standard errors."
