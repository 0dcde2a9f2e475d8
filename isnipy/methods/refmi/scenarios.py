"""Analyse each strategy in turn. Those that fit the same outcomes share the fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.design.events import RETRIEVED, Events, Strategy, Texts
from isnipy.design.terms_of_interest import Difference, Roles
from isnipy.design.treatment_terms import Arms
from isnipy.methods.refmi import gibbs
from isnipy.methods.refmi.ancova import Ancova
from isnipy.methods.refmi.delta_adjustment import ClosedForm, Shifts
from isnipy.methods.refmi.imputations import Imputations, pool_ancova, pool_own
from isnipy.methods.refmi.jackknife import jackknife
from isnipy.methods.refmi.model import estimable, fit_model
from isnipy.methods.refmi.retrieved import with_retrieved_terms
from isnipy.methods.refmi.strategies import Imputer
from isnipy.methods.refmi.trial_arrays import Layout
from isnipy.models.pooling import Pooled
from isnipy.notes import Warn
from isnipy.parallel import single_threaded
from isnipy.user_analysis import UserAnalysis, roles_of_fit

CONDITIONAL_MEAN, ANCHORED, BAYES = METHODS = ("conditional_mean", "anchored", "bayes")


@dataclass(frozen=True, eq=False)
class Plan:
    """What was asked for.

    `strategies` has one for each analysis, by its label. Only Bayesian imputation has a `seed`. If
    some visits are `averaged`, their mean is analysed too.
    """

    layout: Layout
    events: Events
    strategies: Mapping[str, Strategy]
    shifts: Shifts
    method: str
    by_arm: bool
    m: int
    seed: int | None
    workers: Mapping[str, Any]
    averaged: tuple[int, ...] = ()

    @property
    def matrix(self) -> Indices:
        """The number of each subject's covariance matrix; the reference's is the first."""
        return self.layout.arm * self.by_arm

    def is_plain_mar(self, label: str) -> bool:
        """Whether an analysis has every subject under MAR, and no delta."""
        return self.strategies[label].used == ["MAR"] and not self.shifts.given.any()

    def fitted(self, strategies: Texts) -> Mask:
        """The outcomes that the imputation model is fitted to."""
        return self.layout.observed & ~self.events.off_model(strategies)


@dataclass(frozen=True, eq=False)
class Scenario:
    """One strategy's results. `unfitted` counts the outcomes after events left out of its fit."""

    data: Imputations
    form: ClosedForm
    unfitted: int
    missing_information: float
    sweeps: int
    pooled: Pooled | None = None


@dataclass(frozen=True, eq=False)
class ImputedTrial:
    """The `scenarios` by their labels.

    `mar` has the estimates at the last visit with neither a strategy nor a delta. Where the
    `analysis` is the user's own, `roles` are its terms, and they have no visit.
    """

    plan: Plan
    scenarios: Mapping[str, Scenario]
    ancova: Ancova
    roles: Roles
    mar: Array
    analysis: UserAnalysis | None = None


def sharing_a_fit(plan: Plan) -> list[list[str]]:
    """The labels in groups that have one imputation model, fitted to the same outcomes."""
    groups: dict[bytes, list[str]] = {}
    for label, strategy in plan.strategies.items():
        own = strategy.subjects
        marks = [plan.fitted(own), *(own == name for name in RETRIEVED)]
        groups.setdefault(b"".join(mark.tobytes() for mark in marks), []).append(label)
    return list(groups.values())


@single_threaded
def impute(plan: Plan, labels: Sequence[str], ancova: Ancova, warn: Warn) -> dict[str, Scenario]:
    """Fit the model that `labels` share, and impute and analyse under each."""
    subjects, first = plan.strategies[labels[0]].subjects, plan.events.first
    fitted = plan.fitted(subjects)
    layout = estimable(with_retrieved_terms(plan.layout, plan.events, subjects), fitted, warn)
    imputers = [
        Imputer.of(layout, first, plan.strategies[label].subjects, plan.matrix) for label in labels
    ]
    fit = fit_model(layout, fitted, plan.matrix, jackknife=plan.method != BAYES)
    shifts, seed = plan.shifts, plan.seed
    parameters = (
        fit.parameters if seed is None else gibbs.posterior(fit, plan.m, seed, plan.workers)
    )
    data = [
        Imputations(label, layout, imputer, parameters, shifts, seed)
        for label, imputer in zip(labels, imputers, strict=True)
    ]
    if seed is None:
        anchor = _at_random(plan, layout) if plan.method == ANCHORED else None
        forms = jackknife(layout, fit, imputers, anchor, ancova, shifts, plan.workers)
    else:
        forms = [pool_ancova(own, ancova, fit.likelihood.batch) for own in data]
    unfitted = int((layout.observed & ~fitted).sum())
    return {
        own.strategy: Scenario(own, form, unfitted, fit.missing_information, gibbs.sweeps(fit))
        for own, form in zip(data, forms, strict=True)
    }


def _at_random(plan: Plan, layout: Layout) -> Imputer:
    return Imputer.of(layout, plan.events.first, np.full(len(layout.y), "MAR"), plan.matrix)


@single_threaded
def with_ancova(plan: Plan, scenarios: Mapping[str, Scenario], ancova: Ancova) -> ImputedTrial:
    layout, last = plan.layout, len(plan.layout.visits) - 1
    if plain := [label for label in scenarios if plan.is_plain_mar(label)]:
        mar = scenarios[plain[0]].form.linear[last, :, 0]
    else:
        layout = estimable(layout, layout.observed)
        fit = fit_model(layout, layout.observed, plan.matrix, jackknife=False)
        mar = ancova.estimates(_at_random(plan, layout).complete(fit.parameters))[0, last]
    reference, *others = layout.arms
    effects = ancova.terms[: len(others)]
    differences = {
        term: Difference(layout.trial.arm, arm, reference)
        for term, arm in zip(effects, others, strict=True)
    }
    at_last = {f"{term} at {layout.trial.name_visit(last)}": term for term in ancova.terms}
    roles = Roles(ancova.terms, effects, effects[0], differences=differences, aliases=at_last)
    return ImputedTrial(plan, scenarios, ancova, roles, mar)


@single_threaded
def with_own_analysis(
    plan: Plan, scenarios: Mapping[str, Scenario], ancova: Ancova, function: Any, warn: Warn
) -> ImputedTrial:
    analysis = UserAnalysis.of(function, next(iter(scenarios.values())).data[0])
    no_delta, analysed = np.zeros((1, len(plan.layout.arms))), {}
    mar = np.full(len(analysis.first.terms), np.nan)
    for label, scenario in scenarios.items():
        pooled = pool_own(analysis, scenario.data, no_delta, plan.workers, warn)
        analysed[label] = replace(scenario, pooled=pooled)
        if plan.is_plain_mar(label):
            mar = pooled.estimate[0]
    roles = roles_of_fit(analysis.first.terms, Arms(plan.layout.as_arm()))
    return ImputedTrial(plan, analysed, ancova, roles, mar, analysis)
