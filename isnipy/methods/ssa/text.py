"""The summaries and sentences of `ssa` and `gmmdm`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from isnipy import caller
from isnipy.arrays import Indices, Mask
from isnipy.caller import Option, advice, on_command_line
from isnipy.design.terms_of_interest import Roles
from isnipy.display import numbers
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.errors import counted
from isnipy.formula.matrix import INTERCEPT
from isnipy.methods.ssa.engine import EXACT_KS, Scan
from isnipy.methods.ssa.scan_summary import Evidence
from isnipy.methods.ssa.unpublished import EXPLAINED
from isnipy.sensitivity import sentences, tipping
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import spread
from isnipy.sensitivity.maps import map_table
from isnipy.sensitivity.parameter import eta, eta_size
from isnipy.sensitivity.result_tables import tipping_table
from isnipy.sensitivity.surface import Surface

_MOST_ROWS = 11
_ROOM = 44  # characters that the other columns leave for estimates


def _symbol(found: Evidence) -> str:
    names = found.scan.grid.names
    if found.words.variable:
        return "eta"
    return names[0] if len(names) == 1 else f"({', '.join(names)})"


def _method(found: Evidence) -> Paragraph:
    settings = found.scan.settings
    scaled = settings.scale and found.scan.coordinates > 1
    distance = "scaled Kolmogorov-Smirnov"
    if settings.distance == "knn":
        distance = f"nearest-neighbour (k = {settings.k}{', in SDs' * scaled})"
    test = {
        "monte_carlo": f"Monte Carlo, against {settings.n_null:,} further sets",
        "permutation": f"{settings.n_null:,} permutations with the data (conservative)",
        "internal": f"{settings.n_null:,} permutations within simulated data (conservative)",
        EXACT_KS: "mean exact permutation p-value (conservative)",
    }[settings.test]
    mc_error = found.scan.by_term("estimate_mc_error")
    noise = mc_error / np.where(mc_error > 0, found.scan.by_term("std_error"), 1)
    worst = numbers.format_number(noise.max(), 2)
    share = f" Monte Carlo errors of the estimates are at most {worst} SE."
    return Paragraph(
        f"Distance: {distance}, averaged over {counted(settings.mc_size, 'simulated set')}. "
        f"It compares {found.words.compared}.",
        f"Test (ASL): {test}; alpha = {settings.alpha:g}. Seed {settings.seed}.",
        found.words.std_errors + share * bool(noise.max() > 0),
    )


def _set(scan: Scan, chosen: Mask) -> str:
    grid = scan.grid
    if not chosen.any():
        return "empty."
    if chosen.all():
        beyond = ". It touches the grid's edge, and may go on beyond" * (len(grid) > 1)
        return f"the whole grid ({grid.describe()}){beyond}."
    pieces = grid.pieces(chosen)
    spans = [
        f"{counted(len(piece), 'point')} within {grid.describe(piece)}"
        if len(grid.varied) > 1
        else grid.describe(piece)
        for piece in pieces
    ]
    count = f"{len(pieces)} pieces: " * (len(pieces) > 1)
    edge = " It touches the grid's edge, and may go on beyond." * bool(grid.edge[chosen].any())
    return f"{count}{'; '.join(spans)}.{edge}"


def verdict(found: Evidence) -> str:
    """What the data say about the sensitivity parameter."""
    scan, blind, symbol = found.scan, found.words.blind, _symbol(found)
    if not scan.plausible.any():
        reason = f" {blind}, so this says nothing about {symbol}." if blind else ""
        reason *= found.funnel is None
        remedy = "" if blind else " Or the true value lies outside the grid."
        return (
            f"The test rejects every value, and the data favour no {symbol}.{reason} The model "
            "may fit the observed values poorly. The test does not show why: skewness, a floor "
            f"or ceiling, or a missing term could each do it.{remedy}"
        )
    if found.best is not None:
        return (
            f"Most plausible value: {scan.grid.describe([found.best])}. It is the least distance "
            "in this sample, and is not a consistent estimate."
        )
    if len(scan.grid) == 1:
        return f"One value of {symbol} was tested, so none is favoured."
    reason = blind or "The test rejects none, and the distances differ by no more than chance"
    return f"The data favour no {symbol}. {reason}. Choose its range from subject knowledge."


def _shown(found: Evidence) -> Indices:
    """Evenly spread grid points, with the best: every point of a short grid."""
    grid = found.scan.grid
    most = _MOST_ROWS if len(grid.varied) == 1 else 3
    if len(grid) <= _MOST_ROWS:
        return np.arange(len(grid))
    steps = [spread(n, most) for n in grid.shape]
    shown = np.ravel_multi_index(np.ix_(*steps), grid.shape).ravel()
    if len(grid.shape) == 1:
        shown = spread(len(grid), _MOST_ROWS)
    return np.union1d(shown, [] if found.best is None else [found.best]).astype(int)


def _estimates(
    scan: Scan, roles: Roles, shown: Indices, term: str | None
) -> tuple[str, list[tuple[str, list[str]]]]:
    """A title and columns: several terms' estimates if they fit, else one with its error."""
    estimate, error = (scan.by_term(name)[shown] for name in ("estimate", "std_error"))
    cells = {
        name: numbers.format_estimates(estimate[:, i], error[:, i], 3)
        for i, name in enumerate(scan.terms)
    }
    slopes = [(name, cells[name][0]) for name in roles.ordered() if name != INTERCEPT]
    width = sum(2 + max(len(name), *map(len, column)) for name, column in slopes)
    if term is None and len(slopes) > 1 and len(scan.grid.names) == 1 and width <= _ROOM:
        return "Estimates", slopes
    term = roles.choose(term)
    return term, list(zip(("Estimate", "Std. Err"), cells[term], strict=True))


