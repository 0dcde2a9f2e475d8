"""The summaries and sentences of `ssa` and `gmmdm`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from isnipy.arrays import Indices, Mask
from isnipy.display.numbers import format_column, format_estimates, format_level, format_number
from isnipy.display.summary import CallLine, Paragraph, Summary, Table, notes
from isnipy.errors import counted
from isnipy.formula.matrix import INTERCEPT
from isnipy.results import choose_term
from isnipy.simulation.engine import EXACT_KS, Scan

if TYPE_CHECKING:
    from isnipy.simulation.result import GmmdmResult, SsaResult

_MOST_ROWS = 11
_ROOM = 44  # characters that the other columns leave for estimates


def title(result: "SsaResult") -> str:
    generative = result._scan.settings.test == EXACT_KS
    return (
        "Generative model of missingness (GM-MDM)"
        if generative
        else "Simulation-based sensitivity analysis (SSA)"
    )


def direction(variable: str, sd: float) -> str:
    """What the sign and the size of eta mean."""
    if not variable:
        return ""
    return (
        f"eta > 0: small values of {variable} go missing; eta < 0: large values do; 0 is MAR. "
        f"At eta = {format_number(1 / sd)}, one SD of {variable} ({format_number(sd)}) multiplies "
        "the odds of being observed by 2.7."
    )


def _symbol(scan: Scan) -> str:
    names = scan.grid.names
    single = len(names) == 1 or names[0].startswith("eta_")
    return names[0].split("_")[0] if single else f"({', '.join(names)})"


def _method(result: "SsaResult") -> Paragraph:
    settings = result._scan.settings
    scaled = settings.scale and result._scan.coordinates > 1
    distance = "scaled Kolmogorov-Smirnov"
    if settings.distance == "knn":
        distance = f"nearest-neighbour (k = {settings.k}{', in SDs' * scaled})"
    test = {
        "monte_carlo": f"Monte Carlo, against {settings.n_null:,} further sets",
        "permutation": f"{settings.n_null:,} permutations with the data (conservative)",
        "internal": f"{settings.n_null:,} permutations within simulated data (conservative)",
        EXACT_KS: "mean exact permutation p-value (conservative)",
    }[settings.test]
    mc_error = result._scan.by_term("estimate_mc_error")
    noise = mc_error / np.where(mc_error > 0, result._scan.by_term("std_error"), 1)
    share = f" Monte Carlo errors of the estimates are at most {format_number(noise.max(), 2)} SE."
    return Paragraph(
        f"Distance: {distance}, averaged over {counted(settings.mc_size, 'simulated set')}. "
        f"It compares {result._words.compared}.",
        f"Test (ASL): {test}; alpha = {settings.alpha:g}. Seed {settings.seed}.",
        result._words.std_errors + share * bool(noise.max() > 0),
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


def verdict(result: "SsaResult") -> str:
    """What the data say about the sensitivity parameter."""
    scan, blind, symbol = result._scan, result._words.blind, _symbol(result._scan)
    if not scan.plausible.any():
        reason = f" {blind}, so this says nothing about {symbol}." if blind else ""
        remedy = "" if blind else " Or the true value lies outside the grid."
        return (
            f"The test rejects every value, and the data favour no {symbol}.{reason} The model "
            f"may fit the observed values poorly: try a transformation or other terms.{remedy}"
        )
    if result._best is not None:
        return (
            f"Most plausible value: {scan.grid.describe([result._best])}. It is the least distance "
            "in this sample, and is not a consistent estimate."
        )
    if len(scan.grid) == 1:
        return f"One value of {symbol} was tested, so none is favoured."
    reason = blind or "The test rejects none, and the distances differ by no more than chance"
    return f"The data favour no {symbol}. {reason}. Choose its range from subject knowledge."


def _shown(result: "SsaResult") -> Indices:
    """Evenly spread grid points, with the best: every point of a short grid."""
    grid = result._scan.grid
    most = _MOST_ROWS if len(grid.varied) == 1 else 3
    if len(grid) <= _MOST_ROWS:
        return np.arange(len(grid))
    steps = [np.unique(np.linspace(0, n - 1, most).round().astype(int)) for n in grid.shape]
    shown = np.ravel_multi_index(np.ix_(*steps), grid.shape).ravel()
    if len(grid.shape) == 1:
        shown = np.linspace(0, len(grid) - 1, _MOST_ROWS).round().astype(int)
    return np.union1d(shown, [] if result._best is None else [result._best]).astype(int)


def _estimates(
    scan: Scan, shown: Indices, term: str | None
) -> tuple[str, list[tuple[str, list[str]]]]:
    """A title and columns: several terms' estimates if they fit, else one with its error."""
    estimate, error = (scan.by_term(name)[shown] for name in ("estimate", "std_error"))
    cells = {
        name: format_estimates(estimate[:, i], error[:, i], 3) for i, name in enumerate(scan.terms)
    }
    slopes = [(name, cells[name][0]) for name in scan.terms if name != INTERCEPT]
    width = sum(2 + max(len(name), *map(len, column)) for name, column in slopes)
    if term is None and len(slopes) > 1 and len(scan.grid.names) == 1 and width <= _ROOM:
        return "Estimates", slopes
    term = choose_term(term, scan.terms)
    return term, list(zip(("Estimate", "Std. Err"), cells[term], strict=True))


