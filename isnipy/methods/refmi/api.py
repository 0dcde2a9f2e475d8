"""`refmi`: reference-based and delta-adjusted imputation for a randomised trial."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from isnipy import parallel
from isnipy.design import options
from isnipy.design.source import Source
from isnipy.display.call import write_call
from isnipy.errors import InputError, public
from isnipy.formula.parser import parse_formula
from isnipy.methods.refmi.delta_adjustment import Shifts
from isnipy.methods.refmi.events import read_events, read_strategies
from isnipy.methods.refmi.result import RefmiResult
from isnipy.methods.refmi.scenarios import BAYES, METHODS, Plan, analyse
from isnipy.methods.refmi.trial_arrays import read_layout
from isnipy.user_analysis import check_analysis

_IMPUTATIONS, _MOST_IMPUTATIONS = 1000, 100_000


@public
def refmi(
    formula: str,
    data: Any,
    *,
    id: str,
    time: str,
    arm: str,
    reference: Any,
    strategy: str | Sequence[str] = "JR",
    events: Any = None,
    method: str = "conditional_mean",
    covariance: str = "common",
    covariates: str | None = None,
    delta: Mapping[Any, Any] | None = None,
    cumulative: bool = False,
    analysis: Callable[[pd.DataFrame], Any] | None = None,
    m: int = _IMPUTATIONS,
    level: float = 0.95,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
    rng: parallel.Rng = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> RefmiResult:
    """Impute as if subjects who left a trial then fared as the reference arm did, or worse.

    A normal model with an unstructured covariance is fitted by REML. Missing outcomes are imputed
    from it under each strategy, and shifted by any delta. Each visit is then analysed by ANCOVA.

    Parameters
    ----------
    formula : str
        The imputation model, such as ``"y ~ base*visit + arm*visit"``. No term is added to it.
    data : DataFrame
        At most one row for each subject and visit. The rows of missed visits are added.
    id, time, arm : str
        The columns of the subject, the planned visit and the randomised arm. In the formula the
        last two are factors, even if they hold numbers.
    reference
        The arm that the others borrow from, and are compared with.
    strategy : str or list of str, default "JR"
        ``"MAR"``, ``"JR"`` (jump to reference, also ``"J2R"``), ``"CIR"`` (copy increments in
        reference), ``"CR"`` (copy reference) or ``"LMCF"`` (last mean carried forward). Each of
        a list is analysed in turn.
    events : DataFrame, optional
        A row for each subject with an event: the `id` column, the `time` column with the first
        visit affected, and optionally ``strategy``, whose gaps take `strategy`. Other subjects
        are MAR and never shifted. By default, an event follows a subject's last observation.
    method : {"conditional_mean", "anchored", "bayes"}
        The first two impute conditional means and use the jackknife. The first has frequentist
        standard errors, for a primary analysis; the second has information-anchored ones, for a
        sensitivity analysis. ``"bayes"`` is multiple imputation, which is anchored too.
    covariance : {"common", "by_arm"}
    covariates : str, optional
        The ANCOVA's terms beside the arm, such as ``"base + sex"``, or ``"1"`` for none. By
        default, the formula's other variables that are constant within subjects.
    delta : dict, optional
        For each arm to shift, one number or one a visit. It is added to the imputed values from
        the event onwards, under MAR too. Positive means higher outcomes.
    cumulative : bool, default False
        Add up the deltas from the event to each visit.
    analysis : callable, optional
        In place of the ANCOVA, a function from a long completed frame to a statsmodels result, or
        any object with ``params`` and ``bse``. It needs ``method="bayes"``.
    m : int, default 1000
        The number of Bayesian imputations.
    level : float, default 0.95
        The confidence level.
    subset, context
        As in `nnmi`. The subset is taken first.
    rng, n_jobs, progress
        As in `nnmi`. Only ``method="bayes"`` uses random numbers.

    Returns
    -------
    RefmiResult

    References
    ----------
    Carpenter, Roger and Kenward (2013) define the strategies, Wolbers et al. (2022)
    conditional-mean imputation with the jackknife, and Lu (2021) its anchored variant.

    Examples
    --------
    >>> import isnipy
    >>> result = isnipy.refmi(
    ...     "bdi ~ bdi_pre*month + treatment*month + drug + length",
    ...     isnipy.datasets.load("btheb"),
    ...     id="id", time="month", arm="treatment", reference="TAU", strategy=["MAR", "JR"],
    ... )
    >>> rows = result.tidy().query("visit == 8 and term == 'BtheB - TAU'")
    >>> rows[["strategy", "estimate", "std_error"]].round(2)
       strategy  estimate  std_error
    9       MAR     -1.01       2.16
    21       JR     -0.64       1.10
    """
    call = write_call(refmi, locals())
    names, method = read_strategies(strategy), options.choice(method, "method", METHODS)
    by_arm = options.choice(covariance, "covariance", ("common", "by_arm")) == "by_arm"
    level, m = (
        options.probability(level, "level"),
        options.whole_number(m, "m", 2, _MOST_IMPUTATIONS),
    )
    cumulative, seed = options.switch(cumulative, "cumulative"), parallel.choose_seed(rng)
    _check_combination(method, analysis, covariates, m)

    source, columns = Source(data, context), {"id": id, "time": time, "arm": arm}
    layout = read_layout(
        source,
        parse_formula(formula),
        **columns,
        reference=reference,
        covariates=covariates,
        subset=subset,
    )
    found = read_events(source, layout, events)
    shifts = Shifts.of(layout, found.affected, delta, cumulative)
    workers = {"n_jobs": n_jobs, "progress": progress}
    plan = Plan(
        layout, found, shifts, method, by_arm, m, seed if method == BAYES else None, workers
    )
    study = analyse(plan, names, analysis, source.warn)
    return RefmiResult(call, tuple(source.notes), level, plan.seed, study)


def _check_combination(method: str, analysis: Any, covariates: Any, m: int) -> None:
    check_analysis(analysis)
    if analysis is not None and method != BAYES:
        raise InputError(
            "analysis= needs method='bayes': conditional means bias anything that is not linear "
            "in the outcome, such as a responder rate."
        )
    if analysis is not None and covariates is not None:
        raise InputError("covariates= is for the ANCOVA, which analysis= replaces. Leave it out.")
    if m != _IMPUTATIONS and method != BAYES:
        raise InputError(f"m= needs method='bayes', since '{method}' imputes only once.")
