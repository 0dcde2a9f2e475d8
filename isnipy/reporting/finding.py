"""A report's first page: for each estimand, the finding and a forest plot."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from isnipy.errors import counted
from isnipy.note_codes import SERIOUS
from isnipy.notes import Note
from isnipy.reporting.comparison import compare
from isnipy.reporting.document import Element, Heading, Text
from isnipy.reporting.pictures import Picture, picture
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.headline import Headline, Row, draw_forest
from isnipy.sensitivity.result import Presentation

_MOST_SENTENCES = 6
_MOST_DESCRIBED = 4  # analyses; the forest plot shows them all


@dataclass(frozen=True, eq=False)
class Entry:
    """An analysis with its `number` in the report, and its `headline`."""

    number: int
    shown: Presentation
    headline: Headline


def by_estimand(entries: Sequence[Entry]) -> list[list[Entry]]:
    """The analyses in groups that estimate one quantity, and test one value at one level."""
    groups: dict[Hashable, list[Entry]] = {}
    for entry in entries:
        estimand = entry.shown.estimand
        groups.setdefault((estimand.quantity(), estimand.null, estimand.level), []).append(entry)
    return list(groups.values())


def first_page(
    entries: Sequence[Entry], fallback: Presentation, notes: Sequence[Note], raster: bool
) -> Iterator[Element]:
    """The findings. If no analysis has an estimate, the sentences of `fallback` are used."""
    yield Heading("Finding")
    if not entries:
        yield Text(" ".join(fallback.sentences()[:_MOST_SENTENCES]), "finding")
        yield from serious(notes)
    groups = by_estimand(entries)
    for position, group in enumerate(groups):
        if len(groups) > 1:
            yield Heading(_name(group[0].shown.estimand), 2)
        words, forest = _finding(group, raster)
        yield from words
        if position == 0:
            yield from serious(notes)
        yield forest


def serious(notes: Sequence[Note]) -> Iterator[Element]:
    """The notes that could change the conclusion."""
    for note in notes:
        if note.severity == SERIOUS and not note.silenced:
            yield Text(f"Caution: {note}", "caution")


def _name(estimand: Estimand) -> str:
    name = estimand.term
    if estimand.outcome:
        name += f" for {estimand.outcome}"
    if estimand.visit:
        name += f" ({estimand.visit})"
    name += f", on {estimand.scale}, with {estimand.percent} limits"
    return f"{name}, against {estimand.null:g}" if estimand.has_margin else name


def _finding(group: Sequence[Entry], raster: bool) -> tuple[list[Element], Picture]:
    comparisons, _ = compare({entry.number: entry.shown.facts for entry in group})
    quantity = group[0].shown.estimand.quantity()
    doubts = [line for c in comparisons if c.quantity == quantity for line in c.cautions()]
    headlines = [entry.headline for entry in group]
    if len(group) > 1 and (doubts or not all(headline.start for headline in headlines)):
        headlines = [_named(entry, first=entry is group[0]) for entry in group]
    words: list[Element] = [Text(" ".join(_sentences(headlines)), "finding")]
    if doubts:
        opening = "These analyses may not estimate the same quantity."
        words.append(Text(" ".join([opening, *doubts]), "caution"))
    if len({entry.shown.facts.method for entry in group if entry.headline.start}) > 1:
        words.append(
            Text(
                "Each method has a sensitivity parameter on a scale of its own, so a wider range "
                "may only mean that stronger departures from MAR were examined.",
                "quiet",
            )
        )
    starts = [headline.start for headline in headlines if headline.start]
    rows = sorted(starts, key=lambda row: bool(np.isnan(row.conf_low)))[:1]
    rows += [row for headline in headlines for row in headline.rows]
    return words, _forest(rows, group[0].shown.estimand, headlines[0].label, raster)


def _named(entry: Entry, first: bool) -> Headline:
    """For analyses that do not share one starting point: each is named, and gives its own."""
    headline, subset = entry.headline, entry.shown.facts.provenance.subset
    name = f"Analysis {entry.number} ({subset})" if subset else f"Analysis {entry.number}"
    rows = (Row(name), *filter(None, [headline.start]), *headline.rows)
    effect, further = f"{name}: {headline.effect}", headline.further
    if not first and headline.start:
        # The sentence on the range already gives the estimates, so omit the one on MAR.
        further = (f"{name}, {further[0]}", *further[1:])
    elif not first:
        further = (effect, *further)
    return replace(headline, effect=effect, further=further, rows=rows, start=None)


def _sentences(headlines: Sequence[Headline]) -> list[str]:
    """The effect, and then the further sentences of each analysis.

    Of several analyses, keep each one's first sentence before adding any second one.
    """
    if len(headlines) == 1:
        return [headlines[0].effect, *headlines[0].further]
    room, rest = _MOST_SENTENCES - 1, []
    if len(headlines) > _MOST_DESCRIBED:
        described = _MOST_DESCRIBED - 1
        more = counted(len(headlines) - described, "further analysis", "further analyses")
        headlines, room = headlines[:described], room - 1
        rest = [f"The figure shows {more}."]
    places = [
        (analysis, position)
        for analysis, headline in enumerate(headlines)
        for position in range(len(headline.further))
    ]
    chosen = sorted(places, key=lambda place: place[1])[:room]
    further = (headlines[analysis].further[position] for analysis, position in sorted(chosen))
    return [headlines[0].effect, *further, *rest]


def _forest(rows: list[Row], estimand: Estimand, label: str, raster: bool) -> Picture:
    caption = [f"The estimate under each assumption, with {estimand.percent} confidence limits."]
    if any(row.low < row.high for row in rows):
        caption.append("A bar spans the estimates over a range of assumptions.")
    caption.append(f"The dotted line marks {estimand.null:g}.")
    return picture(
        partial(draw_forest, rows, estimand, label), " ".join(caption), raster, width=2.9
    )
