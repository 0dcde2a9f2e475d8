"""ISNI for a time to an event."""

from collections.abc import Mapping
from typing import Any

from isnipy.caller import Option
from isnipy.design import options
from isnipy.design.source import Source
from isnipy.design.survival import survival_design
from isnipy.display.call import write_call
from isnipy.errors import InputError, public
from isnipy.formula.parser import parse_formula
from isnipy.methods.isni.imputed import pool_if_imputed
from isnipy.methods.isni.survival.fitted import analyse
from isnipy.methods.isni.survival.result import IsniSurvResult
from isnipy.methods.isni.table import DEFAULT_LEVEL
from isnipy.parallel import single_threaded


@public
@single_threaded
def isnisurv(
    formula: str,
    data: Any = None,
    dist: str = "cox",
    *,
    informative: Any = None,
    end: Any = None,
    by: Any = None,
    ties: str = "efron",
    subset: Any = None,
    weights: None = None,
    offset: None = None,
    context: Mapping[str, Any] | None = None,
    level: float = DEFAULT_LEVEL,
    term: str | None = None,
    imputation: str | None = None,
) -> IsniSurvResult:
    """Sensitivity of a survival regression to informative censoring.

    From an informative censoring until `end`, a subject's hazard is taken to be e^γ times that of
    comparable subjects who remained. The estimate at γ is what the same analysis would give had
    they been followed, and ISNI is its slope at γ = 0. Nothing is random.

    Parameters
    ----------
    formula : str
        ``Surv(time, status) ~ X``, with any ``strata()`` for a Cox model. The status is logical,
        0/1, or 1/2 with 2 the event. For ADaM data write ``Surv(AVAL, CNSR == 0)``.
    data : DataFrame
        One row for each subject.
    dist : {"cox", "weibull", "exponential"}
        The coefficients are those of R's ``coxph``, log hazard ratios; or of its ``survreg``,
        for log time and so of the opposite sign.
    informative : str or array, optional
        A condition that marks the censorings in doubt; it is ignored at events. By default all
        are, administrative ones too.
    end : float, str or array, optional
        When each subject's follow-up would have stopped: usually the data cut-off less the entry.
        It is in the unit of the time, and a timedelta counts in days. By default the longest time
        in the rows analysed. It never shortens what was observed.
    by : str or array, optional
        A column with 2 to 20 levels, usually the arm. Each level has a γ of its own, and
        sensitivity is judged by `IsniResult.c_apart`.
    ties : {"efron", "breslow"}
        For a Cox model.
    subset : str or array, optional
        A condition, such as ``"age >= 18"``.
    weights, offset : None
        Not available.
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
    IsniSurvResult

    References
    ----------
    The model is that which Jackson et al. (2014) and Lipkovich et al. (2016) fit by multiple
    imputation.

    Examples
    --------
    >>> from isnipy import datasets, isnisurv
    >>> fit = isnisurv(
    ...     "Surv(time, status) ~ trt", datasets.load("udca"),
    ...     informative="time < cutoff", end="cutoff", by="trt",
    ... )
    >>> fit.isni_by.round(3)
             placebo   UDCA
    trtUDCA   -0.126  0.047
    """
    if (pooled := pool_if_imputed(isnisurv, locals())) is not None:
        return pooled
    call = write_call(isnisurv, locals())
    for name, value in (("weights", weights), ("offset", offset)):
        if value is not None:
            raise InputError(
                f"isnisurv cannot use {Option(name)}: its variance does not allow for it."
            )
    level = options.probability(level, "level")
    dist = options.choice(dist, "dist", ("cox", "weibull", "exponential"))
    ties = options.choice(ties, "ties", ("efron", "breslow"))
    if dist != "cox" and ties != "efron":
        raise InputError(
            f"{Option('ties')} is for a Cox model, and has no effect with {Option('dist', dist)}."
        )
    parsed, source = parse_formula(formula), Source(data, context, term)
    design = survival_design(source, parsed, dist == "cox", informative, end, by, subset)
    table, details = analyse(source, design, dist, ties)
    return IsniSurvResult(call, tuple(source.notes), table, details, level)
