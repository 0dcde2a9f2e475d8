"""Gather what the page shows, and fill in its template."""

import platform
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from importlib import metadata

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from isnipy._version import __version__
from isnipy.design.patterns import PatternCounts
from isnipy.design.roles import Roles
from isnipy.display.patterns import draw_patterns, pattern_table
from isnipy.display.summary import Block, CallLine, Paragraph, Table
from isnipy.errors import InputError, listing
from isnipy.patterns import MissingPatterns
from isnipy.reporting.comparison import compare
from isnipy.reporting.pictures import Picture, picture
from isnipy.sensitivity.facts import Facts
from isnipy.sensitivity.result import Result

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "statsmodels", "matplotlib")
_MOST_PATTERNS = 25
_MOST_PATTERN_COLUMNS = 12  # more do not fit across a page
_MOST_GROUPS_DRAWN = 6
_MOST_COMPARISONS_DRAWN = 12


@dataclass(frozen=True)
class Run:
    """What the command line adds to a report."""

    command: str
    data: str
    notes: tuple[str, ...]
    tipping: Table | None


@dataclass(frozen=True)
class _Analysis:
    facts: Facts
    call: str
    interpretation: str
    blocks: list[Block]
    pictures: list[Picture]
    not_drawn: list[str]


@dataclass(frozen=True)
class _Patterns:
    """`users` numbers the analyses of these data."""

    heading: str
    users: list[int]
    sentence: str
    blocks: list[Block]
    picture: Picture | None


def render(
    results: Sequence[Result],
    *,
    title: str | None = None,
    term: str | None = None,
    run: Run | None = None,
) -> str:
    """The whole page. Everything from a user passes through the template's escaping."""
    pairs = [(result, result._facts()) for result in results]
    counts = [pair for pair in pairs if isinstance(pair[0], MissingPatterns)]
    fits = [pair for pair in pairs if not isinstance(pair[0], MissingPatterns)]
    if term is not None:
        terms = [name for _, facts in fits or counts for name in facts.roles.names]
        Roles.of(terms).choose(term)
    comparisons, remarks = compare([facts for _, facts in fits])
    order = sorted(comparisons, key=lambda comparison: comparison.term != term)
    drawn = [
        picture(c.draw, f"The ranges of {c.term}.", width=4.0)
        if place < _MOST_COMPARISONS_DRAWN
        else None
        for place, c in enumerate(order)
    ]
    analyses = [_analysis(result, facts, term) for result, facts in fits]
    if run is not None and run.tipping is not None:
        analyses[-1].blocks.append(run.tipping)
    outcomes = dict.fromkeys(facts.outcome for _, facts in pairs if facts.outcome)
    environment = Environment(
        loader=PackageLoader("isnipy.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["block"] = lambda block: Markup(block.html())  # escapes its own text
    return environment.get_template("report.html").render(
        title=title
        or "Sensitivity to missing data" + f": {listing(outcomes)}" * (0 < len(outcomes) < 4),
        written=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        patterns=_patterns(counts, fits),
        comparisons=list(zip(order, drawn, strict=True)),
        remarks=remarks,
        analyses=analyses,
        counts=[result for result, _ in counts],
        run=run,
        versions=_versions(),
    )


def _analysis(result: Result, facts: Facts, term: str | None) -> _Analysis:
    if term not in facts.roles.names:
        term = None
    pictures, not_drawn = [], []
    for view in facts.views:
        draw = partial(result.plot, term=term, **view.options)
        try:
            pictures.append(picture(draw, view.caption, spare_rows=view.spare_rows))
        except InputError as error:  # such as a grid of three parameters
            not_drawn.append(str(error))
    blocks: list[Block] = []
    for block in result.summary().blocks:  # less the heading and call, shown above
        if isinstance(block, Paragraph):
            blocks.append(Paragraph(*(line for line in block.lines if line != facts.method)))
        elif not isinstance(block, CallLine):
            blocks.append(block)
    return _Analysis(facts, result.call, result.interpret(term), blocks, pictures, not_drawn)


def _patterns(
    counts: Sequence[tuple[Result, Facts]], fits: Sequence[tuple[Result, Facts]]
) -> list[_Patterns]:
    """One part for each distinct table, with those that the user asked for first."""
    parts: dict[tuple[str, Table], _Patterns] = {}
    for number, (result, facts) in [*((0, pair) for pair in counts), *enumerate(fits, 1)]:
        if (found := facts.provenance.patterns) is None:
            continue
        table = _short_table(found)
        if (key := (facts.outcome, table)) not in parts:
            notes = [] if number else list(result.summary().blocks[2:])
            sentence = "" if number else result.interpret()
            parts[key] = _Patterns(key[0], [], sentence, [table, *notes], _grid(facts, found))
        parts[key].users.extend([number] * bool(number))
    return list(parts.values())


def _grid(facts: Facts, found: PatternCounts) -> Picture | None:
    if len(found.columns) == 1 or len(found.groups) > _MOST_GROUPS_DRAWN:
        return None  # the table says it better
    variables = facts.outcome in found.columns or facts.outcome == " + ".join(found.columns)
    draw = partial(draw_patterns, found, x_label="Variable" if variables else "Visit")
    return picture(
        draw, "The patterns of observed and missing values.", width=3.8 + 1.2 * len(found.groups)
    )


def _short_table(found: PatternCounts) -> Table:
    """The commonest patterns, in a table that fits a page."""
    table, width = pattern_table(found), len(found.columns)
    shown = np.sort(np.argsort(-found.counts.sum(axis=1), kind="stable")[:_MOST_PATTERNS])
    columns = [(head, tuple(cells[row] for row in shown)) for head, cells in table.columns]
    if width > _MOST_PATTERN_COLUMNS:
        letters = tuple(map("".join, zip(*(cells for _, cells in columns[:width]), strict=True)))
        columns[:width] = [(f"{found.columns[0]} to {found.columns[-1]}", letters)]
        table = replace(table, labels=1)
    if len(shown) < len(found.counts):
        title = (
            f"The {len(shown)} commonest of {len(found.counts):,} patterns (P present, A absent):"
        )
        table = replace(table, title=title)
    return replace(table, columns=tuple(columns))


def _versions() -> dict[str, str]:
    found = {"isnipy": __version__, "Python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
