"""The ISNI functions, and `tmdm`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from isnipy.caller import Function, Option, advice
from isnipy.design import options
from isnipy.design.panel import panel_design
from isnipy.design.regression import regression_design
from isnipy.design.source import Source
from isnipy.display.call import write_call
from isnipy.errors import InputError, listing, public
from isnipy.formula.parser import parse_formula
from isnipy.glm_analysis.family import read_family
from isnipy.methods.isni import checks, glm, pipeline
from isnipy.methods.isni.imputed import pool_if_imputed
from isnipy.methods.isni.missingness import with_probabilities
from isnipy.methods.isni.result import IsniResult
from isnipy.methods.isni.structures import CORTYPES, Marginal
from isnipy.methods.isni.table import DEFAULT_LEVEL
from isnipy.parallel import single_threaded

_MOST_NODES = 200


@public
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
    by: Any = None,
    sampling_weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    time: None = None,
    compat: str | None = None,
    context: Mapping[str, Any] | None = None,
    level: float = DEFAULT_LEVEL,
    term: str | None = None,
    imputation: str | None = None,
) -> IsniResult:
    """Local sensitivity of a generalised linear model to nonignorably missing outcomes.

    Parameters
    ----------
    formula : str
        ``y ~ X``, or ``y | g ~ X | S`` with the missingness indicator g and the predictors S of
        a logistic model for missingness. S defaults to X.
    family : str or statsmodels family
        gaussian, binomial, quasibinomial, poisson, quasipoisson, Gamma or inverse.gaussian, with
        any link that R gives it, as in ``"Gamma(link='log')"``.
    data : DataFrame or list of DataFrame
        All rows, those with a missing outcome included. A list holds imputations of the predictors.
    weights : str or array, optional
        Frequencies, in both models. For a binomial proportion, the numbers of trials.
    subset : str or array, optional
        A condition, such as ``"age >= 18"``.
    start : list of float, optional
        Starting values of the outcome model's coefficients.
    offset : str or array, optional
        A known part of the linear predictor, added to any ``offset()`` in the formula.
    by : str or array, optional
        A column with 2 to 20 levels, usually the arm. Each level has a γ₁ of its own, and
        sensitivity is judged by `IsniResult.c_apart`.
    sampling_weights, cluster, strata : str or array, optional
        A survey's design. With any of them, standard errors are by linearisation and intervals are
        t. `cluster` alone gives cluster-robust errors.
    time : None
        Rows are independent here. For repeated measures, use `isnimgm` or `isniglmmbin`.
    compat : str, optional
        ``"isni-1.3"`` or ``"isni-0.2"`` gives the numbers of that release of R's isni, in place
        of the exact derivative.
    context : dict, optional
        Values and functions that the formula and the other expressions may use.
    level : float
        The confidence level of the intervals, curves and tipping points.
    term : str, optional
        The term or variable of interest, such as the exposure. The finding, plots and reports are
        about it. By default it is the formula's first factor or two-valued variable.
    imputation : str, optional
        The column that numbers the imputations in a long file, such as mice's ``".imp"``.
        Imputation 0 is the original data. The analyses of the others are pooled, as they are if
        `data` is a list of frames.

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
    if (pooled := pool_if_imputed(isniglm, locals())) is not None:
        return pooled
    call = write_call(isniglm, locals())
    level = options.probability(level, "level")
    if time is not None:
        raise InputError(
            "isniglm takes rows as independent.",
            advice(
                "For repeated measures use {} or {}.", Function("isnimgm"), Function("isniglmmbin")
            ),
        )
    beyond_r = {
        "by": by,
        "sampling_weights": sampling_weights,
        "cluster": cluster,
        "strata": strata,
    }
    parsed, family = parse_formula(formula), read_family(family)
    compat = checks.release(compat, **beyond_r)
    source = Source(data, context, term)
    rows = {
        "subset": subset,
        "weights": weights,
        "offset": offset,
        "gaps": bool(compat),
        **beyond_r,
    }
    design = regression_design(source, parsed, categories=family.name == "binomial", **rows)
    return replace(glm.analyse(call, source, design, family, start, compat), level=level)


