"""ISNI for a generalised linear model of independent outcomes."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from isnipy.arrays import Array
from isnipy.design.patterns import count_patterns
from isnipy.design.regression import Regression, regression_design
from isnipy.design.source import Source
from isnipy.display.call import write_call
from isnipy.errors import InputError, counted, listing
from isnipy.formula.parser import parse_formula
from isnipy.isni import checks, deferred
from isnipy.isni.family import read_family
from isnipy.isni.result import IsniResult
from isnipy.isni.table import Facts, IsniTable, Wording, criteria
from isnipy.models.estimates import MarFit
from isnipy.models.glm import Glm
from isnipy.models.transitions import fit_transitions
from isnipy.replicates import single_threaded
from isnipy.results import OWN_SCALE


@single_threaded
def isniglm(
    formula: str,
    family: Any = "gaussian",
    data: Any = None,
    weights: Any = None,
    subset: Any = None,
    start: Any = None,
    offset: Any = None,
    *,
    time: None = None,
    compat: str | None = None,
    context: Mapping[str, Any] | None = None,
) -> IsniResult:
    """Local sensitivity of a generalised linear model to nonignorably missing outcomes.

    Parameters
    ----------
    formula : str
        ``y ~ X``, or ``y | g ~ X | S`` with the missingness indicator g and the predictors S of
        a logistic model for missingness. S defaults to X.
    family : str or statsmodels family
        gaussian, binomial, poisson, Gamma or inverse.gaussian, with any link that R gives it, as
        in ``"Gamma(link='log')"``.
    data : DataFrame
        All rows, those with a missing outcome included.
    weights : str or array, optional
        Frequencies, in both models. For a binomial proportion, the numbers of trials.
    subset : str or array, optional
        A condition, such as ``"age >= 18"``.
    start : list of float, optional
        Starting values of the outcome model's coefficients.
    offset : str or array, optional
        A known part of the linear predictor, added to any ``offset()`` in the formula.
    time : None
        Rows are independent here. For repeated measures, use `isnimgm` or `isniglmmbin`.
    compat : str, optional
        ``"isni-1.3"`` or ``"isni-0.2"`` gives the numbers of that release of R's isni, in place
        of the exact derivative.
    context : dict, optional
        Values and functions that the formula and the other expressions may use.

    Returns
    -------
    IsniResult

    References
    ----------
    Troxel, Ma and Heitjan (2004). An index of local sensitivity to nonignorability.
    *Statistica Sinica* 14, 1221-1237.

    Examples
    --------
    >>> from isnipy import datasets, isniglm
    >>> fit = isniglm("sexact ~ gender*faculty", family="binomial", data=datasets.load("sos"))
    >>> fit.isni.round(4).tolist()
    [0.4101, -0.039, -0.1699, 0.0275]
    """
    call = write_call(isniglm, locals())
    if time is not None:
        raise InputError(
            "isniglm takes rows as independent. For time=, use isnimgm or isniglmmbin."
        )
    parsed, family, compat = parse_formula(formula), read_family(family), checks.release(compat)
    source = Source(data, context)
    design = regression_design(
        source,
        parsed,
        subset=subset,
        weights=weights,
        offset=offset,
        categories=family.name == "binomial",
    )
    outcome, frequencies, names = design.outcome, design.sample.weights, design.X.names
    checks.outcome_in_range(source, outcome, design.sample, family)
    model = Glm(outcome.values, design.X.values, design.offset, frequencies, family, names)
    fit = model.fit(_read_start(start, names))
    checks.warn_of_separation(source, fit)
    in_range = _check_predicted_means(source, design, model, fit)

    status = (~outcome.observed).astype(np.intp)
    transitions = fit_transitions(design.S.values, status, 0 * status, frequencies)
    A = transitions.probabilities[:, :1]
    unit = 1.0 if family.discrete else outcome.sd(frequencies)
    covariance = model.printed_covariance(fit, _printed_dispersion(model, fit))
    slopes, effects = fit.slopes(model.mean_gradient(fit.x, A)), np.ones(len(names), dtype=bool)
    table = IsniTable(names, fit.reported.estimates, covariance, slopes, effects, unit)

    deviance = model.deviance(fit.x)  # R's log-likelihood takes the dispersion from it
    loglik = model.loglik(fit.x, deviance / model.total_weight)
    selection: Any = partial(deferred.glm_selection, model, fit, transitions)
    if not in_range or np.isnan(table.estimates).any():
        selection = "see the warning that the fit gave."
    if compat:
        from isnipy.isni.compat import glm_as_in_r

        table, loglik = glm_as_in_r(source, table, loglik, model, fit, A, compat)
        selection = checks.NOT_WITH_COMPAT
    missing, total = int(status.sum()), len(status)
    facts = Facts(
        model=f"a {family.name} generalised linear model with the {family.link} link",
        scale=OWN_SCALE if family.link == "identity" else f"the {family.link} scale",
        wording=Wording.of(outcome, family.name, table.unit),
        counts=(_count_rows(design, weights is not None), design.sample.exclusions()),
        missing=missing,
        total=total,
        **criteria(loglik, len(names) + (not family.discrete), model.total_weight),
        deviance=deviance,
        notes=tuple(source.notes),
        mar=partial(deferred.statsmodels_fit, model, fit, design, source.frame.index),
        patterns=partial(
            count_patterns, outcome.observed[:, None], [outcome.label], None, frequencies
        ),
        selection=selection,
    )
    return IsniResult(call, table, facts)


def _read_start(start: Any, names: tuple[str, ...]) -> Array | None:
    if start is None:
        return None
    try:
        values = np.atleast_1d(np.asarray(start, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise InputError(f"start= takes {counted(len(names), 'number')}, for {listing(names, 8)}.")
    return values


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
            raise InputError(f"{problem}. Choose a link that cannot, such as log.")
        source.warn(f"{problem}. ISNI extrapolates the link there; a log or logit link is safer.")
    return not impossible.any()


def _printed_dispersion(model: Glm, fit: MarFit) -> float:
    """R prints errors from the ML variance for gaussian, and else from ``summary.glm``."""
    if model.family.name in ("Gamma", "inverse.gaussian"):
        return model.pearson_dispersion(fit.x, model.total_weight)
    return model.dispersion(fit.x)


def _count_rows(design: Regression, weighted: bool) -> str:
    observed, weights = design.outcome.observed, design.sample.weights
    share = f"{weights[~observed].sum() / weights.sum():.1%}{' by weight' * weighted}"
    return (
        f"{counted(len(observed), 'row')}: {observed.sum():,} observed, "
        f"{(~observed).sum():,} missing ({share})."
    )