def _curve(found: Evidence, term: str | None) -> Table:
    scan, shown = found.scan, _shown(found)
    heading, estimates = _estimates(scan, found.words.roles, shown, term)
    axes = range(len(scan.grid.names)) if len(scan.grid.names) <= 2 else scan.grid.varied
    if found.by_level is not None:
        axes = np.union1d(scan.grid.varied, np.flatnonzero(scan.grid.points[0]))
    columns = [
        (scan.grid.names[i], numbers.format_column(scan.grid.points[shown, i], 3)) for i in axes
    ]
    if found.funnel is not None:
        details = [scan.fits[i].details for i in shown]
        columns.append(("Unpublished", [f"{d['unpublished']:,.0f}" for d in details]))
        columns.append(("rho", [f"{d['rho']:.2f}" for d in details]))
    columns += estimates
    for head, name in (("Distance", "distance"), ("MC err", "mc_error"), ("ASL", "asl")):
        columns.append((head, [f"{value:.3f}" for value in scan.by_point(name)[shown]]))
    columns.append(("", ["*" * bool(kept) for kept in scan.plausible[shown]]))
    part = f"{len(shown)} of {len(scan.grid)} grid points; " * (len(shown) < len(scan.grid))
    return Table.of(columns, title=f"{heading} ({part}* plausible):", labels=0)


def _ranges(
    found: Evidence, estimand: Estimand, chosen: Mask, over: str, *, beside: bool = True
) -> Table:
    frame, level = found.range_table(chosen), estimand.percent
    frame = frame.set_index("term", drop=False).loc[found.words.roles.ordered()]
    heads = {"mar": found.words.baseline} if beside and found.baseline is not None else {}
    heads |= {"low": "Lowest", "high": "Highest"}
    heads |= {"best": "Best"} if beside and found.best is not None else {}
    heads |= {"conf_low": f"{level} from", "conf_high": "to"}
    columns = zip(heads.values(), numbers.format_rows(frame[list(heads)].to_numpy()), strict=True)
    limits = zip(frame.conf_low, frame.conf_high, strict=True)
    marks = ["*" if estimand.side(low, high) else "" for low, high in limits]
    title = f"Estimates over {over}; * where the last two columns exclude {estimand.null_name}:"
    return Table.of([("", frame["term"]), *columns, ("", marks)], title=title)


def _opening(found: Evidence) -> list[Block]:
    words, size = found.words, eta_size(found.words.variable, found.words.sd)
    if words.binary:
        size = (
            f"eta > 0: the lower value of {words.variable} goes missing more; eta < 0: the higher "
            "does; 0 is MAR. Among the missing, the odds of the higher are exp(-eta) times as "
            "large, per unit between the two."
        )
    return [
        Paragraph(words.method, f"Model: {words.model}"),
        Paragraph(*words.facts, size if words.variable else ""),
    ]


