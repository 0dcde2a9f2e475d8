"""A trial's printout, its headline and its methods paragraph."""

from collections.abc import Iterator

from isnipy.design.events import STRATEGIES
from isnipy.display.patterns import amount_table
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.errors import joined
from isnipy.sensitivity import citations
from isnipy.sensitivity.analysis import DELTA, GAMMA, MAR, Analysis
from isnipy.sensitivity.estimand import Estimand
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
    label = estimand.axis_label(f"{subject} {analyses.where}")
    return Headline(label, own.primary(), tuple(further), tuple(rows))


def blocks(analyses: Analyses, estimand: Estimand, hides_missing: bool) -> Iterator[Block]:
    estimates = analyses.estimates(estimand).drop(columns="p_value")
    for term in estimand.terms:
        own = estimand.ask(term)
        finding = Finding(analyses, own)
        further = [NO_VERDICT] if hides_missing else finding.sensitivity()
        yield Paragraph(finding.primary(), *further)
        rows = estimates[estimates.term == term]
        columns = [("Analysis", list(rows.analysis)), *estimate_columns(rows, own, rows.p_null)]
        yield Table.of(columns, title=f"{term} {analyses.where}:")
        for analysis in filter(None, map(analyses.find, (DELTA, GAMMA))):
            yield _tipping_table(analyses, analysis, own)
    provenance = analyses.prepared.provenance
    assert provenance.patterns is not None
    table = amount_table(provenance.patterns, provenance.outcome)
    yield from table.wrapped(len(table.columns))
    yield Paragraph(*provenance.steps)
    yield Paragraph(provenance.counts, *analyses.prepared.methods[1:], *_key(analyses))


def _tipping_table(analyses: Analyses, analysis: Analysis, estimand: Estimand) -> Table:
    """The nearest change of significance in each direction."""
    surface, points = analyses.surface(analysis, estimand), analyses.search(analysis, estimand)
    points = points[points.change != SIGN].sort_values(analysis.label, key=abs, kind="stable")
    nearest = points.drop_duplicates("along").sort_index()
    limit = surface.ends.max()
    searched = f"{analysis.label} from {-limit:.3g} to {limit:.3g}"
    return tipping_table(nearest, surface.parameter, estimand, searched)


def _key(analyses: Analyses) -> Iterator[str]:
    yield analyses.primary.remark
    outcome = analyses.prepared.provenance.outcome
    named = [a.label for a in analyses.alternatives if a.label in STRATEGIES]
    if named:
        yield f"Imputations. {'; '.join(f'{name}: {STRATEGIES[name]}' for name in named)}."
    for analysis in analyses.alternatives:
        if analysis.remark and analysis.label != MAR:
            yield f"{analysis.label}: {analysis.remark}"
    if delta := analyses.find(DELTA):
        yield delta.remark
        yield f"delta is added to {delta.subject}; positive means higher {outcome}."
    if gamma := analyses.find(GAMMA):
        yield (
            f"gamma is the log odds ratio of missing a visit per unit of {outcome}. Its shift is "
            f"the average change that it implies in {gamma.subject}."
        )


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
