"""The steps that the three longitudinal ISNI functions share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from isnipy import limits
from isnipy.arrays import Array
from isnipy.design import statuses as st
from isnipy.design.panel import Panel
from isnipy.design.roles import Roles
from isnipy.design.source import Source
from isnipy.errors import InputError, counted, listing
from isnipy.isni import checks
from isnipy.isni.conditional import mean_gradient
from isnipy.isni.missingness import fit_missingness, supplied_weights
from isnipy.isni.nonignorable import NonignorableModel
from isnipy.isni.nonignorable_normal import NormalOutcome
from isnipy.isni.result import IsniResult
from isnipy.isni.table import Details, IsniTable, gamma
from isnipy.models.correlation import CORRELATIONS
from isnipy.models.covariance import RandomEffects, Structure, VisitCovariance
from isnipy.models.estimates import MarFit
from isnipy.models.logistic_mixed import NODE_LADDERS, LogisticMixedModel
from isnipy.models.normal import NormalModel
from isnipy.sensitivity.facts import OWN_SCALE


@dataclass(frozen=True, eq=False)
class Fitted:
    """An outcome model under MAR, with the slopes of its estimates for each column of A."""

    description: str
    model: NormalModel | LogisticMixedModel
    fit: MarFit
    covariance: Array
    slopes: Array
    remarks: tuple[str, ...] = ()
    nodes: int = 0


def analyse(
    call: str,
    source: Source,
    panel: Panel,
    fit_outcome: Callable[[Array], Fitted],
    predprobobs: Any,
    misni: bool,
    compat: str | None = None,
) -> IsniResult:
    """Weigh the missing rows, fit the outcome with `fit_outcome`, and assemble the result."""
    outcome, weights, effects = panel.outcome, panel.sample.weights, len(panel.X.names)
    if predprobobs is None:
        transitions, A = fit_missingness(source, panel.S, panel.statuses, weights)
    else:
        transitions, A = None, supplied_weights(source, panel, predprobobs, misni)
    fitted = fit_outcome(A)
    model, fit = fitted.model, fitted.fit
    checks.warn_of_separation(source, fit, effects)
    checks.warn_of_boundary(source, fit, effects)

    normal = isinstance(model, NormalModel)
    nonignorable: Any = "isniglmmbin gives the slope only. Use the linear tipping points."
    if compat:
        nonignorable = checks.NOT_WITH_COMPAT
    elif transitions is None:
        nonignorable = (
            "with predprobobs= the missingness model is unavailable. Fit again without it."
        )
    elif isinstance(model, NormalModel):
        nonignorable = partial(NonignorableModel, NormalOutcome, model, fit.x, transitions)
    unit = outcome.sd(weights) if normal else 1.0
    roles = Roles.of(fit.names, panel.arms.lead, effects)
    table = IsniTable(roles, fit.reported.estimates, fitted.covariance, fitted.slopes, unit, misni)
    details = Details(
        model=fitted.description,
        scale=OWN_SCALE if normal else "the logit scale, within a subject",
        parameter=gamma(outcome, "gaussian" if normal else "binomial", unit),
        design=panel,
        counts=(_count_rows(panel), panel.sample.exclusions(), *fitted.remarks),
        loglik=float(fit.loglik),
        parameters=len(fit.names),
        deviance=None,
        mar=(model, fit, panel, source.frame.index, fitted.nodes),
        nonignorable=nonignorable,
    )
    return IsniResult(call, tuple(source.notes), table, details)


def _count_rows(panel: Panel) -> str:
    current, prior = panel.statuses.current, panel.statuses.prior
    observed, gaps, gone = np.bincount(current, minlength=3)
    dropouts = int(((current == st.DROPOUT) & (prior != st.DROPOUT)).sum())
    return (
        f"{counted(len(current), 'row')} of {counted(panel.subjects, 'subject')}: {observed:,} "
        f"observed, {gaps:,} missing intermittently, {gone:,} missing by dropout "
        f"({counted(dropouts, 'subject')})."
    )


def normal_model(panel: Panel, structure: Structure) -> NormalModel:
    parts = (panel.outcome.values, panel.X.values, panel.offset, panel.schedule.subject)
    return NormalModel(*parts, panel.sample.weights, structure, panel.X.names)


def _fit_normal(
    panel: Panel, structure: Structure, A: Array, description: str, *remarks: str
) -> Fitted:
    model = normal_model(panel, structure)
    fit = model.fit()
    slopes = fit.slopes(mean_gradient(model, fit.x, A))
    return Fitted(description, model, fit, fit.covariance, slopes, remarks)


def _check_repeats(panel: Panel) -> None:
    if np.bincount(panel.schedule.subject[panel.outcome.observed]).max() < 2:
        raise InputError(
            "No subject has two observed outcomes, so there is no correlation to estimate. "
            "Check id=, or use isniglm for independent rows."
        )


def fit_marginal(panel: Panel, cortype: str, heteroscedastic: bool, A: Array) -> Fitted:
    _check_repeats(panel)
    schedule, correlation = panel.schedule, CORRELATIONS[cortype]
    if not schedule.shared and (correlation.needs_positions or heteroscedastic):
        needs = f"cortype='{cortype}'" if correlation.needs_positions else "heteroscedastic=True"
        raise InputError(
            f"Subjects have times of their own, but {needs} needs a common schedule. Give the "
            "column of planned visits as time=, or use cortype='CS' or isnilmm."
        )
    visits = len(schedule.visits)
    if cortype == "UN":
        remedy = "Check id= and time=, or use cortype='TOEP' or 'AR1'."
        limits.check_limit(visits, limits.UNSTRUCTURED_VISITS, "visits for cortype='UN'", remedy)
    numbered = heteroscedastic or cortype == "UN"
    if heteroscedastic or cortype == "TOEP":
        most, remedy = limits.VISITS_WITH_OWN_PARAMETERS, "Use cortype='AR1' with one SD."
        limits.check_limit(visits, most, "visits with a parameter each", remedy)
    structure = VisitCovariance(correlation(visits), schedule.position, heteroscedastic)
    spread = "an SD for each visit" if heteroscedastic else "one SD"
    description = f"a marginal normal model with {cortype} correlation and {spread}"
    key = [f"Visits 1 to {visits} are at times {listing(schedule.visits, 30)}."] * (
        numbered and schedule.timed
    )
    return _fit_normal(panel, structure, A, description, *key)


def fit_linear_mixed(panel: Panel, A: Array) -> Fitted:
    assert panel.Z is not None
    _check_repeats(panel)
    description = f"a linear mixed model with random effects for {listing(panel.Z.names, 20)}"
    key = [f"Random effects 1 to {len(panel.Z.names)} are {listing(panel.Z.names, 20)}."]
    return _fit_normal(
        panel, RandomEffects(panel.Z.values), A, description, *key * (len(panel.Z.names) > 1)
    )


def fit_logistic_mixed(panel: Panel, nodes: int | None, A: Array) -> Fitted:
    assert panel.Z is not None
    _check_repeats(panel)
    effects = panel.Z.names
    remedy = "The cost of quadrature grows too fast beyond that; use fewer."
    limits.check_limit(len(effects), max(NODE_LADDERS), "random effects", remedy)
    limits.check_limit(
        (nodes or 1) ** len(effects), limits.QUADRATURE_NODES, "quadrature nodes", "Lower nAGQ=."
    )
    names = (*panel.X.names, *(f"Random.{name}" for name in effects))
    parts = (panel.outcome.values, panel.X.values, panel.Z.values, panel.offset)
    model = LogisticMixedModel(*parts, panel.schedule.subject, panel.sample.weights, names)
    fit, slopes, nodes = model.fit(A, nodes)
    description = f"a logistic mixed model with independent random effects for {listing(effects)}"
    remark = f"Adaptive quadrature with {counted(nodes, 'node')} for each random effect."
    return Fitted(description, model, fit, fit.covariance, slopes, (remark,), nodes)
