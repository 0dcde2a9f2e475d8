"""What `ssa` and `gmmdm` found and did, in sentences for an interpretation and for a report."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from isnipy import caller
from isnipy.errors import counted
from isnipy.methods.ssa import meta_text
from isnipy.methods.ssa.scan_summary import Evidence
from isnipy.sensitivity import sentences, tipping
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.headline import Headline, Row, headline
from isnipy.sensitivity.report_data import Facts
from isnipy.sensitivity.surface import Surface

_WITHOUT_SELECTION = "Without selection"


def origin(found: Evidence) -> str:
    """The assumption that the analysis starts from. In a user's model, 0 need not be MAR."""
    if found.funnel is not None:
        return _WITHOUT_SELECTION
    return "MAR" if found.baseline is not None else f"At {found.symbol} = 0"


def starting_estimate(found: Evidence, estimand: Estimand, name: str) -> str:
    """The estimate under MAR or without selection, if the model has one."""
    if found.baseline is None:
        return estimand.null_statement
    assumed = sentences.UNDER_MAR if found.funnel is None else _WITHOUT_SELECTION
    lines = found.lines_of(found.baseline)[:, estimand.index]
    return sentences.under_mar(name, lines, estimand, assumed)


def not_examined(found: Evidence, estimand: Estimand) -> str:
    """Why the analysis cannot show that the estimate is robust; empty if it can."""
    grid, words = found.scan.grid, found.words
    if found.funnel is not None:  # its tipping points have a search of their own
        return ""
    if words.nothing_missing:
        return f"{words.nothing_missing}, so eta has no effect, and no sensitivity was examined."
    if found.baseline is not None and not grid.points.any():
        return "Only MAR (eta = 0) was fitted, so no sensitivity was examined."
    if found.baseline is not None and not found.moves(estimand.index):
        return (
            f"The values of eta in this grid act on no missing value that affects {estimand.term}, "
            "so its sensitivity was not examined."
        )
    if len(grid) == 1:
        return (
            f"Only one value of {found.symbol} was examined, and others may change the conclusion."
        )
    return ""


def same_eta_caution(found: Evidence, estimand: Estimand) -> tuple[str, ...]:
    """The caution on one eta for all groups. It advises ``by=`` only where that would serve."""
    words, grid = found.words, found.scan.grid
    if found.by_level is not None or words.eta is None or not_examined(found, estimand):
        return ()
    # The caution holds for a grid of any shape, so the points are simply numbered.
    rows = [np.arange(1.0, len(grid) + 1)]
    surface = Surface.known(words.eta.parameter, words.roles, rows, estimand.level, found.lines)
    takes_by = words.takes_by and not found.visits
    caution = sentences.one_for_all(surface, estimand.term, advise_by=takes_by)
    return (caution,) if caution else ()


def verdict(found: Evidence) -> str:
    """What the test says about the sensitivity parameter."""
    scan, blind, symbol = found.scan, found.words.blind, found.symbol
    if not scan.plausible.any():
        return " ".join(_rejection(found))
    if len(scan.grid) == 1:
        return f"The test does not reject this value of {symbol}, which does not show it is right."
    if found.best is not None:
        return (
            f"The most plausible value is {scan.grid.describe([found.best])}, where the simulated "
            f"data are nearest to the real data. It is not a consistent estimate of {symbol}."
        )
    reason = blind or "The test rejects no value, and the distances differ by no more than chance"
    return (
        f"The data cannot tell which {symbol} is right. {reason}. Choose the range of {symbol} "
        "from subject knowledge."
    )


def _rejection(found: Evidence) -> Iterator[str]:
    """What it means that the test rejects the whole grid."""
    words, symbol = found.words, found.symbol
    yield f"Data simulated from the model differ from the real data at every {symbol} examined."
    if words.blind and found.funnel is None:
        yield f"{words.blind}, so this says nothing about {symbol}."
    if words.blind:
        yield "The model may fit the observed values poorly."
    else:
        yield f"The true {symbol} may lie outside the grid, or the model may fit the data poorly."
    yield (
        "The test does not show why: skewness, a floor or ceiling, or a missing term could each "
        "be the cause."
    )


def _movement(found: Evidence, estimand: Estimand) -> str:
    """The estimate's range, or its value at the one point of the grid."""
    grid = found.scan.grid
    if len(grid) > 1:
        span = found.ranges(found.reported)[estimand.index]
        return sentences.movement(estimand.term, span, found.examined, estimand)
    estimate = sentences.with_interval(found.lines[0, :, estimand.index], estimand.level)
    return f"At {grid.describe()}, the estimate of {estimand.term} is {estimate}."