_NOT_INTERVALS = (
    "The ranges from lowest to highest are not confidence intervals. The last two columns are "
    "the union of the {}intervals, and allow for sampling error."
)


def same_eta_caution(found: Evidence, estimand: Estimand) -> tuple[str, ...]:
    """The caution on one eta for all groups. It advises ``by=`` only where that would serve."""
    words, grid = found.words, found.scan.grid
    if found.by_level is not None or not words.variable or not grid.points.any():
        return ()
    # The caution holds for a grid of any shape, so the points are simply numbered.
    rows = [np.arange(1.0, len(grid) + 1)]
    surface = Surface.known(eta(words.variable), words.roles, rows, estimand.level, found.lines)
    asking = caller.current() or caller.Caller(frozenset({"by"}))
    if found.visits or not words.takes_by:
        asking = replace(asking, options=asking.options - {"by"})
    with caller.called_by(asking):
        caution = sentences.one_for_all(surface, estimand.term)
    return (caution,) if caution else ()


def printed_tipping_points(found: Evidence, estimand: Estimand) -> pd.DataFrame | None:
    """The tipping points that the summary holds: one term's, where each level has its own eta."""
    if found.by_level is None or not found.scan.grid.points.any():
        return None
    return tipping.tipping_points(
        found.by_level, estimand.term, estimand.null, tipping.interpolated
    )


def _estimate_blocks(found: Evidence, estimand: Estimand) -> Iterator[Block]:
    """The curve, or the map in its place; and by level, one term's tipping points."""
    scan, surface = found.scan, found.by_level
    if surface is not None and found.mapped:
        yield Paragraph(
            sentences.under_mar(estimand.term, surface.mar[:, estimand.index], estimand)
        )
        yield map_table(surface.over(scan.grid.axes), estimand)
        test = scan.comparisons[0]
        yield Paragraph(
            f"At every point the distance is {test.distance:.3f} (MC err {test.mc_error:.3f}), "
            f"and the ASL {test.asl:.3f}."
        )
    else:
        yield _curve(found, estimand.asked)
    if surface is not None and (points := printed_tipping_points(found, estimand)) is not None:
        yield tipping_table(points, surface.parameter, estimand, surface.searched)


def _more_on_unpublished() -> str:
    """How to get the results by the number of unpublished studies."""
    if on_command_line():
        return advice(
            "{} gives the estimates by the number of unpublished studies, and {} the number at "
            "which the conclusion changes.",
            Option("by_unpublished"),
            Option("tipping_point"),
        )
    return (
        "by_unpublished() gives the estimates by the number of unpublished studies, and "
        "tipping_point() the number at which the conclusion changes."
    )


def _explained(found: Evidence, estimand: Estimand) -> str:
    """How many unpublished studies would account for the funnel's slope."""
    by_count = found.unpublished
    count = (
        by_count.least_explaining(estimand.index, estimand.null) if by_count.possible else np.nan
    )
    test = f"(test of residual selection, p > {EXPLAINED})"
    if np.isnan(count):
        return "The funnel's asymmetry could not be tested."
    if not count:
        return f"The funnel shows no clear asymmetry even with no study unpublished {test}."
    if np.isinf(count):
        return (
            f"Not even {by_count.most:,} unpublished studies explain the funnel's asymmetry {test}."
        )
    studies = counted(int(count), "unpublished study", "unpublished studies")
    return f"It takes {studies} to explain the funnel's asymmetry {test}."


def _by_count(found: Evidence, estimand: Estimand) -> list[str]:
    by_count = found.unpublished
    points = by_count.tipping_points(estimand.asked, estimand.null)
    bound = (
        "There or just before, rho is at its bound and the standard error too small, so fewer "
        "studies might do."
    )
    return [
        "For each number of unpublished studies, the least favourable of five patterns of "
        "selection is taken.",
        *sentences.conclusions(by_count.surface(estimand.null), points, estimand),
        bound if any(map(by_count.near_bound, points.unpublished)) else "",
        _explained(found, estimand),
    ]


