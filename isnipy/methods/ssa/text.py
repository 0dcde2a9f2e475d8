"""The summaries and sentences of `ssa` and `gmmdm`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from isnipy.arrays import Indices, Mask
from isnipy.design.terms_of_interest import Roles
from isnipy.display import numbers
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.errors import counted
from isnipy.formula.matrix import INTERCEPT
from isnipy.methods.ssa import meta_text
from isnipy.methods.ssa.engine import EXACT_KS, Scan
from isnipy.methods.ssa.interpretation import not_examined, same_eta_caution, verdict
from isnipy.methods.ssa.scan_summary import Evidence
from isnipy.sensitivity import sentences, tipping
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import spread
from isnipy.sensitivity.maps import map_table
from isnipy.sensitivity.parameter import eta_size
from isnipy.sensitivity.result_tables import tipping_table

_MOST_ROWS = 11
_ROOM = 44  # characters that the other columns leave for estimates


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
        f"It compares {found.words.compared}. {found.words.rounding}",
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


def printed_tipping_points(found: Evidence, estimand: Estimand) -> pd.DataFrame | None:
    """The tipping points that the summary holds: one term's, where each level has its own eta."""
    if found.by_level is None or not_examined(found, estimand):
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


def ssa_blocks(found: Evidence, estimand: Estimand) -> tuple[Block, ...]:
    scan, chosen = found.scan, found.reported
    return (
        *_opening(found),
        *_estimate_blocks(found, estimand),
        Paragraph(f"Plausible set: {_set(scan, scan.plausible)}", verdict(found)),
        _ranges(found, estimand, chosen, "the whole grid" if chosen.all() else "the plausible set"),
        _below_ranges(found, estimand),
        _unpublished(found, estimand),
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
        _below_ranges(found, estimand),
        Paragraph(f"Assumption: {found.words.identification}"),
        _method(found),
    )