def _tipping_sentences(found: Evidence, estimand: Estimand) -> Iterator[str]:
    """Where the conclusions change along the grid, and how that was found."""
    caution, surface = same_eta_caution(found, estimand), found.surface
    if surface is None:
        yield from caution
        return
    points = tipping.tipping_points(surface, estimand.asked, estimand.null)
    if found.held:
        start = f"{surface.parameter.name} = 0"
        yield f"Changes are measured from {start} with {found.held} held fixed."
    yield from sentences.conclusions(surface, points, estimand, caution)
    if points[surface.parameter.name].notna().any():
        yield "Tipping points are interpolated between the values of the grid."
        if not found.reported.all():
            yield "They were sought over the whole grid, including values that the test rejects."


def _sensitivity(found: Evidence, estimand: Estimand) -> Iterator[str]:
    """How far the estimate moves, and where its conclusion changes."""
    grid, reported = found.scan.grid, found.reported
    yield found.definition
    yield _movement(found, estimand)
    if not reported.all() and grid.edge[reported].any():
        yield "Those values reach the edge of the grid, so the range may be wider."
    if found.funnel is not None:
        yield meta_text.search(found.unpublished)
        yield from meta_text.tipping_sentences(found.unpublished, estimand.asked, estimand)
        yield meta_text.asymmetry(found.unpublished, estimand)
    elif reservation := not_examined(found, estimand):
        yield reservation
    else:
        yield from _tipping_sentences(found, estimand)


def _is_only_mar(found: Evidence, estimand: Estimand) -> bool:
    """Whether every point of the grid repeats the term's estimate under MAR."""
    return found.funnel is None and found.baseline is not None and not found.moves(estimand.index)


def interpretation(found: Evidence, estimand: Estimand) -> list[str]:
    """The sentences of ``interpret()``."""
    said, words = [starting_estimate(found, estimand, estimand.term)], found.words
    if _is_only_mar(found, estimand):
        rejection = "" if found.scan.plausible.any() else verdict(found)
        return [*said, not_examined(found, estimand), *words.remarks, rejection]
    said += [*_sensitivity(found, estimand), *words.remarks, verdict(found)]
    if found.informative:
        said.append(words.identification)
    return said


def caveats(found: Evidence, estimand: Estimand) -> tuple[str, ...]:
    """What a report's finding must say beside the range."""
    said = [not_examined(found, estimand)]
    if found.funnel is not None:
        said += meta_text.tipping_sentences(found.unpublished, estimand.term, estimand)
    if not found.scan.plausible.any():
        said.append(verdict(found))
    if not found.reported.all():
        said.append(found.words.identification)
    return tuple(filter(None, said))


def first_page(found: Evidence, facts: Facts) -> Headline | None:
    """The shared headline, with the model's own start, and no claim on what was not examined."""
    estimand, shared = facts.estimand, headline(facts)
    if shared is None:
        return None
    further = shared.further
    if _is_only_mar(found, estimand):
        further = facts.caveats
    elif not_examined(found, estimand):
        further = (_movement(found, estimand), *facts.caveats)
    if found.baseline is None:
        effect = f"The estimates are from {found.words.analysis}. {estimand.null_statement}"
        return replace(shared, effect=effect.strip(), further=further, start=None)
    effect = starting_estimate(found, estimand, f"{estimand.term} for {estimand.outcome}")
    start = Row.at(facts.origin, *found.lines_of(found.baseline)[:, estimand.index])
    return replace(shared, effect=effect, further=further, start=start)


def procedure(found: Evidence, source: str) -> str:
    """The methods paragraph. `source` cites the papers."""
    words, scan = found.words, found.scan
    values = scan.grid.describe()
    if len(scan.grid) > 1:
        values = f"{counted(len(scan.grid), 'grid point')} ({values})"
    said = [f"We fitted {words.analysis}, at {values}.", found.definition, *words.steps]
    if words.nothing_missing:
        said.append(f"{words.nothing_missing}, so eta had no effect.")
    test = (
        f"by comparing {words.compared} with simulated data, using the "
        f"{scan.settings.distance_name} distance at the {scan.settings.alpha:g} level ({source})"
    )
    if len(scan.grid) == 1:
        said.append(f"The model was tested {test}.")
    elif scan.one_test:
        said.append(f"The model was tested once, {test}.")
        said.append(f"{words.blind}, so that test cannot tell its values apart.")
    else:
        said.append(f"Each grid point was tested {test}.")
        covered = "the whole grid" if found.reported.all() else "the points that were not rejected"
        said.append(f"The range of estimates covers {covered}.")
    if found.funnel is not None:
        said.append(meta_text.search(found.unpublished))
    return caller.sentences([*said, words.std_errors])
