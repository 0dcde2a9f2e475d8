"""What `refmi` hands over to `trial`: an analysis for each strategy, and that by δ."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from isnipy.arrays import Array
from isnipy.design.analysis_set import AnalysisSet
from isnipy.design.events import Events, Strategy
from isnipy.design.source import Source
from isnipy.display.call import write_call
from isnipy.errors import IsnipyError
from isnipy.formula.parser import Formula
from isnipy.methods.refmi import methods_text, text
from isnipy.methods.refmi.ancova import Ancova
from isnipy.methods.refmi.api import refmi
from isnipy.methods.refmi.delta_adjustment import Shifts
from isnipy.methods.refmi.result import RefmiResult
from isnipy.methods.refmi.scenarios import Plan, Scenario, impute, sharing_a_fit, with_ancova
from isnipy.methods.refmi.surfaces import SEARCH_POINTS, SEARCHED_SDS, Outlook
from isnipy.methods.refmi.trial_arrays import read_layout
from isnipy.sensitivity.analysis import (
    DELTA,
    DELTA_TITLE,
    MAR,
    Analysis,
    Departures,
    Estimate,
    NotRun,
)


@dataclass(frozen=True)
class ImputationOptions:
    """How a trial is to be imputed. The fields are as the arguments of `refmi`."""

    method: str
    covariance: str
    m: int
    seed: int | None
    workers: Mapping[str, Any]


def imputations(
    source: Source,
    trial: AnalysisSet,
    formula: Formula,
    events: Events,
    strategies: Mapping[str, Strategy],
    *,
    tipping_from: str,
    visits: Sequence[int],
    level: float,
    how: ImputationOptions,
) -> Iterator[Analysis | NotRun]:
    """An analysis for each of `strategies`, which include MAR, and then the one by δ.

    Strategies that fit the same outcomes share the fit and its jackknife.
    """
    layout = read_layout(source, trial, formula, None)
    plan = Plan(
        layout=layout,
        events=events,
        strategies=strategies,
        shifts=Shifts.of(layout, events.affected, None, False),
        method=how.method,
        by_arm=how.covariance == "by_arm",
        m=how.m,
        seed=how.seed,
        workers=how.workers,
        averaged=tuple(visits) if len(visits) > 1 else (),
    )
    ancova = Ancova.of(layout, plan.averaged)
    scenarios: dict[str, Scenario] = {}
    failures: dict[str, str] = {}
    for labels in sharing_a_fit(plan):
        try:
            scenarios |= impute(plan, labels, ancova, source.warn)
        except IsnipyError as error:
            failures |= dict.fromkeys(labels, str(error))
    study = with_ancova(plan, scenarios, ancova) if scenarios else None

    def result(labels: list[str]) -> RefmiResult:
        assert study is not None
        chosen = replace(study, scenarios={label: scenarios[label] for label in labels})
        call = _call(trial, formula, labels, level, how)
        return RefmiResult(call, (), level, how.seed, chosen)

    alternatives = [label for label in strategies if label in scenarios and label != MAR]
    others = result(alternatives) if alternatives else None
    visit = trial.label_of(visits) or None
    for label, strategy in strategies.items():
        if label in failures:
            yield NotRun(label, strategy.title, failures[label])
        else:
            own = others if others is not None and label != MAR else result([label])
            yield _under_strategy(own, own._outlooks(label, visit)[0])
    if tipping_from in failures:
        yield NotRun(DELTA, DELTA_TITLE, failures[tipping_from])
    else:
        start = result([tipping_from])
        yield _by_delta(start, start._outlooks(tipping_from, visit)[0])


def _call(
    trial: AnalysisSet, formula: Formula, labels: list[str], level: float, how: ImputationOptions
) -> str:
    arguments = {
        "formula": f"{formula.outcome} ~ {formula.predictors}",
        "data": trial.frame,
        "id": trial.id,
        "time": trial.time,
        "arm": trial.arm,
        "reference": trial.arms.levels[0],
        "strategy": labels,
        "method": how.method,
        "covariance": how.covariance,
        "m": how.m,
        "level": level,
        "rng": how.seed,
    }
    return write_call(refmi, arguments)


def _estimate(outlook: Outlook, row: int, point: Array) -> Estimate:
    columns = outlook.columns(point[None], [row])
    df = columns["df"].item() if "df" in columns else np.inf
    return Estimate(columns["estimate"].item(), columns["std_error"].item(), df)


def _estimates(outlook: Outlook) -> dict[str, Estimate]:
    no_delta = np.zeros(len(outlook.arms))
    return {arm: _estimate(outlook, row, no_delta) for row, arm in enumerate(outlook.arms[1:])}


def _under_strategy(result: RefmiResult, outlook: Outlook) -> Analysis:
    study, label = outlook.study, outlook.strategy
    unchanged = (arm for k, arm in enumerate(outlook.arms) if k and outlook.equals_mar(k))
    return Analysis(
        label=label,
        title=outlook.title,
        results=(result,),
        estimates=_estimates(outlook),
        same_as_mar=frozenset(unchanged),
        remark=methods_text.remarks(study.plan, label),
        methods=methods_text.procedure(study),
        assumptions=methods_text.assumptions(study),
        references=methods_text.references(study),
    )


def _by_delta(result: RefmiResult, outlook: Outlook) -> Analysis:
    study, arms = outlook.study, outlook.arms
    limit = float(f"{SEARCHED_SDS * np.nanstd(study.plan.layout.y, ddof=1):.2g}")
    searched = np.linspace(-limit, limit, SEARCH_POINTS)
    departures = {}
    for row, (arm, term) in enumerate(zip(arms[1:], study.roles.effects, strict=True)):
        axes = tuple(searched if k in (arm, arms[0]) else np.zeros(1) for k in arms)
        departures[arm] = Departures(
            surface=outlook.over(axes).of_one_term(term, term),
            at=partial(_estimate, outlook, row),
            directions=(arm, arms[0]),
            acts_on=outlook.shifted,
            sd=outlook.sd,
        )
    subject = f"the values missing {study.plan.events.after}"
    shifted = (
        f"In a tipping-point analysis, {subject} were imputed under {outlook.title} and then "
        "shifted by an amount delta for each arm."
    )
    return Analysis(
        label=DELTA,
        title=DELTA_TITLE,
        results=(result,),
        estimates=_estimates(outlook),
        departures=departures,
        subject=subject,
        start=outlook.title,
        meaning=f"delta is added to {subject}; positive means higher {study.plan.layout.outcome}.",
        remark=text.standard_errors(study.plan.method),
        methods=(shifted,),
        references=methods_text.references(study),
    )
