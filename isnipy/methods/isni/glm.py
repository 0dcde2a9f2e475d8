"""ISNI for a generalised linear model of independent outcomes."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from isnipy.arrays import Array, row_codes
from isnipy.caller import Function, Option, advice
from isnipy.design.regression import Regression, is_proportion
from isnipy.design.source import Source
from isnipy.design.terms_of_interest import Roles
from isnipy.errors import InputError, counted, listing
from isnipy.formula import values
from isnipy.glm_analysis.errors import covariance
from isnipy.glm_analysis.family import outcome_in_range
from isnipy.glm_analysis.few_clusters import warn_of_few_clusters
from isnipy.glm_analysis.overdispersion import warn_of_overdispersion
from isnipy.methods.isni import checks, separation, unequal_variances
from isnipy.methods.isni.fitted import Details, Fitted
from isnipy.methods.isni.missingness import model_missingness
from isnipy.methods.isni.result import IsniResult
from isnipy.methods.isni.table import Errors, IsniTable
from isnipy.models.estimates import MarFit
from isnipy.models.families import Family
from isnipy.models.glm import Glm

# Whole-number weights look like sampling weights if their median is large, the rows are many, and
# the data are not a contingency table.
_LARGE_FREQUENCY = 20
_SMALL_TABLE = 50  # rows
_MOST_REPEATS = 20  # a table repeats each cell for the levels of variables that are not modelled


def analyse(
    call: str, source: Source, design: Regression, family: Family, start: Any, compat: str | None
) -> IsniResult:
    """Fit the models for the outcome and for missingness, check them, and assemble the result."""
    outcome, frequencies, names = design.outcome, design.sample.weights, design.X.names
    binomial, weighted = family.name == "binomial", "weights" in source.named
    # A survey's weights times its proportions need not be whole counts, as under a quasi family.
    sampled = binomial and design.survey and not weighted
    checked_as = replace(family, quasi=True) if sampled else family
    outcome_in_range(source, outcome, design.sample, checked_as)
    if weighted and not design.survey and not (binomial and is_proportion(outcome)):
        _warn_of_survey_weights(source, design)
    missingness, by = model_missingness(source, design), design.arms.by
    model = Glm(outcome.values, design.X.values, design.offset, frequencies, family, names)
    fit = model.fit(_read_start(start, names))
    checks.warn_of_separation(source, fit)
    in_range = _check_predicted_means(source, design, model, fit)

    fitted = _with_errors(design, model, fit)
    warn_of_overdispersion(source, design, model, fit, with_isni=True)
    if design.survey:
        warn_of_few_clusters(source, design, model, fit)
    elif family.name == "gaussian":
        unequal_variances.check_independent_rows(source, design, model, fit)

    unit = 1.0 if family.discrete else outcome.sd(frequencies)
    deviance = model.deviance(fit.x)  # R's log-likelihood takes the dispersion from it
    loglik = fit.loglik if family.discrete else model.loglik(fit.x, deviance / model.total_weight)
    no_curve = separation.why_no_curve(fit, design.X, design.arms)
    if not in_range or (fit.infinite and not family.discrete):
        no_curve = "see the warning that the fit gave."
    if _has_free_variance(design, family):
        no_curve = f"quasi{family.name} has no likelihood. Use the linear tipping points."
    if family.quasi or design.survey:
        loglik = np.nan
    if compat:
        from isnipy.methods.isni.compat import glm_as_in_r

        fitted, unit, loglik = glm_as_in_r(source, fitted, loglik, missingness.A, compat)
        no_curve = checks.no_curve_with_compat()
    roles, slopes = Roles.of(names, design.arms), fitted.slopes(missingness.A, by)
    levels = by.factor.levels if by else ()
    table = IsniTable(roles, fit.reported.estimates, fitted.errors, slopes, unit, levels=levels)
    table = separation.allowing_for_separation(table, fit)
    details = Details(
        design=design,
        fitted=fitted,
        missingness=missingness,
        index=source.frame.index,
        counts=(_count_rows(design, bool(design.provenance.weights)), design.sample.exclusions()),
        loglik=float(loglik),
        parameters=len(names) + (not family.discrete),
        observations=model.total_weight,
        deviance=deviance,
        no_curve=no_curve,
    )
    return IsniResult(call, tuple(source.notes), table, details)


def _warn_of_survey_weights(source: Source, design: Regression) -> None:
    """Warn of many rows with large whole weights. `Source.weights` warns of fractional ones."""
    weights = design.sample.weights
    large = len(weights) > _SMALL_TABLE and np.median(weights) > _LARGE_FREQUENCY
    if large and np.allclose(weights, weights.round(), rtol=0, atol=1e-6) and not _is_table(design):
        source.warn(
            "weights",
            f"{Option('weights')} count as frequencies, so these {len(weights):,} rows stand for "
            f"{weights.sum():,.0f} observations. If they are sampling weights, standard errors "
            "and c are far too small.",
            advice(
                "In that case give {} {} instead.", Function("isniglm"), Option("sampling_weights")
            ),
        )


def _is_table(design: Regression) -> bool:
    """Whether the rows fill the cross-classification of their variables about evenly."""
    columns = [values.take(x, design.sample.rows) for x in design.X.recipe.columns.values()]
    columns = [x for x in (*columns, design.outcome.values) if not isinstance(x, values.Basis)]
    codes = [values.as_factor(column).codes + 1 for column in columns]
    repeats = int(np.bincount(row_codes(np.column_stack(codes))[1]).max())
    cells = math.prod(len(np.unique(own)) for own in codes)
    return repeats <= _MOST_REPEATS and repeats * cells < 2 * len(codes[0])


def _with_errors(design: Regression, model: Glm, fit: MarFit) -> Fitted:
    """The fit with its standard errors: model-based, or by linearisation under a survey design."""
    family, survey, dispersion = model.family, design.survey, model.printed_dispersion(fit.x)
    excess, remarks = _has_free_variance(design, family), []
    if excess or (family.quasi and survey is None):
        remarks.append(f"Pearson's dispersion is {dispersion:.4g}.")
    errors = Errors(covariance(model, fit, survey, dispersion), adjusted=family.quasi)
    if survey is not None:
        errors = replace(errors, df=survey.df, adjusted=True)
        remarks.append(f"Standard errors are by linearisation, over {survey.description}.")
    factor = dispersion if excess else 1.0
    return Fitted(family.description, model, fit, errors, tuple(remarks), overdispersion=factor)


def _has_free_variance(design: Regression, family: Family) -> bool:
    """Whether the dispersion multiplies the variance of a missing value, and so ISNI.

    It cannot for a single trial, whose variance its mean fixes. A proportion with weights stands
    for that many trials, but one without is a single measurement, such as a share of time.
    """
    if family.name == "binomial":
        return family.quasi and is_proportion(design.outcome) and not design.provenance.weights
    return family.quasi


def _read_start(start: Any, names: tuple[str, ...]) -> Array | None:
    if start is None:
        return None
    try:
        given = np.atleast_1d(np.asarray(start, dtype=float))
    except (TypeError, ValueError):
        given = np.empty(0)
    if given.shape != (len(names),) or not np.isfinite(given).all():
        raise InputError(
            f"{Option('start')} takes {counted(len(names), 'number')}, for {listing(names, 8)}."
        )
    return given


def _check_predicted_means(source: Source, design: Regression, model: Glm, fit: MarFit) -> bool:
    """Whether the fit gives every missing row a mean that the family allows."""
    impossible = np.isnan(model.mean(fit.x)[0])
    if impossible.any():
        problem = (
            f"With the {model.family.link} link, the fit predicts a mean outside the range of the "
            f"{model.family.name} family in {source.name_rows(design.sample.rows[impossible])} "
            "whose outcome is missing"
        )
        if model.family.link == "1/mu^2":
            raise InputError(f"{problem}.", "Choose a link that keeps it in range, such as log.")
        source.warn(
            "link-range",
            f"{problem}. ISNI extrapolates the link there.",
            "A log or logit link is safer.",
        )
    return not impossible.any()


def _count_rows(design: Regression, weighted: bool) -> str:
    observed, weights = design.outcome.observed, design.sample.weights
    share = f"{weights[~observed].sum() / weights.sum():.1%}"
    if weighted:
        share += " by weight"
    return (
        f"{counted(len(observed), 'row')}: {observed.sum():,} observed, "
        f"{(~observed).sum():,} missing ({share})."
    )
