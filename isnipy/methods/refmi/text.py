"""The summary and the sentences of a `refmi` result."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from isnipy.display.numbers import format_beside, format_number, format_p_values
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.errors import counted, joined
from isnipy.methods.refmi.events import STRATEGIES
from isnipy.methods.refmi.scenarios import ANCHORED, BAYES, CONDITIONAL_MEAN, ImputedTrial, Plan
from isnipy.methods.refmi.surfaces import Outlook
from isnipy.sensitivity import citations, sentences
from isnipy.sensitivity.headline import Brief, Row
from isnipy.sensitivity.tipping import SIGN

TITLE = "Reference-based imputation"
UNDERSTATED = (
    "This frame holds conditional means, which vary less than outcomes do: an analysis of it "
    "understates variances, and is biased for anything nonlinear. For that, use method='bayes'."
)
_MEANINGS = {
    "MAR": "after an event, a subject fares as like subjects of the same arm who stayed",
    "JR": "at an event, any effect of treatment is lost at once, and the mean is that of {}",
    "CIR": "the effect gained by an event is kept, and the mean then changes as that of {} does",
    "CR": "a subject with an event is imputed as if randomised to {} from the start",
    "LMCF": "in every arm, the mean stays where it was at the visit before an event",
}
_ANCHORED = (
    "They stay near those under MAR, so missing data still cost precision and tests are "
    "conservative, as suits a sensitivity analysis. The frequentist ones of "
    "method='conditional_mean' are smaller where an arm borrows from the reference."
)
STANDARD_ERRORS = {
    CONDITIONAL_MEAN: (
        "Standard errors are frequentist, by the jackknife: the estimate's spread over repeated "
        "trials, as suits a strategy that is the primary assumption. Borrowing from the reference "
        "makes them shrink as more subjects drop out. For sensitivity to a MAR analysis, "
        "method='anchored' or 'bayes' keeps them near those under MAR."
    ),
    ANCHORED: f"Standard errors are information-anchored, by the jackknife. {_ANCHORED}",
    BAYES: f"Standard errors are information-anchored, by Rubin's rules. {_ANCHORED}",
}


def blocks(outlook: Outlook, frame: pd.DataFrame, term: str | None) -> Iterator[Block]:
    """Every term at the last visit, or one term at every visit."""
    study, plan, layout = outlook.study, outlook.study.plan, outlook.study.plan.layout
    yield Paragraph(TITLE)
    yield Paragraph(layout.provenance.counts)
    yield _subjects(plan)
    if term is not None:
        frame = frame[frame.term == study.roles.choose(term)]
    if term is not None and not study.analysis:
        labels = {"Strategy": frame.strategy, layout.time: layout.visits * len(study.scenarios)}
        yield _estimates(frame, labels, f"{term}, by visit:", outlook.level)
    else:
        rows = frame if study.analysis else frame[frame.visit == outlook.time]
        rows = rows.iloc[np.argsort(pd.factorize(rows.term)[0], kind="stable")]
        title = (
            "Estimates of analysis=" if study.analysis else "Differences and least-squares means"
        )
        labels = {"Term": rows.term, "Strategy": rows.strategy}
        if (table := _estimates(rows, labels, f"{outlook.name(title)}:", outlook.level)).fits:
            yield table
        else:  # the terms' names are too long for a column
            for name, own in rows.groupby("term", sort=False):
                labels = {"Strategy": own.strategy}
                yield _estimates(own, labels, f"{outlook.name(name)}:", outlook.level)
    yield Paragraph(_strategies(study), _delta(plan), _model(study), STANDARD_ERRORS[plan.method])


def _subjects(plan: Plan) -> Table:
    layout, events = plan.layout, plan.events
    counts = {
        "Subjects": np.ones(len(layout.arm)),
        "Events": events.happened,
        "Imputed before": (~layout.observed & ~events.affected).sum(axis=1),
        "Imputed after": (~layout.observed & events.affected).sum(axis=1),
    }
    if events.listed:
        counts["Seen after"] = (layout.observed & events.affected).sum(axis=1)
    cells = {head: np.bincount(layout.arm, x).astype(int) for head, x in counts.items()}
    title = "Subjects, and values before any event and after it:"
    return Table.of([(layout.arm_column, layout.arms), *cells.items()], title=title)


def _estimates(rows: pd.DataFrame, labels: dict[str, Any], title: str, level: float) -> Table:
    (head, outer), *inner = labels.items()
    columns = [(head, outer.where(~outer.duplicated(), "")), *inner]
    columns += sentences.estimate_columns(rows, level)
    if "mc_error" in rows:
        columns.append(("MC err", format_beside(rows.mc_error, rows.std_error)))
    return Table.of(columns, title=title, labels=len(labels))


def _used(study: ImputedTrial) -> list[str]:
    """The strategies of the call, then any others that the events name."""
    own = (name for name in STRATEGIES if name in study.plan.events.own)
    return list(dict.fromkeys((*study.scenarios, *own)))


def _but_under_cr(study: ImputedTrial) -> str:
    """Copy reference gives a subject with an event the reference's means from the start."""
    layout, events = study.plan.layout, study.plan.events
    gaps = (~layout.observed & ~events.affected).any(axis=1) & (layout.arm > 0)
    copied = any((events.strategies(name)[gaps] == "CR").any() for name in study.scenarios)
    return ", except that copy reference also applies to gaps before an event" * copied


