"""`trial`: from a trial's data to its sensitivity section."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np

from isnipy import parallel
from isnipy.caller import Option
from isnipy.design import options
from isnipy.design.covariates import DROP, MISSING_COVARIATES
from isnipy.design.source import Source
from isnipy.display.call import write_call
from isnipy.errors import InputError, joined, public
from isnipy.formula.parser import parse_formula
from isnipy.methods.isni.structures import CORTYPES
from isnipy.methods.refmi.api import IMPUTATIONS, read_imputations
from isnipy.methods.refmi.scenarios import ANCHORED, BAYES, METHODS
from isnipy.sensitivity.analysis import Analysis, NotRun
from isnipy.trials.analyses import Analyses
from isnipy.trials.endpoints.choice import EFFECTS, FAMILIES, choose_endpoint
from isnipy.trials.result import TrialResult
from isnipy.trials.specification import BETTER, EVENT_HANDLING, TREATMENT_POLICY, Specification
from isnipy.trials.strategies import check_names
from isnipy.trials.subjects import count_randomised, has_several_visits

_CHECKED_WITH_THE_DATA = (
    *("id", "time", "arm", "reference", "visit", "subset", "events", "strategies"),
    *("tipping_from", "effect", "responder", "exposure", "end", "informative"),
)


@public
def trial(
    formula: str,
    data: Any,
    *,
    id: str | None = None,
    time: str | None = None,
    arm: str,
    reference: Any,
    visit: Any = None,
    null: float | None = None,
    level: float = 0.95,
    subset: Any = None,
    events: Any = None,
    cortype: str = "UN",
    context: Mapping[str, Any] | None = None,
    strategies: Any = None,
    estimand: str = TREATMENT_POLICY,
    tipping_from: str | None = None,
    missing_covariates: str = DROP,
    effect: str | None = None,
    covariance: str = "common",
    method: str = ANCHORED,
    m: int = IMPUTATIONS,
    better: str | None = None,
    gamma: bool = True,
    rng: parallel.Rng = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    family: str | None = None,
    responder: str | None = None,
    exposure: Any = None,
    end: Any = None,
    informative: Any = None,
) -> TrialResult:
    """Run a trial's primary analysis, and test how robust each effect is to departures from MAR.

    The outcome may be continuous, binary, a response on a score, ordinal, a count of events or a
    time to an event. Each gets its primary analysis, reference-based imputation, and tipping points
    in a departure δ for each arm. All use the same subjects. An analysis that cannot be run is
    listed with its reason.

    For a repeated continuous outcome the primary analysis is an MMRM, fitted by REML with
    Kenward-Roger degrees of freedom, and there is also a selection model with a γ₁ for each arm.

    Parameters
    ----------
    formula : str
        The primary model, such as ``"y ~ base*visit + arm*visit"``. Write a time to an event as
        ``"Surv(time, status) ~ arm"``. After a ``|`` come the predictors of missingness, for a
        repeated continuous outcome; by default the arm, the visit, the baseline covariates and the
        last observed outcome. For a binary or ordinal one, terms there enter only the imputations.
    data : DataFrame
        At most one row for each subject and visit. The rows of missed visits are added.
    id, time, arm : str
        The columns of the subject, the planned visit and the randomised arm. In the formula the
        last two are factors, even if they hold numbers. Leave out `time` for data with one row for
        each subject; `id` is then needed only with `events`.
    reference
        The arm that the others are compared with.
    visit : optional
        The visit of the comparison, by default the last; or a list, for the mean of their effects.
    null : float, optional
        The value that is tested, such as a non-inferiority margin. The default is no effect: 0, or
        1 for a ratio.
    level : float
        The confidence level.
    subset : str or array, optional
        A condition on the rows. It is taken first, so a row that it removes returns as missed.
    events : DataFrame, optional
        The intercurrent events, as `find_events` gives them: the `id` column, the `time` column
        with the first visit affected, and optionally ``reason`` or ``strategy``. By default an
        event follows a subject's last observed outcome.
    cortype : str
        The primary analysis's correlation, as for `isnimgm`. Each visit has its own SD.
    context : dict, optional
        Values and functions that the formula may use.
    strategies : list or dict, optional
        Names of `refmi`'s strategies; by default those of JR, CR and CIR that differ for this
        endpoint. Or a dict from a label to a name, or to a dict from reasons to names, in which
        other reasons are MAR.
    estimand : {"treatment_policy", "hypothetical"}
        Use the values observed after an event, or make them missing in every analysis.
    tipping_from : str, optional
        The label of the imputation from which δ starts; by default "MAR".
    missing_covariates : {"drop", "mean"}
        Leave subjects with a missing baseline covariate out of every analysis; or fill in the
        mean, or the commonest level, of all arms together.
    effect : str, optional
        For a continuous outcome "difference" or, if it is written as ``log(...)``, "ratio" of
        geometric means. For a binary one "risk_difference", "risk_ratio" or "odds_ratio". The
        first is the default. The others have one each: "odds_ratio", "rate_ratio", "hazard_ratio".
    covariance : {"common", "by_arm"}
        One covariance matrix for all arms, or one for each, in every analysis.
    method : {"anchored", "bayes", "conditional_mean"}
        How `refmi` imputes. Only "bayes", multiple imputation with Rubin's rules, is random.
    m : int
        The number of imputations, with ``method="bayes"``.
    better : {"lower", "higher"}, optional
        Which outcomes are better, so that the finding can say which arm is favoured. For a binary
        outcome this is about the probability of success, and for a time to an event the hazard.
    gamma : bool
        False leaves out the selection model.
    rng, n_jobs, progress
        As in `nnmi`. `progress` holds for the result's summary, maps and report too.
    family : {"gaussian", "binomial", "ordinal", "negbin"}, optional
        The kind of outcome, by default continuous. "negbin" is for a count of events.
    responder : str, optional
        A cut-off on the formula's outcome, such as ``"CHG <= -0.5*BASE"``. The score is imputed,
        and the response is analysed.
    exposure : str or array, optional
        For a count, the time for which each subject was followed.
    end : float, str or array, optional
        When follow-up would have ended. A count needs it; for a time to an event the default is
        the longest time.
    informative : str or array, optional
        For a time to an event, the censorings in doubt; by default all.

    Returns
    -------
    TrialResult

    Examples
    --------
    >>> import isnipy
    >>> result = isnipy.trial(
    ...     "FEV1 ~ RACE + SEX + ARMCD*AVISIT", isnipy.datasets.load("fev"),
    ...     id="USUBJID", time="AVISIT", arm="ARMCD", reference="PBO",
    ... )
    >>> result.tidy()[["analysis", "term", "estimate", "std_error"]].round(2)
      analysis       term  estimate  std_error
    0  primary  TRT - PBO      4.40       1.69
    1       JR  TRT - PBO      2.83       1.77
    2       CR  TRT - PBO      3.16       1.77
    3      CIR  TRT - PBO      3.68       1.77
    4      MAR  TRT - PBO      4.09       1.76
    >>> result = isnipy.trial(
    ...     "recurrences ~ treatment", isnipy.datasets.load("bladder"), arm="treatment",
    ...     reference="placebo", subset="treatment != 'pyridoxine'",
    ...     family="negbin", exposure="months", end=36,
    ... )
    >>> result.tidy().set_index("analysis").estimate.round(3).to_dict()
    {'primary': 0.702, 'JR': 0.788, 'CR': 0.756}
    """
    arguments = locals().copy()
    call = write_call(trial, arguments)
    specification = _specification(arguments)
    source, columns = _with_columns(
        Source(data, context), exposure=exposure, end=end, informative=informative
    )
    specification = replace(specification, **columns)
    with parallel.working("trial", progress):
        kind = choose_endpoint(specification, has_several_visits(source, specification))
        endpoint = kind.prepare(source, specification)
        with parallel.working("primary analysis", progress):
            primary = endpoint.primary()
        with parallel.working("sensitivity analyses", progress):
            found = list(endpoint.sensitivity(primary))
    not_run = tuple(part for part in found if isinstance(part, NotRun))
    for reason in dict.fromkeys(part.reason for part in not_run):
        titles = [part.title for part in not_run if part.reason == reason]
        source.warn("not-run", f"Not run: {joined(titles)}.", reason)
    analyses = Analyses(
        prepared=endpoint.prepared,
        primary=primary,
        sensitivity=tuple(part for part in found if isinstance(part, Analysis)),
        not_run=not_run,
        tipping_from=endpoint.tipping_from,
        better=endpoint.specification.better,
        seed=specification.seed,
        handling=specification.handling,
        randomised=count_randomised(source, endpoint.prepared.subjects, subset),
        progress=progress,
    )
    return TrialResult(call, tuple(source.notes), analyses)


def check_arguments(formula: str, arguments: Mapping[str, Any]) -> None:
    """Make the checks of `trial` that need no data."""
    defaults = {name: own.default for name, own in signature(trial).parameters.items()}
    specification = _specification({**defaults, **arguments, "formula": formula})
    if specification.effect is not None:
        options.choice(specification.effect, "effect", EFFECTS)
    check_names(specification.strategies)


def _specification(given: Mapping[str, Any]) -> Specification:
    def choice(name: str, valid: Collection[str]) -> str:
        return options.choice(given[name], name, valid)

    formula, method = parse_formula(given["formula"]), choice("method", METHODS)
    if formula.status is not None:
        raise InputError("trial derives the missingness statuses. Leave them out of the formula.")
    if given["rng"] is not None and method != BAYES:
        raise InputError(
            f"{Option('rng')} needs {Option('method', BAYES)}: nothing else is random."
        )
    return Specification(
        formula=formula,
        null=None if given["null"] is None else options.number(given["null"], "null"),
        level=options.probability(given["level"], "level"),
        cortype=choice("cortype", CORTYPES),
        handling=choice("estimand", EVENT_HANDLING),
        missing_covariates=choice("missing_covariates", MISSING_COVARIATES),
        covariance=choice("covariance", ("common", "by_arm")),
        method=method,
        m=read_imputations(given["m"], method),
        seed=parallel.choose_seed(given["rng"]) if method == BAYES else None,
        better=None if given["better"] is None else choice("better", BETTER),
        gamma=options.switch(given["gamma"], "gamma"),
        family=None if given["family"] is None else choice("family", FAMILIES),
        workers={"n_jobs": given["n_jobs"], "progress": given["progress"]},
        **{name: given[name] for name in _CHECKED_WITH_THE_DATA},
    )


def _with_columns(source: Source, **arguments: Any) -> tuple[Source, dict[str, Any]]:
    """Make a column of each argument that is an array, so that it follows its rows."""
    arrays = {name: given for name, given in arguments.items() if np.ndim(given) > 0}
    if not arrays:
        return source, arguments
    columns = {f"({name})": source.labels(given, name).array for name, given in arrays.items()}
    names = {name: f"({name})" for name in arrays}
    return source.beside(source.frame.assign(**columns)), arguments | names