@public
@single_threaded
def isnimgm(
    formula: str,
    data: Any = None,
    cortype: str = "CS",
    id: Any = None,
    subset: Any = None,
    weights: Any = None,
    predprobobs: Any = None,
    misni: bool = False,
    *,
    time: Any = None,
    by: Any = None,
    heteroscedastic: bool = False,
    covariance_by: Any = None,
    reml: bool = False,
    df: str | None = None,
    ordered: bool = True,
    compat: str | None = None,
    context: Mapping[str, Any] | None = None,
    level: float = DEFAULT_LEVEL,
    term: str | None = None,
    imputation: str | None = None,
) -> IsniResult:
    """Local sensitivity of a marginal normal model to nonignorable dropout and missed visits.

    Parameters
    ----------
    formula : str
        ``y ~ X``, or ``y | g + gp ~ X | S`` with the current and previous missingness status and
        the predictors S of the missingness model. S defaults to X. Statuses that are not given
        are derived, and S may use ``yp_``, the latest earlier observed outcome.
    data : DataFrame
        One row for each subject and planned visit; see `complete_visits`.
    cortype : {"CS", "AR1", "TOEP", "UN", "ANTE", "POW", "EXP"}
        The correlation between visits: one for all pairs; a power of the lag; one for each lag;
        one for each pair; the product of those of consecutive visits; or falling with the distance
        in `time`, as a power or with a range.
    id : str or array
        The subject.
    subset : str or array, optional
        A condition, such as ``"g != 'I'"``.
    weights : str or array, optional
        Frequencies of subjects, constant within each.
    predprobobs : str, array or DataFrame, optional
        Probabilities of being observed, or the result of `tmdm`, in place of the built-in
        first-order transitional model.
    misni : bool
        Report MISNI: the largest change when each kind of missingness has a γ₁ of its own.
    time : str or array, optional
        The planned visit. Without it, each subject's rows must be in visit order.
    by : str or array, optional
        A column with 2 to 20 levels, usually the arm, constant within a subject.
        Each level has a γ₁ of its own, and sensitivity is judged by `IsniResult.c_apart`.
    heteroscedastic : bool
        Give each visit its own SD. With ``cortype="UN"`` this is the usual MMRM.
    covariance_by : str or array, optional
        Give each level of this column, constant within a subject, its own covariance parameters.
    reml : bool
        Fit by restricted maximum likelihood.
    df : str, optional
        t intervals for fixed effects: ``"satterthwaite"``; or, with `reml`, ``"kenward-roger"``
        (as in SAS), ``"kenward-roger-linear"`` or ``"kenward-roger-expected"`` (as in pbkrtest).
    ordered : bool
        False for clusters whose rows have no order, such as pupils in schools. Each row then goes
        missing by a logistic regression on S of its own, as in `isniglm`.
    compat : str, optional
        ``"isni-1.3"`` or ``"isni-0.2"`` gives the numbers of that release of R's isni, in place
        of the exact derivative.
    context : dict, optional
        Values and functions that the formula and the other expressions may use.
    level : float
        The confidence level of the intervals, curves and tipping points.
    term, imputation : str, optional
        As for `isniglm`.

    Returns
    -------
    IsniResult

    References
    ----------
    Xie, Gao, Xing, Heitjan, Hedeker and Yuan (2018). Measuring the impact of nonignorable
    missingness using the R package isni.

    Examples
    --------
    >>> from isnipy import datasets, isnimgm
    >>> btheb = datasets.load("btheb")
    >>> model = "bdi ~ bdi_pre + treatment + factor(month)"
    >>> fit = isnimgm(model, btheb, cortype="AR1", id="id", time="month")
    >>> fit.c[["treatmentBtheB", "factor(month)5"]].round(1).tolist()
    [8.4, 0.8]
    """
    if (pooled := pool_if_imputed(isnimgm, locals())) is not None:
        return pooled
    call = write_call(isnimgm, locals())
    level = options.probability(level, "level")
    parsed, cortype = parse_formula(formula), options.choice(cortype, "cortype", CORTYPES)
    misni, inference = options.switch(misni, "misni"), pipeline.Inference.read(reml, df)
    ordered = options.switch(ordered, "ordered")
    compat = checks.release(compat, ordered, by=by, covariance_by=covariance_by, **vars(inference))
    heteroscedastic = options.switch(heteroscedastic, "heteroscedastic")
    source = Source(data, context, term)
    rows = {"id": id, "time": time, "subset": subset, "weights": weights, "by": by}
    panel = panel_design(source, parsed, ordered=ordered, carry=not compat, **rows)
    marginal = Marginal.read(source, panel, cortype, heteroscedastic, time, covariance_by)
    fit = partial(pipeline.fit_marginal, panel, marginal, inference)
    if compat:
        from isnipy.methods.isni.compat import marginal_as_in_r

        fit = partial(marginal_as_in_r, source, panel, marginal, compat)
    result = pipeline.analyse(call, source, panel, fit, predprobobs, misni, compat)
    return replace(result, level=level)