def ssa_blocks(found: Evidence, estimand: Estimand) -> tuple[Block, ...]:
    scan, chosen = found.scan, found.reported
    return (
        *_opening(found),
        *_estimate_blocks(found, estimand),
        Paragraph(f"Plausible set: {_set(scan, scan.plausible)}", verdict(found)),
        _ranges(found, estimand, chosen, "the whole grid" if chosen.all() else "the plausible set"),
        Paragraph(_NOT_INTERVALS.format("confidence "), *same_eta_caution(found, estimand)),
        Paragraph(
            *(() if found.funnel is None else (_explained(found, estimand), _more_on_unpublished()))
        ),
        _method(found),
    )


def gmmdm_blocks(
    found: Evidence, comparators: pd.DataFrame, estimand: Estimand
) -> tuple[Block, ...]:
    scan = found.scan
    fits: list[tuple[str, list[str]]] = [("", list(scan.terms))]
    for method, fit in comparators.groupby("method", sort=False):
        head = sentences.capitalised(str(method))
        cells = numbers.format_estimates(fit["estimate"].to_numpy(), fit["std_error"].to_numpy(), 3)
        fits += zip((head, "Std. Err"), cells, strict=True)
    sets, ks = {"the non-implausible set": scan.plausible}, ""
    if scan.settings.test == EXACT_KS:
        sets["the KS set"] = scan.in_ks_set
        ks = f"KS set (distance < {scan.settings.critical_ks:.3f}): {_set(scan, scan.in_ks_set)}"
    tables = [
        _ranges(found, estimand, chosen, name, beside=False)
        for name, chosen in sets.items()
        if chosen.any()
    ]
    return (
        *_opening(found),
        Table.of(fits, title="Conventional fits:"),
        Paragraph() if estimand.asked is None else _curve(found, estimand.asked),
        Paragraph(
            f"Non-implausible set (ASL > {scan.settings.alpha:g}): {_set(scan, scan.plausible)}",
            ks,
            verdict(found),
        ),
        *(tables or [_ranges(found, estimand, found.reported, "the whole grid", beside=False)]),
        Paragraph(_NOT_INTERVALS.format("Rubin ")),
        Paragraph(f"Assumption: {found.words.assumptions[-1]}"),
        _method(found),
    )


def interpretation(found: Evidence, estimand: Estimand) -> list[str]:
    scan, words, chosen = found.scan, found.words, found.reported
    name, index = estimand.term, estimand.index
    said = []
    if found.baseline is not None:
        assumed = sentences.UNDER_MAR if words.baseline == "MAR" else "Without selection"
        lines = found.lines_of(found.baseline)[:, index]
        said.append(sentences.under_mar(name, lines, estimand, assumed))
    else:
        said.append(estimand.null_statement)
    said.append(sentences.movement(name, found.ranges(chosen)[index], found.examined, estimand))
    if not chosen.all() and scan.grid.edge[chosen].any():
        said.append("The set touches the grid's edge, so the range may be wider.")
    caution = same_eta_caution(found, estimand)
    if (surface := found.surface) is not None and max(map(len, surface.axes)) > 1:
        points = tipping.tipping_points(surface, estimand.asked, estimand.null)
        said += sentences.conclusions(surface, points, estimand, caution)
    else:
        said += caution
    if found.funnel is not None and found.unpublished.possible:
        said += _by_count(found, estimand)
    said += [*words.remarks, found.parameter(0).direction(), verdict(found)]
    return [*said, *words.assumptions[-1:] * found.informative]


def caveats(found: Evidence, estimand: Estimand) -> tuple[str, ...]:
    """What a report's finding must say beside the range."""
    said = [] if found.scan.plausible.any() else [verdict(found)]
    if found.funnel is not None and found.unpublished.possible:
        points = found.unpublished.tipping_points(estimand.term, estimand.null)
        said += sentences.conclusions(found.unpublished.surface(estimand.null), points, estimand)
    return tuple(said)


def procedure(found: Evidence, source: str) -> str:
    words, settings = found.words, found.scan.settings
    meaning = f", where eta is the {found.parameter(0).meaning}" * bool(words.variable)
    return (
        f"{words.model}: this model was fitted for {found.scan.grid.describe()}{meaning}. Each "
        f"value was tested at the {settings.alpha:g} level against simulated data ({source}). "
        f"The test compares {words.compared}. {words.std_errors}"
    ).strip()
