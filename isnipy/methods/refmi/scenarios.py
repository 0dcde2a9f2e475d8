"""Analyse each strategy in turn. Those that fit the same outcomes share the fit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.design.terms_of_interest import Roles
from isnipy.design.treatment_terms import Arms
from isnipy.methods.refmi import gibbs
from isnipy.methods.refmi.ancova import Ancova
from isnipy.methods.refmi.delta_adjustment import ClosedForm, Shifts
from isnipy.methods.refmi.events import Events
from isnipy.methods.refmi.imputations import Imputations, OwnAnalysis, pool_ancova
from isnipy.methods.refmi.jackknife import jackknife
from isnipy.methods.refmi.model import fit_model
from isnipy.methods.refmi.reml import Reml
from isnipy.methods.refmi.strategies import Imputer
from isnipy.methods.refmi.trial_arrays import Layout
from isnipy.models.pooling import Pooled
from isnipy.parallel import single_threaded

CONDITIONAL_MEAN, ANCHORED, BAYES = METHODS = ("conditional_mean", "anchored", "bayes")


@dataclass(frozen=True, eq=False)
class Plan:
    """What was asked for. Only Bayesian imputation has a `seed`."""

    layout: Layout
    events: Events
    shifts: Shifts
    method: str
    by_arm: bool
    m: int
    seed: int | None
    workers: Mapping[str, Any]

    @property
    def matrix(self) -> Indices:
        """Which covariance each subject has; the reference's is the first."""
        return self.layout.arm * self.by_arm

    @property
    def unaltered(self) -> bool:
        """Whether the strategy MAR means just that, with no delta and no other in the events."""
        return not (self.shifts.given.any() or (self.events.strategies("MAR") != "MAR").any())

    def fitted(self, strategies: Any) -> Mask:
        return self.layout.observed & ~(self.events.affected & (strategies != "MAR")[:, None])

    def imputer(self, strategies: Any) -> Imputer:
        return Imputer.of(self.layout, self.events.first, strategies, self.matrix)


@dataclass(frozen=True, eq=False)
class Scenario:
    """One strategy's findings. `unfitted` counts the outcomes after events that its fit lacks."""

    data: Imputations
    form: ClosedForm
    unfitted: int
    missing_information: float
    sweeps: int
    pooled: Pooled | None = None


@dataclass(frozen=True, eq=False)
class ImputedTrial:
    """`mar` has the estimates at the last visit with neither a strategy nor a delta.

    Where the `analysis` is the user's own, `roles` are its terms, and they have no visit.
    """

    plan: Plan
    scenarios: Mapping[str, Scenario]
    ancova: Ancova
    roles: Roles
    mar: Array
    analysis: OwnAnalysis | None


@single_threaded
def analyse(
    plan: Plan, names: Sequence[str], function: Any, warn: Callable[[str], None]
) -> ImputedTrial:
    layout, ancova = plan.layout, Ancova.of(plan.layout)
    at_random = plan.imputer(np.full(len(layout.ids), "MAR"))
    imputers = {name: plan.imputer(plan.events.strategies(name)) for name in names}
    rows = {name: plan.fitted(plan.events.strategies(name)) for name in names}
    found: dict[str, Scenario] = {}
    plain, analysis = None, None
    for name, fitted in rows.items():
        if name not in found:
            fit = fit_model(layout, fitted, plan.matrix, jackknife=plan.method != BAYES)
            plain = fit if (fitted == layout.observed).all() else plain
            sharing = {other: imputers[other] for other in names if (rows[other] == fitted).all()}
            unfitted = int((layout.observed & ~fitted).sum())
            for data, form in _impute(plan, fit, sharing, at_random, ancova):
                chains = (fit.missing_information, gibbs.sweeps(fit))
                found[data.strategy] = Scenario(data, form, unfitted, *chains)
    scenarios = {name: found[name] for name in names}
    if function is None:
        plain = plain or fit_model(layout, layout.observed, plan.matrix, jackknife=False)
        mar = ancova.estimates(at_random.complete(plain.parameters))[0, -1]
        roles = Roles(ancova.terms, ancova.terms[: len(layout.arms) - 1], ancova.terms[0])
    else:
        analysis = OwnAnalysis.of(function, found[names[0]].data, plan.workers)
        for name, scenario in scenarios.items():
            pooled = analysis.pool(scenario.data, np.zeros((1, len(layout.arms))), warn)
            scenarios[name] = replace(scenario, pooled=pooled)
        roles = Roles.of(analysis.first.terms, Arms(layout.as_arm()))
        mar = np.full(len(roles.names), np.nan)
    if "MAR" in names and plan.unaltered:
        own = scenarios["MAR"]
        mar = own.form.linear[-1, :, 0] if own.pooled is None else own.pooled.estimate[0]
    return ImputedTrial(plan, scenarios, ancova, roles, mar, analysis)


def _impute(
    plan: Plan, fit: Reml, imputers: Mapping[str, Imputer], at_random: Imputer, ancova: Ancova
) -> Iterator[tuple[Imputations, ClosedForm]]:
    layout, shifts, seed = plan.layout, plan.shifts, plan.seed
    parameters = (
        fit.parameters if seed is None else gibbs.posterior(fit, plan.m, seed, plan.workers)
    )
    data = [Imputations(name, layout, i, parameters, shifts, seed) for name, i in imputers.items()]
    if seed is None:
        anchor = at_random if plan.method == ANCHORED else None
        forms = jackknife(layout, fit, [*imputers.values()], anchor, ancova, shifts, plan.workers)
    else:
        forms = [pool_ancova(own, ancova, fit.likelihood.batch) for own in data]
    return zip(data, forms, strict=True)
