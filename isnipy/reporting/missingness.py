"""What a report says of how much is missing."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from isnipy.design.patterns import PatternCounts
from isnipy.display.patterns import amount_table, draw_mean_profiles, pattern_table
from isnipy.display.summary import Table
from isnipy.reporting.document import Element, Heading, Text
from isnipy.reporting.pictures import picture
from isnipy.sensitivity.report_data import Facts

_MOST_PATTERNS = 25
_MOST_PATTERN_COLUMNS = 12  # more do not fit across a page
_MOST_GROUPS_DRAWN = 6


def _counted(analyses: Sequence[Facts]) -> list[tuple[str, PatternCounts]]:
    """Each outcome with its patterns. The first outcome comes first, in the most detail known."""
    found = [
        (f.provenance.outcome, f.provenance.patterns) for f in analyses if f.provenance.patterns
    ]

    def rank(pair: tuple[str, PatternCounts]) -> tuple[bool, ...]:
        outcome, own = pair
        details = own.any_variable, len(own.groups) > 1, own.over_visits
        return outcome != found[0][0], *(not has for has in details)

    return sorted(found, key=rank)


def first_page(
    analyses: Sequence[Facts], numbers: Sequence[int | None], steps: Sequence[str]
) -> Iterator[Element]:
    """One analysis's amounts. It is named by its number if another has more or fewer units."""
    found = _counted(analyses)
    for outcome, patterns in found[:1]:
        yield Heading("How much is missing")
        yield amount_table(patterns, outcome)
        position = [f.provenance.patterns is patterns for f in analyses].index(True)
        own, whose = analyses[position].provenance, []
        if numbers[position] and len({other.counts.sum() for _, other in found}) > 1:
            whose = [f"These counts are those of analysis {numbers[position]}."]
        if words := " ".join([*whose, *steps, *own.steps, own.counts]).strip():
            yield Text(words, "quiet")


def mean_profiles(analyses: Sequence[Facts], raster: bool) -> Iterator[Element]:
    for outcome, patterns in _counted(analyses):
        left = ~patterns.observed[:, -1]
        if patterns.sums is not None and left.any() and len(patterns.groups) <= _MOST_GROUPS_DRAWN:
            caption = (
                "The observed means of subjects observed at the last visit, and of those who "
                "dropped out before it. A mean of fewer than three values is not drawn."
            )
            yield picture(
                partial(draw_mean_profiles, patterns, outcome), caption, raster, height=2.1
            )
            return


def appendix(analyses: Sequence[Facts]) -> Iterator[Element]:
    """Each distinct table of patterns."""
    tables = dict.fromkeys((outcome, _short_table(found)) for outcome, found in _counted(analyses))
    if tables:
        yield Heading("Patterns of missing values", 2)
    for outcome, table in tables:
        yield replace(table, title=f"{table.title.rstrip(':')}, for {outcome}")


def _short_table(found: PatternCounts) -> Table:
    """The commonest patterns, in a table that fits a page."""
    table, width = pattern_table(found), len(found.columns)
    columns = [(head, cells[:_MOST_PATTERNS]) for head, cells in table.columns]
    if width > _MOST_PATTERN_COLUMNS:
        letters = tuple(map("".join, zip(*(cells for _, cells in columns[:width]), strict=True)))
        columns[:width] = [(f"{found.columns[0]} to {found.columns[-1]}", letters)]
        table = replace(table, labels=1)
    if len(found.counts) > _MOST_PATTERNS:
        title = (
            f"The {_MOST_PATTERNS} commonest of {len(found.counts):,} patterns (P present, A "
            "absent):"
        )
        table = replace(table, title=title)
    return replace(table, columns=tuple(columns))
