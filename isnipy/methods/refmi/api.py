"""`refmi`: reference-based and delta-adjusted imputation for a randomised trial."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from isnipy import parallel
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.analysis_set import read_analysis_set
from isnipy.design.covariates import Covariates
from isnipy.design.events import (
    OWN_STRATEGIES,
    REFERENCE_BASED,
    STRATEGIES,
    Events,
    Strategy,
    read_events,
    read_strategies,
)
from isnipy.design.made_from_arm import refuse_columns_made_from_arm
from isnipy.design.outcome import NOTHING_MISSING
from isnipy.design.source import Source
from isnipy.display.call import write_call
from isnipy.errors import InputError, joined, public
from isnipy.formula.parser import Formula, parse_formula
from isnipy.methods.refmi.ancova import Ancova
from isnipy.methods.refmi.delta_adjustment import Shifts
from isnipy.methods.refmi.result import RefmiResult
from isnipy.methods.refmi.scenarios import (
    BAYES,
    METHODS,
    Plan,
    Scenario,
    impute,
    sharing_a_fit,
    with_ancova,
    with_own_analysis,
)
from isnipy.methods.refmi.trial_arrays import Layout, read_layout
from isnipy.user_analysis import check_analysis

IMPUTATIONS, _MOST_IMPUTATIONS = 1000, 100_000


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
    m: int = IMPUTATIONS,
    level: float = 0.95,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
    rng: parallel.Rng = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> RefmiResult:
    """Reference-based and delta-adjusted imputation of a trial's repeated continuous outcome.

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
        reference), ``"CR"`` (copy reference), ``"LMCF"`` (last mean carried forward), or
        ``"RD"`` (retrieved dropouts: MAR, with a shift after the event for each arm; with
        ``"RD_visit"``, for each arm and visit). Each of a list is analysed in turn.
    events : DataFrame, optional
        A row for each subject with an event: the `id` column, the `time` column with the first
        visit affected, and optionally ``strategy``, where a blank stands for `strategy`. Other
        subjects are MAR and never shifted. By default, an event follows a subject's last
        observation.
    method : {"conditional_mean", "anchored", "bayes"}
        The first two impute conditional means and use the jackknife. The first has frequentist
        standard errors, for a primary analysis; the second has information-anchored ones, for a
        sensitivity analysis. ``"bayes"`` is multiple imputation, which is anchored too.
    covariance : {"common", "by_arm"}
    covariates : str, optional
        The ANCOVA's terms beside the arm, such as ``"base + sex"``, or ``"1"`` for none. By
        default, the formula's other variables that are constant within subjects.
    delta : dict, optional
        For each arm to shift, one number, or one for each visit. It is added to the imputed
        values from the event onwards, under MAR too. Positive means higher outcomes.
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
    level, m = options.probability(level, "level"), read_imputations(m, method)
    cumulative, seed = options.switch(cumulative, "cumulative"), parallel.choose_seed(rng)
    _check_combination(method, analysis, covariates)

    source, parsed = Source(data, context), parse_formula(formula)
    if parsed.two_part or parsed.status is not None:
        raise InputError("refmi has no model of missingness, so its formula has no '|'.")
    trial = read_analysis_set(source, parsed, id, time, arm, reference, subset).as_attended()
    layout = read_layout(source, trial, parsed, covariates)
    _warn_of_the_outcome(source, layout)
    found = read_events(source, trial, layout.observed, events)
    plan = Plan(
        layout=layout,
        events=found,
        strategies=_strategies(source, found, names),
        shifts=Shifts.of(layout, found.affected, delta, cumulative),
        method=method,
        by_arm=by_arm,
        m=m,
        seed=seed if method == BAYES else None,
        workers={"n_jobs": n_jobs, "progress": progress},
    )
    _check_columns(source, plan, parsed)
    ancova = Ancova.of(layout)
    scenarios: dict[str, Scenario] = {}
    for labels in sharing_a_fit(plan):
        scenarios |= impute(plan, labels, ancova, source.warn)
    scenarios = {name: scenarios[name] for name in names}
    if analysis is None:
        study = with_ancova(plan, scenarios, ancova)
    else:
        study = with_own_analysis(plan, scenarios, ancova, analysis, source.warn)
    return RefmiResult(call, tuple(source.notes), level, plan.seed, study)


def _strategies(source: Source, events: Events, names: Sequence[str]) -> dict[str, Strategy]:
    """The call's strategies. Where the table gives every event its own, they are all that one."""
    if not events.happened.any() or (events.own[events.happened] == "").any():
        return {name: Strategy(STRATEGIES[name], events.strategies(name)) for name in names}
    if len(names) > 1:
        source.warn(
            "column-ignored",
            f"The table of events gives every event a strategy of its own, so {joined(names)} "
            "apply to nobody, and their rows all repeat one analysis.",
            "To compare them, leave the column 'strategy' out of the table.",
        )
    return dict.fromkeys(names, Strategy(OWN_STRATEGIES, events.strategies("MAR")))


def _check_columns(source: Source, plan: Plan, formula: Formula) -> None:
    """Refuse columns made from the arm, which would be wrong for a subject in another arm."""
    trial = plan.layout.trial
    if any({*strategy.used} & {*REFERENCE_BASED} for strategy in plan.strategies.values()):
        model = Covariates.of(source, trial, formula)
        refuse_columns_made_from_arm(model, model.columns)
    ancova = parse_formula(f"{formula.outcome} ~ {plan.layout.covariates}")
    adjusted = Covariates.of(source, trial, ancova)
    refuse_columns_made_from_arm(adjusted, adjusted.columns)


def _warn_of_the_outcome(source: Source, layout: Layout) -> None:
    if layout.observed.all():
        problem = f"No value of {layout.outcome} is missing, {NOTHING_MISSING}."
        source.warn("nothing-missing", problem)
    elif len(np.unique(layout.y[layout.observed])) == 2:
        source.warn(
            "outcome-type",
            f"{layout.outcome} has only two values, but is imputed from a normal model.",
            advice(
                "For a responder rate, impute the score itself and give {}.", Option("analysis")
            ),
        )


def _check_combination(method: str, analysis: Any, covariates: Any) -> None:
    check_analysis(analysis)
    bayes = Option("method", BAYES)
    if analysis is not None and method != BAYES:
        raise InputError(
            f"{Option('analysis')} needs {bayes}: conditional means bias anything that is not "
            "linear in the outcome, such as a responder rate."
        )
    if analysis is not None and covariates is not None:
        raise InputError(
            f"{Option('covariates')} is for the ANCOVA, which {Option('analysis')} replaces.",
            "Leave it out.",
        )


def read_imputations(m: Any, method: str) -> int:
    count = options.whole_number(m, "m", 2, _MOST_IMPUTATIONS)
    if count != IMPUTATIONS and method != BAYES:
        raise InputError(
            f"{Option('m')} needs {Option('method', BAYES)}, since '{method}' imputes only once."
        )
    return count
