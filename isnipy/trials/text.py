"""A trial's printout, its headline and its methods paragraph."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from isnipy.design.events import STRATEGIES
from isnipy.display.patterns import amount_table
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.errors import joined
from isnipy.sensitivity import citations
from isnipy.sensitivity.analysis import DELTA, GAMMA, MAR, Analysis
from isnipy.sensitivity.estimand import Estimand, Measure
from isnipy.sensitivity.headline import Headline, Row
from isnipy.sensitivity.result_tables import estimate_columns, tipping_table
from isnipy.sensitivity.sentences import NO_VERDICT
from isnipy.sensitivity.tipping import SIGN
from isnipy.trials.analyses import Analyses
from isnipy.trials.finding import Finding

TITLE = "Primary and sensitivity analyses"
_MOST_DRAWN = 4  # comparisons in one forest plot


def headline(analyses: Analyses, estimand: Estimand) -> Headline:
    """The finding on one comparison, with the primary result of any other."""
    own = Finding(analyses, estimand)
    terms = [term for term in estimand.roles.names if term != estimand.term]
    others = [Finding(analyses, estimand.ask(term)) for term in terms]
    further, rows, subject = own.sensitivity(), own.forest(), estimand.term
    if others:
        found = [f"{f.estimand.term} is {f.interval(analyses.primary)}" for f in others]
        further.append(f"In the same primary analysis, {joined(found)}.")
        drawn = [own, *others[: _MOST_DRAWN - 1]]
        rows = [row for f in drawn for row in (Row(f.estimand.term), *f.forest())]
        subject = "each comparison"
    label = estimand.axis_label(subject + analyses.prepared.where)
    return Headline(label, own.primary(), tuple(further), tuple(rows))


def blocks(analyses: Analyses, estimand: Estimand, hides_missing: bool) -> Iterator[Block]:
    estimates = analyses.estimates(estimand).drop(columns="p_value")
    names = {a.label: f"{a.label} ({a.name})" for a in analyses.alternatives if a.name}
    for term in estimand.terms:
        own = estimand.ask(term)
        finding = Finding(analyses, own)
        further = [NO_VERDICT] if hides_missing else finding.sensitivity()
        yield Paragraph(finding.primary(), *further)
        rows = estimates[estimates.term == term]
        columns = [
            ("Analysis", [names.get(label, label) for label in rows.analysis]),
            *estimate_columns(rows, own, rows.p_null),
        ]
        yield Table.of(columns, title=f"{term}{analyses.prepared.where}:")
        for analysis in filter(None, map(analyses.find, (DELTA, GAMMA))):
            if finding.arm not in analysis.withheld:
                yield _tipping_table(analyses, analysis, own)
    if analyses.primary.by_arm:
        yield from _arms_tables(analyses, estimand)
    provenance = analyses.prepared.provenance
    assert provenance.patterns is not None
    table = amount_table(provenance.patterns, provenance.outcome)
    yield from table.wrapped(len(table.columns))
    yield Paragraph(*provenance.steps)
    yield Paragraph(provenance.counts, *analyses.prepared.methods[1:], *_key(analyses))


def _tipping_table(analyses: Analyses, analysis: Analysis, estimand: Estimand) -> Table:
    """The nearest change of significance in each direction."""
    surface, points = (
        analyses.surface(analysis, estimand),
        analyses.search(analysis, estimand, nearest=True),
    )
    points = points[points.change != SIGN].sort_values(analysis.label, key=abs, kind="stable")
    nearest = points.drop_duplicates("along").sort_index()
    limit = surface.ends.max()
    searched = f"{analysis.label} from {-limit:.3g} to {limit:.3g}"
    departures = analysis.departures[analyses.arm(estimand.term)]
    places = [analyses.arms.index(arm) if arm in analyses.arms else 0 for arm in nearest.along]
    if analysis.label == DELTA and departures.rates is not None:
        rates = analyses.rates_at(nearest).to_numpy()
        nearest = nearest.assign(rate=rates[np.arange(len(rates)), places])
    elif analysis.label == DELTA and departures.multiplies:
        nearest = nearest.assign(factor=np.exp(nearest.delta))
    return tipping_table(nearest, surface.parameter, estimand, searched)


def _arms_tables(analyses: Analyses, estimand: Estimand) -> Iterator[Table]:
    """Each arm's own estimate with its limits; or, of several each, the estimates alone."""
    rows, where = analyses.by_arm(), analyses.prepared.where
    arms = ("", list(analyses.arm_names.values()))
    if rows.quantity.nunique() == 1:
        plain = replace(estimand, measure=Measure(), null=0.0)
        title = f"{rows.quantity.iloc[0]}{where}, in the primary analysis:"
        yield Table.of([arms, *estimate_columns(rows, plain)], title=title)
        return
    columns = [("", list(rows.quantity.unique()))]
    for arm, name in analyses.arm_names.items():
        columns.append((name, [f"{share:.3f}" for share in rows.estimate[rows.arm == arm]]))
    yield Table.of(columns, title=f"Each arm{where}, in the primary analysis:")


def _key(analyses: Analyses) -> Iterator[str]:
    yield analyses.primary.remark
    named = [a.label for a in analyses.alternatives if a.label in STRATEGIES]
    if named:
        spelt = [f"{name} is {STRATEGIES[name]}" for name in named]
        yield f"Among the imputations, {joined(spelt)}."
    for analysis in analyses.alternatives:
        if analysis.remark and analysis.label != MAR:
            yield f"{analysis.label}: {analysis.remark}"
    for analysis in filter(None, map(analyses.find, (DELTA, GAMMA))):
        yield from (analysis.remark, analysis.meaning)
    if analyses.find(DELTA) or analyses.find(GAMMA):
        yield "The tables of tipping points give only the nearest change of significance."


def procedure(analyses: Analyses) -> str:
    every = [analyses.primary, *analyses.sensitivity]
    if len(analyses.alternatives) > 1:  # the others' sentences cover the imputation model
        every = [analysis for analysis in every if analysis.label != MAR]
    said = [*analyses.prepared.methods, *(line for analysis in every for line in analysis.methods)]
    return " ".join(dict.fromkeys(said))


def references(analyses: Analyses) -> tuple[str, ...]:
    every = (analyses.primary, *analyses.sensitivity)
    cited = [paper for analysis in every for paper in analysis.references]
    if analyses.prepared.subjects.filled:
        cited.append(citations.WHITE)
    return tuple(dict.fromkeys(cited))
