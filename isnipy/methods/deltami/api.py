"""`deltami`, which imputes by chained equations, analyses and pools over a grid of shifts."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from isnipy import limits, parallel
from isnipy.design import options
from isnipy.design.imputations import outcome_columns
from isnipy.design.source import Source
from isnipy.display.call import write_call
from isnipy.errors import public
from isnipy.formula.parser import parse_formula
from isnipy.methods.deltami import preparation, review
from isnipy.methods.deltami.result import DeltamiResult
from isnipy.methods.deltami.runner import ChainRunner
from isnipy.sensitivity.imputed_curves import ImputedCurves
from isnipy.user_analysis import check_analysis

_MOST_ITERATIONS = 10_000


@public
@parallel.single_threaded
def deltami(
    formula: str,
    data: Any,
    family: Any = "gaussian",
    *,
    delta: Any = None,
    by: Any = None,
    method: str = "pmm",
    m: int = 50,
    iterations: int = 10,
    term: str | None = None,
    level: float = 0.95,
    sampling_weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    analysis: Callable[[pd.DataFrame], Any] | None = None,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
    rng: parallel.Rng = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> DeltamiResult:
    """Multiple imputation by chained equations, with a shift of any incomplete variable.

    Every incomplete column of the formula is imputed in turn, from a regression on all the others.
    The shift delta is added to each value as it is drawn, or to a category's log odds, and so
    affects the other variables too. At delta = 0 the values are missing at random (MAR).

    Parameters
    ----------
    formula : str
        ``y ~ X``, or ``y ~ X | A`` with auxiliary variables A that serve only to impute.
        ``Surv(time, status) ~ X`` gives a Cox model.
    data : DataFrame
        One row for each unit, with all its missing values.
    family : str or statsmodels family
        The family of the analysis, as for `isniglm`.
    delta : dict, float or list, optional
        A number or a list for one or two variables, as ``{"bmi": [-2, 0, 2]}``; every combination
        is run. Name an unordered factor's level as ``{"race:black": ...}``. With `by`, one variable
        may have values for each group, as ``{"bmi": {"men": ..., "women": ...}}``. Values that name
        no variable are for the outcome. By default an incomplete outcome is shifted by up to one
        residual SD either way, or by up to 2 in log odds, and nothing else is.
    by : str or array, optional
        Groups that are imputed apart, each from its own rows. This keeps their interactions with
        the other variables, and lets each have its own delta.
    method : {"pmm", "norm"}
        For numeric variables: predictive mean matching with five donors, or Bayesian linear
        regression. Categories are imputed by logistic, multinomial or proportional-odds regression.
    m : int, default 50
        The number of imputations. Every point of the grid uses the same random numbers.
    iterations : int, default 10
        The number of sweeps through the variables, in each chain.
    term : str, optional
        The term or variable of interest, such as the exposure. The finding, plots and reports are
        about it. By default it is the formula's first factor or two-valued variable.
    level : float, default 0.95
        The confidence level.
    sampling_weights, cluster, strata : str or array, optional
        A survey's design, as for `isniglm`. The weights and strata also predict in the imputation.
    analysis : callable, optional
        A function from a completed frame to a statsmodels result (or any object with ``params``
        and ``bse``), to use instead of the formula's regression.
    subset : str or array, optional
        The rows to impute and analyse, as in ``"age >= 18"``.
    context : mapping, optional
        Further values and functions for the formula.
    rng : int or numpy.random.Generator, optional
        The seed. One seed gives one result for any number of workers.
    n_jobs : int, optional
        The number of joblib workers; -1 uses every core.
    progress : bool, optional
        Show a progress bar. By default one appears on a terminal during long runs.

    Returns
    -------
    DeltamiResult

    References
    ----------
    van Buuren, Boshuizen and Knook (1999). Multiple imputation of missing blood pressure covariates
    in survival analysis. *Statistics in Medicine* 18, 681-694.

    Examples
    --------
    >>> import isnipy
    >>> air = isnipy.datasets.load("airquality")
    >>> model = "I(temp > 80) ~ ozone + wind + solar_r"
    >>> result = isnipy.deltami(model, air, "binomial", delta={"ozone": [-20, 0]}, rng=1)
    >>> odds_ratios = result.tidy(exponentiate=True).query("term == 'ozone'")
    >>> odds_ratios[["delta_ozone", "estimate", "conf_low", "conf_high"]].round(2)
       delta_ozone  estimate  conf_low  conf_high
    1        -20.0      1.06      1.03       1.09
    5          0.0      1.07      1.04       1.11
    """
    given = dict(locals())
    given["m"] = m = options.whole_number(m, "m", 2)
    given["iterations"] = options.whole_number(iterations, "iterations", 1, _MOST_ITERATIONS)
    given["method"] = options.choice(method, "method", ("pmm", "norm"))
    given["level"] = level = options.probability(level, "level")
    check_analysis(analysis)
    seed = parallel.choose_seed(rng)

    source, parsed = Source(data, context, term), parse_formula(formula)
    ready = preparation.prepare(source, parsed, given, seed)
    grid, analysed = ready.procedure.asked.with_mar(), ready.analysis
    limits.check_estimates(len(grid) * m * len(analysed.terms))
    outcomes = ChainRunner(ready.imputer, analysed, grid).run(m, n_jobs, progress)
    review.warn_of_outcomes(source, ready, grid, outcomes)

    fits, roles = outcomes.fits, ready.estimand.roles
    curves = ImputedCurves(
        ready.procedure.delta, roles, grid, level, fits.estimates, fits.variances, analysed.df
    )
    return DeltamiResult(
        call=write_call(deltami, given),
        notes=tuple(source.notes),
        m=m,
        level=level,
        seed=seed,
        _target=ready.estimand,
        _run=ready.procedure,
        _curves=curves,
        _names=ready.names,
        _cases=review.complete_cases(analysed),
        _imputer=ready.imputer,
        _reader=ready.reader,
        _frames=ready.frames,
        _outcome_columns=tuple(outcome_columns(source, parsed)),
        _provenance=ready.provenance,
    )
