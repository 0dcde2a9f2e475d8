"""The summary and the interpretation of a `refmi` result."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from isnipy.caller import Option, advice
from isnipy.caller import sentences as together
from isnipy.design.events import STRATEGIES
from isnipy.display.numbers import format_beside, format_number
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.errors import joined
from isnipy.methods.refmi import methods_text
from isnipy.methods.refmi.scenarios import ANCHORED, BAYES, CONDITIONAL_MEAN, ImputedTrial, Plan
from isnipy.methods.refmi.surfaces import Outlook
from isnipy.notes import Note
from isnipy.sensitivity import sentences
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.headline import Headline, Row
from isnipy.sensitivity.result_tables import estimate_columns, p_values
from isnipy.sensitivity.tipping import SIGN

TITLE = "Reference-based imputation"


def understated() -> Note:
    return Note(
        "conditional-means",
        "This frame holds conditional means, which vary less than outcomes do. An analysis of it "
        "understates variances, and is biased for anything nonlinear.",
        advice("For that, use {}.", Option("method", BAYES)),
    )


def standard_errors(method: str) -> str:
    """Which standard errors were used, and what they suit."""
    if method == CONDITIONAL_MEAN:
        frequentist = (
            "Standard errors are frequentist, by the jackknife: they are the estimate's SD over "
            "repeated trials, as suits a strategy that is the primary assumption. Borrowing from "
            "the reference makes them shrink as more subjects drop out."
        )
        remedy = advice(
            "For a sensitivity analysis, {} keeps them near those under MAR.",
            Option("method", ANCHORED),
        )
        return together([frequentist, remedy])
    how = "the jackknife" if method == ANCHORED else "Rubin's rules"
    return (
        f"Standard errors are information-anchored, by {how}: they stay near those under MAR, so "
        "that missing data still cost precision, as suits a sensitivity analysis."
    )


def definition(outlook: Outlook, term: str) -> str:
    return outlook.name(term) + methods_text.adjustment(outlook.study.plan)


def blocks(outlooks: Sequence[Outlook], frame: pd.DataFrame, estimand: Estimand) -> Iterator[Block]:
    """Every term at one visit, or one term at every visit."""
    study, plan, layout = outlooks[0].study, outlooks[0].study.plan, outlooks[0].study.plan.layout
    yield Paragraph(TITLE)
    yield Paragraph(layout.provenance.counts)
    yield _subjects(plan)
    if estimand.asked is not None and not study.analysis:
        rows = frame[frame.term == estimand.term]
        visits = layout.visits * len(study.scenarios)
        labels = {"Strategy": rows.strategy, layout.trial.time: visits}
        yield _estimates(rows, labels, f"{estimand.term}, by visit:", estimand)
    else:
        yield from _at_one_visit(outlooks, estimand)
    yield Paragraph(
        _strategies(study),
        *methods_text.labelled_remarks(study),
        methods_text.delta(plan),
        " ".join(methods_text.model(study)),
        standard_errors(plan.method),
    )


def _at_one_visit(outlooks: Sequence[Outlook], estimand: Estimand) -> Iterator[Table]:
    first, rows = outlooks[0], pd.concat([own.rows() for own in outlooks], ignore_index=True)
    if estimand.asked is not None:
        rows = rows[rows.term == estimand.term]
    rows = rows.iloc[np.argsort(pd.factorize(rows.term)[0], kind="stable")]
    title = "Differences and least-squares means"
    if first.study.analysis:
        title = "Estimates of your own analysis"
    labels = {"Term": rows.term, "Strategy": rows.strategy}
    if (table := _estimates(rows, labels, f"{first.name(title)}:", estimand)).fits:
        yield table
        return
    for name, own in rows.groupby("term", sort=False):  # the names are too long for a column
        yield _estimates(own, {"Strategy": own.strategy}, f"{first.name(name)}:", estimand)


def _subjects(plan: Plan) -> Table:
    layout, events = plan.layout, plan.events
    counts = {
        "Subjects": np.ones(len(layout.arm)),
        "Events": events.happened,
        "Imputed before": (~layout.observed & ~events.affected).sum(axis=1),
        "Imputed after": (~layout.observed & events.affected).sum(axis=1),
    }
    if events.listed:
        counts["Observed after"] = (layout.observed & events.affected).sum(axis=1)
    cells = {head: np.bincount(layout.arm, x).astype(int) for head, x in counts.items()}
    title = "Subjects, and their values before and after any event:"
    return Table.of([(layout.trial.arm, layout.arms), *cells.items()], title=title)


def _estimates(rows: pd.DataFrame, labels: dict[str, Any], title: str, estimand: Estimand) -> Table:
    (head, outer), *inner = labels.items()
    columns = [(head, outer.where(~outer.duplicated(), "")), *inner]
    columns += estimate_columns(rows, estimand)
    if "mc_error" in rows:
        columns.append(("MC err", format_beside(rows.mc_error, rows.std_error)))
    return Table.of(columns, title=title, labels=len(labels))


def _strategies(study: ImputedTrial) -> str:
    plan = study.plan
    names = dict.fromkeys(
        n for n in (*study.scenarios, *methods_text.used(study)) if n in STRATEGIES
    )
    key = "; ".join(f"{name}: {STRATEGIES[name]}" for name in names)
    start = "the first visit after dropout"
    if plan.events.listed:
        start = "the visit that the table of events gives"
    return f"{key}. The reference is {plan.layout.arms[0]}. An event counts from {start}."


def _distinct(outlooks: Sequence[Outlook]) -> list[Outlook]:
    """The strategies, without those that repeat an earlier one under another label."""
    by_title: dict[str, Outlook] = {}
    for outlook in outlooks:
        by_title.setdefault(outlook.title, outlook)
    return list(by_title.values())


def _unchanged(outlooks: Sequence[Outlook], term: str) -> str:
    """A sentence on the strategies that change no imputed value, and so test nothing."""
    first = outlooks[0]
    if first.study.analysis or term not in first.study.roles.effects:
        return ""
    arm = first.compared(term)
    idle = [own.title for own in outlooks if own.strategy != "MAR" and own.equals_mar(arm)]
    if not idle:
        return ""
    return (
        f"In this comparison every value is imputed as under MAR by {joined(idle)}, "
        "so that is not a test of its robustness."
    )


def _nothing_to_shift(outlook: Outlook, arm: int) -> str:
    if outlook.shifted[outlook.arms[arm]]:
        return ""
    where = outlook.name(f"No value of {outlook.arms[arm]}")
    after = outlook.study.plan.events.after
    return f"{where} is missing {after}, so a delta has nothing to shift in that arm."


def headline(outlooks: Sequence[Outlook], estimand: Estimand) -> Headline:
    """The first strategy's estimate, the others', and the first one's tipping point."""
    outlooks, term = _distinct(outlooks), estimand.term
    first, study = outlooks[0], outlooks[0].study
    lines = {outlook.title: outlook.lines()[0, :, estimand.index] for outlook in outlooks}
    own, *others = (sentences.with_interval(x, first.level) for x in lines.values())
    effect = (
        f"Under {first.title} the estimate of {first.name(term)} for {estimand.outcome} is {own}."
    )
    further = [methods_text.delta(study.plan), *methods_text.labelled_remarks(study)]
    if others:
        pairs = zip(others, outlooks[1:], strict=True)
        further.append(f"It is {joined([f'{x} under {outlook.title}' for x, outlook in pairs])}.")
    further.append(_unchanged(outlooks, term))
    if not study.analysis:
        arm = first.compared(term)
        further.append(
            _nothing_to_shift(first, arm) or _nearest_tipping_point(first, arm, estimand)
        )
    rows = tuple(Row.at(sentences.capitalised(title), *x) for title, x in lines.items())
    effect = together([effect, estimand.null_statement])
    return Headline(
        estimand.axis_label(first.name(term)), effect, tuple(filter(None, further)), rows
    )