def _curve(result: "SsaResult", term: str | None) -> Table:
    scan, shown = result._scan, _shown(result)
    heading, estimates = _estimates(scan, shown, term)
    axes = range(len(scan.grid.names)) if len(scan.grid.names) <= 2 else scan.grid.varied
    columns = [(scan.grid.names[i], format_column(scan.grid.points[shown, i], 3)) for i in axes]
    if result._funnel is not None:
        details = [scan.fits[i].details for i in shown]
        columns.append(("Unpublished", [f"{d['unpublished']:,.0f}" for d in details]))
        columns.append(("rho", [f"{d['rho']:.2f}" for d in details]))
    columns += estimates
    for head, name in (("Distance", "distance"), ("MC err", "mc_error"), ("ASL", "asl")):
        columns.append((head, [f"{value:.3f}" for value in scan.by_point(name)[shown]]))
    columns.append(("", ["*" * bool(kept) for kept in scan.plausible[shown]]))
    part = f"{len(shown)} of {len(scan.grid)} grid points; " * (len(shown) < len(scan.grid))
    return Table.of(columns, title=f"{heading} ({part}* plausible):", labels=0)


def cells_by_row(frame: pd.DataFrame, names: list[str]) -> list[tuple[str, ...]]:
    """Columns in which each term has decimals of its own, as terms differ in scale."""
    sizes = frame[names].abs().max(axis=1).groupby(frame["term"]).transform("max")
    rows = []
    for values, size in zip(frame[names].to_numpy(), sizes, strict=True):
        style = f"z.{max(0, 3 - int(np.floor(np.log10(size))))}f" if 1e-4 <= size < 1e8 else ".3e"
        rows.append(["NA" if np.isnan(value) else format(value, style) for value in values])
    return list(zip(*rows, strict=True))


def _ranges(result: "SsaResult", chosen: Mask, over: str, *, beside: bool = True) -> Table:
    frame, level = result._ranges(chosen), format_level(result._scan.settings.level)
    heads = {"mar": result._words.baseline} if beside and result._baseline is not None else {}
    heads |= {"low": "Lowest", "high": "Highest"}
    heads |= {"best": "Best"} if beside and result._best is not None else {}
    heads |= {"conf_low": f"{level} from", "conf_high": "to"}
    columns = zip(heads.values(), cells_by_row(frame, list(heads)), strict=True)
    return Table.of([("", frame["term"]), *columns], title=f"Estimates over {over}:")


def _opening(result: "SsaResult") -> list[Paragraph | CallLine]:
    words = result._words
    return [
        CallLine(result.call),
        Paragraph(title(result), f"Model: {words.model}"),
        Paragraph(*words.facts, direction(words.variable, words.sd)),
    ]


_NOT_INTERVALS = (
    "The ranges from lowest to highest are not confidence intervals. The last two columns are "
    "the union of the {}intervals, and allow for sampling error."
)


def ssa_summary(result: "SsaResult", term: str | None) -> Summary:
    scan, chosen = result._scan, result._reported
    return Summary(
        *_opening(result),
        _curve(result, term),
        Paragraph(f"Plausible set: {_set(scan, scan.plausible)}", verdict(result)),
        _ranges(result, chosen, "the whole grid" if chosen.all() else "the plausible set"),
        Paragraph(_NOT_INTERVALS.format("confidence ")),
        _method(result),
        notes(result.notes),
    )


def gmmdm_summary(result: "GmmdmResult", term: str | None) -> Summary:
    scan = result._scan
    fits: list[tuple[str, list[str]]] = [("", list(scan.terms))]
    for method, fit in result.comparators().groupby("method", sort=False):
        head = method[0].upper() + method[1:]
        cells = format_estimates(fit["estimate"].to_numpy(), fit["std_error"].to_numpy(), 3)
        fits += zip((head, "Std. Err"), cells, strict=True)
    sets = {"the non-implausible set": scan.plausible, "the KS set": result._in_ks_set}
    tables = [
        _ranges(result, chosen, name, beside=False) for name, chosen in sets.items() if chosen.any()
    ]
    return Summary(
        *_opening(result),
        Table.of(fits, title="Conventional fits:"),
        Paragraph() if term is None else _curve(result, term),
        Paragraph(
            f"Non-implausible set (ASL > {scan.settings.alpha:g}): {_set(scan, scan.plausible)}",
            f"KS set (distance < {scan.settings.critical_ks:.3f}): {_set(scan, result._in_ks_set)}",
            verdict(result),
        ),
        *(tables or [_ranges(result, result._reported, "the whole grid", beside=False)]),
        Paragraph(_NOT_INTERVALS.format("Rubin ")),
        Paragraph(f"Assumption: {result._words.assumptions[-1]}"),
        _method(result),
        notes(result.notes),
    )


def interpretation(result: "SsaResult", term: str) -> str:
    scan, words, chosen = result._scan, result._words, result._reported
    row = result._ranges(chosen).iloc[scan.terms.index(term)]
    mar, low, high, lower, upper = (format_number(value) for value in row.iloc[1:6])
    span = scan.grid.describe(np.flatnonzero(chosen))
    sentences = []
    if result._baseline is not None:
        assumed = "Under MAR" if words.baseline == "MAR" else "Without selection"
        sentences.append(f"{assumed} the estimate for {term} is {mar}.")
    over = f"the grid ({span})" if chosen.all() else f"the plausible set (within {span})"
    sentences.append(f"Over {over}, the estimate for {term} runs from {low} to {high}.")
    if np.isfinite(row["conf_low"]):
        zero = "includes" if row["conf_low"] <= 0 <= row["conf_high"] else "excludes"
        sentences.append(
            f"The {format_level(scan.settings.level)} confidence intervals together span "
            f"{lower} to {upper}, which {zero} zero."
        )
    if words.variable:
        sentences.append(f"A positive eta means that small values of {words.variable} go missing.")
    if not chosen.all() and scan.grid.edge[chosen].any():
        sentences.append("The set touches the grid's edge, so the range may be wider.")
    sentences.append(verdict(result))
    if result.informative and words.assumptions:
        sentences.append(words.assumptions[-1])
    return " ".join(sentences)