@public
@single_threaded
def isnilmm(
    formula: str,
    data: Any = None,
    random: str | None = None,
    id: Any = None,
    weights: Any = None,
    subset: Any = None,
    predprobobs: Any = None,
    misni: bool = False,
    *,
    time: Any = None,
    by: Any = None,
    reml: bool = False,
    df: str | None = None,
    ordered: bool = True,
    compat: str | None = None,
    context: Mapping[str, Any] | None = None,
    level: float = DEFAULT_LEVEL,
    term: str | None = None,
    imputation: str | None = None,
) -> IsniResult:
    """Local sensitivity of a linear mixed model to nonignorable dropout and missed visits.

    Parameters
    ----------
    formula, data, id, weights, subset, predprobobs, misni, by, reml, df, ordered, compat, context
        As for `isnimgm`.
    level : float
        The confidence level.
    random : str
        The random effects of a subject, such as ``"~ 1 + time"``. They are correlated.
    time : str or array, optional
        What orders a subject's rows. Subjects may have times of their own.
    term, imputation : str, optional
        As for `isniglm`.

    Returns
    -------
    IsniResult
        Its `mar` is statsmodels' ``MixedLMResults``.

    Examples
    --------
    >>> from isnipy import datasets, isnilmm
    >>> milk = datasets.load("milk")
    >>> fit = isnilmm("protein ~ diet + week", milk, random="~ 1 + week", id="cow")
    >>> list(fit.coef.index[-4:])
    ['sigmav1', 'sigmav2', 'rho12', 'sigmae']
    """
    if (pooled := pool_if_imputed(isnilmm, locals())) is not None:
        return pooled
    call = write_call(isnilmm, locals())
    level = options.probability(level, "level")
    parsed, misni = parse_formula(formula), options.switch(misni, "misni")
    inference, ordered = pipeline.Inference.read(reml, df), options.switch(ordered, "ordered")
    compat = checks.release(compat, ordered, by=by, **vars(inference))
    source = Source(data, context, term)
    rows = {"id": id, "time": time, "subset": subset, "weights": weights, "by": by}
    panel = panel_design(
        source, parsed, random=_needed(random), ordered=ordered, carry=not compat, **rows
    )
    fit = partial(pipeline.fit_linear_mixed, panel, inference)
    if compat:
        from isnipy.methods.isni.compat import mixed_as_in_r

        fit = partial(mixed_as_in_r, source, panel, compat)
    result = pipeline.analyse(call, source, panel, fit, predprobobs, misni, compat)
    return replace(result, level=level)