def procedure(study: ImputedTrial) -> str:
    """For a methods paragraph."""
    layout, plan = study.plan.layout, study.plan
    errors = {
        CONDITIONAL_MEAN: "Standard errors are by the jackknife (Wolbers et al. 2022).",
        ANCHORED: "Standard errors are information-anchored, by the jackknife (Wolbers et al. "
        "2022; Lu 2021).",
        BAYES: "The analyses are combined by Rubin's rules.",
    }
    start = "after the events listed" if plan.events.listed else "after dropout"
    sentences = (
        f"Values of {layout.outcome} that are missing {start} were imputed under "
        f"{joined([STRATEGIES[name] for name in study.scenarios])}, with {layout.arms[0]} as the "
        "reference (Carpenter, Roger and Kenward 2013); other gaps were taken as "
        f"missing at random{_but_under_cr(study)}.",
        own_strategies(plan),
        _delta(plan),
        _model(study),
        errors[plan.method],
    )
    return " ".join(filter(None, sentences))


def references(study: ImputedTrial) -> tuple[str, ...]:
    more = {
        CONDITIONAL_MEAN: [citations.WOLBERS],
        ANCHORED: [citations.WOLBERS, citations.LU],
        BAYES: [],
    }
    return (citations.CARPENTER, *more[study.plan.method])


def brief(outlooks: Sequence[Outlook], term: str) -> Brief:
    """The first strategy's estimate, the others', and the first one's tipping point."""
    first, index = outlooks[0], outlooks[0].study.roles.index(term)
    lines = {outlook.strategy: outlook.lines()[0, :, index] for outlook in outlooks}
    (name, own), *others = (
        (STRATEGIES[name], sentences.with_interval(x, first.level)) for name, x in lines.items()
    )
    outcome, delta = first.study.plan.layout.outcome, _delta(first.study.plan)
    effect = f"Under {name} the estimate of {first.name(term)} for {outcome} is {own}."
    found = [f"It is {joined([f'{x} under {name}' for name, x in others])}." if others else ""]
    if not first.study.analysis:
        arm = first.compared(term)
        curve = first.curve(term, arm, 0.0)
        change = sentences.nearest_change(curve.parameter, first.tipping_points(curve, term, 0.0))
        found.append(
            f"Under {name}, with delta a {curve.parameter.meaning} after events in "
            f"{first.arms[arm]}, {change or f'nothing changes for {curve.searched}'}."
        )
    rows = tuple(Row.at(STRATEGIES[name].capitalize(), *x) for name, x in lines.items())
    said = (delta, own_strategies(first.study.plan), *found)
    return Brief(first.name(term), effect, tuple(filter(None, said)), rows)


def assumptions(study: ImputedTrial) -> tuple[str, ...]:
    layout = study.plan.layout
    return (
        f"{layout.outcome} is multivariate normal given the predictors, and missing at random "
        f"until a subject's event{_but_under_cr(study)}.",
        *(f"{name}: {_MEANINGS[name].format(layout.arms[0])}." for name in _used(study)),
    )


