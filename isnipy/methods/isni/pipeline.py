"""The steps that the three longitudinal ISNI functions share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from isnipy import limits
from isnipy.arrays import Array
from isnipy.caller import Function, Option, advice, sentences
from isnipy.design import options
from isnipy.design import statuses as st
from isnipy.design.panel import Panel
from isnipy.design.source import Source
from isnipy.design.terms_of_interest import Roles
from isnipy.errors import InputError, counted, listing
from isnipy.glm_analysis.few_clusters import warn_of_few_subjects
from isnipy.methods.isni import checks, separation, unequal_variances
from isnipy.methods.isni.fitted import Details, Fitted
from isnipy.methods.isni.missingness import model_missingness
from isnipy.methods.isni.result import IsniResult
from isnipy.methods.isni.structures import Marginal
from isnipy.methods.isni.table import Errors, IsniTable
from isnipy.models.covariance import RandomEffects, Structure
from isnipy.models.logistic_mixed import NODE_COUNTS, LogisticMixedModel
from isnipy.models.normal import NormalModel
from isnipy.models.small_sample import METHODS, small_sample


def analyse(
    call: str,
    source: Source,
    panel: Panel,
    fit_outcome: Callable[[Array], Fitted],
    predprobobs: Any,
    misni: bool,
    compat: str | None = None,
) -> IsniResult:
    """Fit the models for missingness and for the outcome, check them, and assemble the result.

    `fit_outcome` takes the missing rows' weights A, which the logistic model needs to choose its
    quadrature and R's formulas need for their ISNI.
    """
    outcome, weights, effects = panel.outcome, panel.sample.weights, len(panel.X.names)
    _check_repeats(panel)
    if misni and not panel.ordered:
        raise InputError(
            f"With {Option('ordered', False)} there is only one kind of missingness.",
            advice("Leave {} out.", Option("misni")),
        )
    missingness = model_missingness(source, panel, predprobobs, misni)
    fitted = fit_outcome(missingness.A)
    model, fit, by = fitted.model, fitted.fit, panel.arms.by
    checks.warn_of_separation(source, fit, effects)
    checks.warn_of_boundary(source, fit, effects)
    if not fitted.errors.has_df:
        warn_of_few_subjects(source, panel, model.total_weight)
    if isinstance(model, NormalModel):
        unequal_variances.check_repeated_measures(source, panel, model, fit)

    unit = 1.0 if fitted.family.discrete else outcome.sd(weights)
    roles, slopes = Roles.of(fit.names, panel.arms, effects), fitted.slopes(missingness.A, by)
    levels = by.factor.levels if by else ()
    table = IsniTable(roles, fit.reported.estimates, fitted.errors, slopes, unit, misni, levels)
    table = separation.allowing_for_separation(table, fit)
    no_curve = separation.why_no_curve(fit, panel.X, panel.arms)
    if compat:
        no_curve = checks.no_curve_with_compat()
    elif predprobobs is not None:
        no_curve = sentences(
            [
                "it needs the model for missingness, and probabilities were given in its place.",
                advice("Fit again without {}.", Option("predprobobs")),
            ]
        )
    restricted = isinstance(model, NormalModel) and model.restricted
    details = Details(
        design=panel,
        fitted=fitted,
        missingness=missingness,
        index=source.frame.index,
        counts=(_count_rows(panel), panel.sample.exclusions()),
        loglik=float(fit.loglik),
        parameters=len(fit.names) - effects if restricted else len(fit.names),
        observations=model.total_weight if restricted else weights[outcome.observed].sum(),
        no_curve=no_curve,
    )
    return IsniResult(call, tuple(source.notes), table, details)


def _count_rows(panel: Panel) -> str:
    current, prior = panel.statuses.current, panel.statuses.prior
    observed, gaps, gone = np.bincount(current, minlength=3)
    if not panel.ordered:
        rows = f"{counted(len(current), 'row')} in {counted(panel.subjects, 'cluster')}"
        return f"{rows}: {observed:,} observed, {gone:,} missing ({gone / len(current):.1%})."
    dropouts = int(((current == st.DROPOUT) & (prior != st.DROPOUT)).sum())
    return (
        f"{counted(len(current), 'row')} of {counted(panel.subjects, 'subject')}: {observed:,} "
        f"observed, {gaps:,} missing intermittently, {gone:,} missing by dropout "
        f"({counted(dropouts, 'subject')})."
    )


def _check_repeats(panel: Panel) -> None:
    if np.bincount(panel.schedule.subject[panel.outcome.observed]).max() < 2:
        raise InputError(
            "No subject has two observed outcomes, so there is no correlation to estimate.",
            advice("Check {}.", Option("id")),
            advice("For independent rows, use {}.", Function("isniglm")),
        )


@dataclass(frozen=True)
class Inference:
    """How a normal model is fitted, and where its degrees of freedom come from."""

    reml: bool = False
    df: str | None = None

    @classmethod
    def read(cls, reml: Any, df: Any) -> "Inference":
        reml = options.switch(reml, "reml")
        if df is not None:
            df = options.choice(df, "df", METHODS)
        if df and df != "satterthwaite" and not reml:
            raise InputError(
                f"{Option('df', df)} is defined only for REML.",
                advice("Add {}, or use {}.", Option("reml", True), Option("df", "satterthwaite")),
            )
        return cls(reml, df)

    def __str__(self) -> str:
        fitted = "REML" if self.reml else "maximum likelihood"
        return f"{fitted}, with {METHODS[self.df] if self.df else 'normal intervals'}"


PLAIN = Inference()


def normal_model(panel: Panel, structure: Structure, reml: bool = False) -> NormalModel:
    parts = (panel.outcome.values, panel.X.values, panel.offset, panel.schedule.subject)
    return NormalModel(*parts, panel.sample.weights, structure, panel.X.names, reml)


def _fit_normal(
    panel: Panel, structure: Structure, inference: Inference, description: str, *remarks: str
) -> Fitted:
    model = normal_model(panel, structure, inference.reml)
    fit = model.fit()
    if inference == PLAIN:
        return Fitted(description, model, fit, Errors(fit.covariance), remarks)
    errors = Errors(fit.covariance, small_sample(model, fit, inference.df), adjusted=True)
    remarks = (f"Fitted by {inference}.", *remarks)
    return Fitted(f"{description}, fitted by {inference}", model, fit, errors, remarks)


def fit_marginal(panel: Panel, marginal: Marginal, inference: Inference, A: Array) -> Fitted:
    structure = marginal.structure(panel)
    return _fit_normal(panel, structure, inference, str(marginal), marginal.key(panel.schedule))


def fit_linear_mixed(panel: Panel, inference: Inference, A: Array) -> Fitted:
    assert panel.Z is not None
    names = panel.Z.names
    description = f"a linear mixed model with random effects for {listing(names, 20)}"
    key = ""
    if len(names) > 1:
        key = f"Random effects 1 to {len(names)} are {listing(names, 20)}."
    return _fit_normal(panel, RandomEffects(panel.Z.values), inference, description, key)


def fit_logistic_mixed(panel: Panel, nodes: int | None, A: Array) -> Fitted:
    assert panel.Z is not None
    effects = panel.Z.names
    remedy = "Use fewer, since numerical integration over more would take too long."
    limits.check_limit(len(effects), max(NODE_COUNTS), "random effects", remedy)
    limits.check_limit(
        (nodes or 1) ** len(effects),
        limits.QUADRATURE_NODES,
        "quadrature nodes",
        advice("Lower {}.", Option("nAGQ")),
    )
    names = (*panel.X.names, *(f"Random.{name}" for name in effects))
    parts = (panel.outcome.values, panel.X.values, panel.Z.values, panel.offset)
    model = LogisticMixedModel(*parts, panel.schedule.subject, panel.sample.weights, names)
    fit = model.fit(A, nodes)
    description = f"a logistic mixed model with independent random effects for {listing(effects)}"
    remark = f"Adaptive quadrature with {counted(model.nodes, 'node')} for each random effect."
    return Fitted(description, model, fit, Errors(fit.covariance), (remark,))