@public
@single_threaded
def isniglmmbin(
    formula: str,
    data: Any = None,
    random: str | None = None,
    id: Any = None,
    weights: Any = None,
    subset: Any = None,
    predprobobs: Any = None,
    misni: bool = False,
    nAGQ: int | None = None,
    method: int = 1,
    *,
    time: Any = None,
    by: Any = None,
    ordered: bool = True,
    context: Mapping[str, Any] | None = None,
    level: float = DEFAULT_LEVEL,
    term: str | None = None,
    imputation: str | None = None,
) -> IsniResult:
    """Local sensitivity of a logistic mixed model to nonignorable dropout and missed visits.

    Parameters
    ----------
    formula, data, id, weights, subset, predprobobs, misni, time, by, ordered, context, level
        As for `isnilmm`. The outcome is 0 and 1, or two categories with the event second.
    random : str
        Up to three random effects, such as ``"~ 1 + time"``. They are independent, as in R.
    nAGQ : int, optional
        Nodes of adaptive Gauss-Hermite quadrature for each random effect; 1 is Laplace's
        approximation. By default nodes are added until the table is stable.
    method : {1, 2}
        Accepted so that R's calls run. Both give the same exact derivative.
    term, imputation : str, optional
        As for `isniglm`.

    Returns
    -------
    IsniResult

    Examples
    --------
    >>> from isnipy import datasets, isniglmmbin
    >>> toenail = datasets.load("toenail")
    >>> fit = isniglmmbin("outcome ~ treatment*month_planned", toenail, random="~ 1", id="id")
    >>> round(float(fit.coef["Random.(Intercept)"]), 2), bool((fit.c > 1).all())
    (4.02, True)
    """
    if (pooled := pool_if_imputed(isniglmmbin, locals())) is not None:
        return pooled
    call = write_call(isniglmmbin, locals())
    level = options.probability(level, "level")
    parsed, misni = parse_formula(formula), options.switch(misni, "misni")
    nodes = None if nAGQ is None else options.whole_number(nAGQ, "nAGQ", 1, _MOST_NODES)
    options.whole_number(method, "method", 1, 2)
    source = Source(data, context, term)
    rows = {"id": id, "time": time, "subset": subset, "weights": weights, "by": by}
    rows["ordered"] = options.switch(ordered, "ordered")
    panel = panel_design(source, parsed, random=_needed(random), categories=True, **rows)
    outcome = panel.outcome
    if (found := np.unique(outcome.values[outcome.observed])).tolist() != [0, 1]:
        raise InputError(
            f"{outcome.label} must have the two values 0 and 1, or two categories, but has "
            f"{listing(f'{value:g}' for value in found)}.",
            advice("For a continuous outcome, use {}.", Function("isnilmm")),
        )
    fit = partial(pipeline.fit_logistic_mixed, panel, nodes)
    return replace(pipeline.analyse(call, source, panel, fit, predprobobs, misni), level=level)


@public
def tmdm(
    formula: str,
    data: Any = None,
    weights: Any = None,
    subset: Any = None,
    *,
    order: int | str = 1,
    id: Any = None,
    time: Any = None,
    context: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Fit the transitional model for missingness under MAR.

    One multinomial logit is fitted for each history of statuses, over the statuses that follow it.

    Parameters
    ----------
    formula : str
        ``g + gp ~ S``, with the current and previous status as `definemissingstatus` gives them.
        A model's whole formula, ``y | g + gp ~ X | S``, serves too.
    data : DataFrame
    weights : str or array, optional
        Frequencies.
    subset : str or array, optional
        The rows to model.
    order : int or "full"
        How many earlier statuses make up the history.
    id, time : str or array, optional
        Subjects and visits, for an order above 1. Without them each subject's rows must be
        together and in order, starting from the previous status U.
    context : dict, optional
        Values and functions that the formula may use.

    Returns
    -------
    DataFrame
        A copy of `data` with ``obsprob_``, the fitted probability of being observed, and the
        weights ``A10_``, ``A20_`` and ``A11_``; all are NaN in rows that were left out. Pass it
        to an ISNI function as ``predprobobs``.

    Examples
    --------
    >>> from isnipy import datasets, definemissingstatus, isnimgm, tmdm
    >>> btheb = definemissingstatus(datasets.load("btheb"), "id", "month", "bdi")
    >>> fitted = tmdm("g_ + gp_ ~ treatment + yp_", btheb, order="full")
    >>> fit = isnimgm("bdi ~ bdi_pre + treatment", btheb, id="id", predprobobs=fitted, misni=True)
    >>> fit.isnivec.shape
    (5, 3)
    """
    parsed = parse_formula(formula)
    full = isinstance(order, str) and options.choice(order, "order", ("full",))
    depth = None if full else options.whole_number(order, "order", 1)
    return with_probabilities(Source(data, context), parsed, weights, subset, depth, id, time)


def _needed(random: str | None) -> str:
    if random is None:
        raise InputError(
            f"{Option('random')} is needed: '~ 1' for a random intercept, '~ 1 + time' for a slope."
        )
    return random