def _strategies(study: ImputedTrial) -> str:
    plan = study.plan
    names = "; ".join(f"{name}: {STRATEGIES[name]}" for name in _used(study))
    start = (
        "the visit that events= gives" if plan.events.listed else "the first visit after dropout"
    )
    text = f"{names}. The reference is {plan.layout.arms[0]}. An event counts from {start}."
    return f"{text} {own_strategies(plan)}".strip()


def own_strategies(plan: Plan) -> str:
    events = plan.events
    own = [f"{name} for {n:,}" for name in STRATEGIES if (n := (events.own == name).sum())]
    rest = int((events.happened & (events.own == "")).sum())
    if not own:
        return ""
    return (
        f"events= sets {joined(own)}, so the strategy shown applies to "
        f"{counted(rest, 'subject') if rest else 'no subject'}."
    )


def _delta(plan: Plan) -> str:
    amounts = [
        f"{row[0]:g} in {arm}"
        if not np.ptp(row)
        else f"({', '.join(f'{x:g}' for x in row)}) in {arm}"
        for arm, row in zip(plan.layout.arms, plan.shifts.delta, strict=True)
        if row.any()
    ]
    if not amounts:
        return ""
    return (
        f"Missing values from an event onwards are shifted by {joined(amounts)}"
        f"{', added up over visits' * plan.shifts.cumulative}; positive means higher "
        f"{plan.layout.outcome}."
    )


def _model(study: ImputedTrial) -> str:
    plan, scenarios = study.plan, study.scenarios.values()
    shared = "for each arm" if plan.by_arm else "common to the arms"
    text = f"The imputation model has an unstructured covariance {shared}, fitted by REML"
    if unfitted := max(scenario.unfitted for scenario in scenarios):
        text += f" without up to {counted(unfitted, 'outcome')} seen after events other than MAR"
    if plan.seed is None:
        text += ". Missing values are replaced by their conditional means."
    else:
        slowest = max(scenarios, key=lambda scenario: scenario.missing_information)
        text += (
            f". Each of {plan.m:,} imputations (rng={plan.seed}) ends a Gibbs chain of "
            f"{slowest.sweeps:,} sweeps; the largest fraction of missing information is "
            f"{slowest.missing_information:.2f}."
        )
    if study.analysis:
        return text
    adjusted = f", adjusted for {plan.layout.covariates}" * (plan.layout.covariates != "1")
    return f"{text} Each visit has its own ANCOVA{adjusted}."


def interpretation(outlooks: Sequence[Outlook], term: str) -> list[str]:
    study, level = outlooks[0].study, outlooks[0].level
    index, found = study.roles.index(term), list[str]()
    mar = study.mar[index]
    for outlook in outlooks:
        lines, p = outlook.lines()[0, :, index], outlook.columns()["p_value"][0, index]
        assumed = f"Under {STRATEGIES[outlook.strategy]} ({outlook.strategy})"
        test = f"p = {format_p_values([p])[0]}".replace("= <", "< ")
        subject = "it" if found else f"the estimate of {outlook.name(term)}"
        found.append(f"{assumed} {subject} is {sentences.with_interval(lines, level)}, {test}.")
    found += [own_strategies(study.plan), _delta(study.plan)]
    if np.isfinite(mar) and not ("MAR" in study.scenarios and study.plan.unaltered):
        found.append(f"With every subject MAR and no delta, it is {format_number(mar)}.")
    if not study.analysis:
        found += _tipping(outlooks, term)
    return [*found, STANDARD_ERRORS[study.plan.method]]


def _tipping(outlooks: Sequence[Outlook], term: str) -> Iterator[str]:
    """The change of sign, and the nearest change of significance."""
    first, arm = outlooks[0], outlooks[0].compared(term)
    yield f"Let delta be a {first.parameter.meaning}, after events in {first.arms[arm]}."
    for outlook in outlooks:
        curve = outlook.curve(term, arm, 0.0)
        points = outlook.tipping_points(curve, term, 0.0).sort_values("delta", key=abs)
        for sentence in sentences.conclusions(curve, points[~(points.change == SIGN).duplicated()]):
            yield f"Under {outlook.strategy}, {sentence[0].lower()}{sentence[1:]}"