def _nearest_tipping_point(outlook: Outlook, arm: int, estimand: Estimand) -> str:
    curve = outlook.curve(estimand.term, arm, estimand.null)
    points = outlook.tipping_points(curve, estimand.term, estimand.null)
    change = sentences.nearest_change(curve.parameter, points, estimand)
    change = change or f"{sentences.nothing_changes(estimand)} for {curve.searched}"
    after = outlook.study.plan.events.after
    return (
        f"If delta is added to the values of {outlook.arms[arm]} that are imputed {after} under "
        f"{outlook.title}, {change}."
    )


def interpretation(outlooks: Sequence[Outlook], estimand: Estimand) -> list[str]:
    outlooks, term, index = _distinct(outlooks), estimand.term, estimand.index
    study, found = outlooks[0].study, list[str]()
    for outlook in outlooks:
        p = p_values(outlook.rows(), estimand)[index]
        assumed = f"Under {outlook.title}"
        if outlook.title == STRATEGIES.get(outlook.strategy):
            assumed += f" ({outlook.strategy})"
        subject = "it" if found else f"the estimate of {outlook.name(term)}"
        estimate = sentences.with_interval(outlook.lines()[0, :, index], outlook.level)
        found.append(f"{assumed} {subject} is {estimate}, {sentences.p_statement(p)}.")
    found += [estimand.null_statement, *methods_text.labelled_remarks(study)]
    found += [methods_text.delta(study.plan), _unchanged(outlooks, term)]
    at_last_visit = outlooks[0].visit == len(study.plan.layout.visits) - 1
    shown = any(map(study.plan.is_plain_mar, study.scenarios))
    if at_last_visit and np.isfinite(study.mar[index]) and not shown:
        under_mar = format_number(study.mar[index])
        found.append(f"With every subject imputed under MAR and no delta, it is {under_mar}.")
    if not study.analysis:
        found += _tipping(outlooks, estimand)
    return [*found, standard_errors(study.plan.method)]


def _tipping(outlooks: Sequence[Outlook], estimand: Estimand) -> Iterator[str]:
    """For each strategy, the nearest change of significance and the change of sign."""
    first, term, null = outlooks[0], estimand.term, estimand.null
    arm = first.compared(term)
    if nothing := _nothing_to_shift(first, arm):
        yield nothing
        return
    after = first.study.plan.events.after
    yield f"Delta is the {first.parameter.meaning} {after} in {first.arms[arm]}."
    for outlook in outlooks:
        curve = outlook.curve(term, arm, null)
        points = outlook.tipping_points(curve, term, null).sort_values("delta", key=abs)
        points = points[~(points.change == SIGN).duplicated()]
        changes = sentences.changes(curve.parameter, points, estimand)
        found = (
            joined(changes)
            if changes
            else f"{sentences.nothing_changes(estimand)} for {curve.searched}"
        )
        yield f"Under {outlook.title}, {found}."
