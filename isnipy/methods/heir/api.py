"""`heir` and `heir_from_summaries`."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from isnipy import limits, parallel
from isnipy.design import options
from isnipy.design.source import Source
from isnipy.display.call import write_call
from isnipy.errors import listing, public
from isnipy.formula.parser import parse_formula
from isnipy.methods.heir.assumptions import Assumptions, read_assumptions
from isnipy.methods.heir.names import subject
from isnipy.methods.heir.resampling import NormalSampler, RowSampler, Sampler
from isnipy.methods.heir.result import HeirResult
from isnipy.methods.heir.study import Study, read_study
from isnipy.methods.heir.summaries import read_summaries
from isnipy.methods.heir.targets import Target, find_targets
from isnipy.parallel import Rng

Ranges: TypeAlias = float | Sequence[float] | Mapping[Any, "Ranges"] | None

_MANY_UNDEFINED = 0.01  # share of the resamples
_NOTABLE_INFLATION = 0.02  # of a variance


@public
def heir(
    formula: str,
    data: Any,
    *,
    mean: Ranges = None,
    alpha: Ranges = None,
    beta: Ranges = None,
    quantile: Ranges = None,
    sd: Ranges = None,
    lam: Ranges = None,
    corr: Ranges = None,
    level: float = 0.95,
    n_resamples: int = 10_000,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> HeirResult:
    """Bound means, SDs and correlations over a range of beliefs about the missing values.

    The HEIR (honestly estimated ignorance region) is the range of an estimate over the ranges
    given. The weak, pointwise and strong EUROs (estimated uncertainty regions) add sampling
    error. No distribution is assumed.

    Each of the seven sensitivity arguments takes ``(low, high)``, one number, or a dict of
    these by variable, group or missingness pattern; dicts may be nested. A pattern has a
    letter for each variable, O for observed and M for missing: ``"OM"``, or ``(1, 0)``. Every
    group and pattern moves through its range independently of the others.

    Parameters
    ----------
    formula : str
        ``"y ~ 1"``, ``"y ~ group"`` for each group and its difference from the first, or
        ``"y1 + y2 ~ ..."`` for several variables and their correlations.
    data : DataFrame
        One row for each independent unit, including those with missing values.
    mean, alpha, beta, quantile : range
        The mean of the missing values: the mean itself, a shift from the observed mean, a ratio
        to it, or the probability of a quantile of the observed values. Exactly one must apply to
        each variable with missing values.
    sd, lam : range, optional
        The SD of the missing values: the SD itself, or a ratio to the observed SD. The default
        is ``lam=1``.
    corr : range, optional
        The correlation of two variables where either is missing; a dict may name pairs, as in
        ``"y1:y2"``. The default, ``(-1, 1)``, assumes nothing.
    level : float
        The level of the EUROs.
    n_resamples : int
        Bootstrap resamples for the standard errors of SDs and correlations. Means need none.
    subset : str or array, optional
        The rows to use, such as ``"month == 8"``.
    context : dict, optional
        Further values and functions for `formula` and `subset`.
    rng : int or Generator, optional
        Seeds the bootstrap. One seed gives one result for any `n_jobs`.
    n_jobs : int, optional
        Workers for the bootstrap; -1 uses every core.
    progress : bool, optional
        Whether to show a progress bar. By default, long runs on a terminal do.

    Returns
    -------
    HeirResult

    See Also
    --------
    heir_from_summaries : The same from published counts, means, SDs and correlations.

    References
    ----------
    Poleto, Molenberghs, Paulino & Singer (2011). Sensitivity analysis for incomplete continuous
    data. TEST 20, 589-606.

    Examples
    --------
    Suppose that patients who dropped out score up to 5 points worse than those who stayed:

    >>> import isnipy
    >>> trial = isnipy.datasets.load("btheb")
    >>> result = isnipy.heir("bdi ~ treatment", trial, subset="month == 8", alpha=(0, 5), rng=1)
    >>> result.tidy().tail(4).round(2)
              group variable        parameter     region  lower  upper
    16  BtheB - TAU      bdi  mean_difference       heir  -7.14  -2.34
    17  BtheB - TAU      bdi  mean_difference       weak -10.55   1.06
    18  BtheB - TAU      bdi  mean_difference  pointwise -11.47   1.98
    19  BtheB - TAU      bdi  mean_difference     strong -12.29   2.80
    """
    arguments = dict(locals())
    source = Source(data, context)
    study, rows = read_study(source, parse_formula(formula), subset)
    assumptions = read_assumptions(source, study, arguments)
    with parallel.one_thread():
        samplers = [
            RowSampler(group, own_rows, assumed.probabilities)
            for group, own_rows, assumed in zip(study.groups, rows, assumptions, strict=True)
        ]
    how = "of the rows within each group" if study.grouped else "of the rows"
    if any(sampler.pooled for sampler in samplers):
        how += ", with a normal approximation for the bulk of each large pattern"
    call = write_call(heir, arguments)
    return _analyse(call, arguments, source, study, assumptions, [*samplers], how)


@public
def heir_from_summaries(
    formula: str,
    data: Any,
    *,
    mean: Ranges = None,
    alpha: Ranges = None,
    beta: Ranges = None,
    sd: Ranges = None,
    lam: Ranges = None,
    corr: Ranges = None,
    level: float = 0.95,
    n_resamples: int = 10_000,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> HeirResult:
    """`heir` from published counts, means, SDs and correlations.

    Every HEIR, and every EURO of a mean or a difference, is what the raw data would give. The
    EUROs of SDs and correlations assume normal values within each pattern. There is no
    ``quantile=``, since summaries do not give quantiles.

    Parameters
    ----------
    formula : str
        As for `heir`, with plain names left of the tilde.
    data : DataFrame
        One row for each group and missingness pattern. The columns are the group, ``count``,
        ``y_mean`` and ``y_sd`` for each variable y, and ``x_y_correlation`` for each pair
        (``correlation`` will do for a single pair). What was not observed is left empty.
    mean, alpha, beta, sd, lam, corr : range
        As for `heir`.
    level, n_resamples, subset, context, rng, n_jobs, progress
        As for `heir`.

    Returns
    -------
    HeirResult

    Examples
    --------
    The first row of Table 3 in Poleto et al. (2011), from their Table 1:

    >>> import isnipy
    >>> colleges = {
    ...     "private": [0, 0, 1, 1],
    ...     "count": [251, 219, 528, 304],
    ...     "csat_mean": [945.3, None, 978.8, None],
    ...     "csat_sd": [107.5, None, 129.2, None],
    ... }
    >>> result = isnipy.heir_from_summaries("csat ~ private", colleges, beta=(0.9, 1), rng=1)
    >>> result.tidy().tail(4)[["region", "lower", "upper"]].round(1)
           region  lower  upper
    16       heir   -2.3   77.5
    17       weak   -5.9   81.2
    18  pointwise  -16.8   92.1
    19     strong  -19.6   94.9
    """
    arguments = dict(locals())
    source = Source(data, context)
    study = read_summaries(source, parse_formula(formula), subset)
    assumptions = read_assumptions(source, study, arguments)
    samplers: list[Sampler] = [NormalSampler(group) for group in study.groups]
    call, how = (
        write_call(heir_from_summaries, arguments),
        "that assume normal values in each pattern",
    )
    return _analyse(call, arguments, source, study, assumptions, samplers, how)


def _analyse(
    call: str,
    arguments: Mapping[str, Any],
    source: Source,
    study: Study,
    assumptions: list[Assumptions],
    samplers: list[Sampler],
    how: str,
) -> HeirResult:
    """Find the regions. `how` completes "from 10,000 bootstrap resamples ..." in the summary."""
    level = options.probability(arguments["level"], "level")
    count = options.whole_number(
        arguments["n_resamples"], "n_resamples", 2, limits.GRID_TIMES_REPLICATES
    )
    options.check_workload(len(study.groups), count)
    seed = parallel.choose_seed(arguments["rng"])
    targets = find_targets(
        study,
        assumptions,
        samplers,
        n_resamples=count,
        seed=seed,
        n_jobs=arguments["n_jobs"],
        progress=arguments["progress"],
    )
    if weak := [target for target in targets if target.undefined > _MANY_UNDEFINED * count]:
        names = listing((f"the {subject(study, target)}" for target in weak), 3)
        source.warn(
            "small-sample",
            f"So few values are observed that many resamples cannot give {names}. The "
            "uncertainty regions rest on large samples: do not rely on them here.",
        )
    remarks = (_bootstrap_remark(study, targets, count, seed, how), _inflation_remark(study))
    found = (study, tuple(assumptions), targets, (*remarks, *study.remarks))
    return HeirResult(call, tuple(source.notes), level, count, seed, *found)


def _bootstrap_remark(
    study: Study, targets: Sequence[Target], count: int, seed: int, how: str
) -> str:
    """A sentence on where the standard errors come from."""
    noise = 0.0
    for target in targets:
        for mc_error, error in zip(target.mc_errors, target.errors, strict=True):
            if error > 0:
                noise = max(noise, mc_error / error)
    resampled = "SDs and correlations" if len(study.variables) > 1 else "SDs"
    remark = (
        f"Standard errors of means are from formulas, and those of {resampled} from {count:,} "
        f"bootstrap resamples {how} (seed {seed}; Monte Carlo error at most {noise:.1%} of each)."
    )
    if undefined := max(target.undefined for target in targets):
        remark += f" Up to {undefined:,} resamples gave no estimate and were left out."
    return remark


def _inflation_remark(study: Study) -> str:
    """A sentence if small patterns raise the SDs, as each has its own divisor n - 1."""
    inflation = 0.0  # of a variance
    for moments in (group.moments for group in study.groups):
        for variable, observed in enumerate(moments.observed):
            patterns = ((moments.counts > 1) & observed).sum()
            inflation = max(inflation, (patterns - 1) / float(moments.seen(variable)))
    if inflation <= _NOTABLE_INFLATION:
        return ""
    return (
        "The missingness patterns are small, and each one's variance has its own divisor n - 1. "
        f"This raises SDs by up to about {inflation / 2:.0%}, compared with analysing each "
        "variable alone."
    )
