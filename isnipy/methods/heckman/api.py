"""The public `heckman`."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from isnipy.caller import Option, advice, on_command_line
from isnipy.design import options
from isnipy.design.predictors import check_full_rank
from isnipy.design.regression import Regression, continuous_design
from isnipy.design.source import Source
from isnipy.design.terms_of_interest import Roles
from isnipy.display.call import write_call
from isnipy.display.numbers import format_number
from isnipy.errors import InputError, listing, public
from isnipy.formula.parser import parse_formula
from isnipy.methods.heckman.likelihood import HeckmanFit, fit_ml, fit_two_step
from isnipy.methods.heckman.result import HeckmanResult
from isnipy.models.basis import whitening
from isnipy.user_analysis import complete_case_fit

_METHODS = {"ml": fit_ml, "twostep": fit_two_step}
_EXTREME_RHO = 0.95


@public
def heckman(
    formula: str,
    data: Any,
    *,
    method: str = "ml",
    level: float = 0.95,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
    term: str | None = None,
) -> HeckmanResult:
    """Fit Heckman's selection model, which estimates the rho that `nnmi` varies.

    The outcome follows a linear regression on X, and a probit on S says whether it is
    observed. The two errors are bivariate normal with correlation rho.

    Parameters
    ----------
    formula : str
        ``y ~ X | S``. S should hold a variable that is not in X.
    data : DataFrame
        One row for each independent unit, with missing outcomes as missing values.
    method : {"ml", "twostep"}
        Maximum likelihood, searched over the whole range of rho, or Heckman's two steps.
    level : float, default 0.95
        The confidence level.
    subset : str or array, optional
        The rows to use, as in ``"age < 50"``.
    context : mapping, optional
        Further values and functions for the formula.
    term : str, optional
        The term or variable of interest, such as the exposure. The finding, plots and reports are
        about it. By default it is the formula's first factor or two-valued variable.

    Returns
    -------
    HeckmanResult

    Raises
    ------
    ConvergenceError
        If the likelihood has no maximum inside -1 < rho < 1, or is clearly higher at an end.

    References
    ----------
    Heckman (1979). Sample selection bias as a specification error. Econometrica 47, 153-161.

    Examples
    --------
    >>> import isnipy
    >>> mroz = isnipy.datasets.load("mroz")
    >>> fit = isnipy.heckman("lwage ~ educ + exper | educ + exper + kidslt6 + age", mroz)
    >>> print(f"{fit.coef['educ']:.3f} ({fit.se['educ']:.3f})")
    0.107 (0.015)
    """
    call = write_call(heckman, locals())
    method = options.choice(method, "method", _METHODS)
    level = options.probability(level, "level")
    source = Source(data, context, term)
    design = continuous_design(source, parse_formula(formula), subset, "heckman")
    _check_selection(design)
    if not (has_exclusion := _has_exclusion(design)):
        source.warn(
            "weak-identification",
            "The selection equation adds nothing to the outcome's predictors, so only the "
            "assumption of normal errors identifies rho.",
            "Add a variable that affects selection but not the outcome, after the '|' in "
            "'y ~ X | S'.",
        )
    outcome = design.outcome
    fit = _METHODS[method](outcome.values - design.offset, design.X.values, design.S.values)
    non_normal = method == "ml" and _warn_of_errors(source, fit, design)
    _warn_of_fit(source, fit, design, non_normal)
    return HeckmanResult(
        call=call,
        notes=tuple(source.notes),
        outcome=outcome.label,
        method=method,
        level=level,
        _fit=fit,
        _selection_terms=design.S.names,
        _has_exclusion=has_exclusion,
        _complete_cases=complete_case_fit(design),
        _roles=Roles.of(design.X.names, design.arms),
        _provenance=design.provenance,
    )


def _check_selection(design: Regression) -> None:
    if design.outcome.observed.all():
        raise InputError(
            f"heckman needs rows in which {design.outcome.label} is missing.",
            "If a code such as 0 stands for them, make it missing.",
        )
    if not design.S.names:
        raise InputError("The selection equation has no terms.", "Name them after the '|'.")
    check_full_rank(design.S.values, design.S.names)


def _has_exclusion(design: Regression) -> bool:
    """Whether the selection equation has a variable that the outcome equation lacks."""
    X = np.column_stack([np.ones(len(design.offset)), design.X.values])
    return whitening(np.column_stack([X, design.S.values])).shape[1] > whitening(X).shape[1]


def _warn_of_errors(source: Source, fit: HeckmanFit, design: Regression) -> bool:
    """Warn of any sign that the errors are not normal, and return whether there was one.

    The two-step method depends less on normality, so a gap between the two methods is one sign.
    In a small sample it is too imprecise to show a gap, but skewness then drives rho near -1 or 1.
    """
    signs = []
    if abs(fit.rho[0]) > _EXTREME_RHO:
        signs.append(f"rho is {fit.rho[0]:.3f}, which is more extreme than selection usually is")
    with suppress(InputError):
        steps = fit_two_step(
            design.outcome.values - design.offset, design.X.values, design.S.values
        )
        if abs(steps.mills[0] - fit.mills[0]) > 2 * steps.mills[1]:
            ours, theirs, error = map(format_number, (fit.mills[0], *steps.mills))
            signs.append(
                f"lambda = rho * sigma is {ours} by maximum likelihood, but {theirs} (SE {error}) "
                "by the two-step method"
            )
    if signs:
        source.warn(
            "non-normal",
            f"The errors may not be normal: {'; and '.join(signs)}. Maximum likelihood mistakes "
            "skewness for selection, which biases every estimate.",
            f"Transform {design.outcome.label} if it is skewed.",
            advice("{} depends less on normality.", Option("method", "twostep")),
        )
    return bool(signs)


def _warn_of_fit(source: Source, fit: HeckmanFit, design: Regression, non_normal: bool) -> None:
    """Warn of separation, of an impossible rho, and of other peaks of the likelihood."""
    if fit.separated.any():
        source.warn(
            "separation",
            "The selection equation predicts some rows perfectly (separation), so it has no "
            f"finite estimate of {listing(np.array(design.S.names)[fit.separated])}. The other "
            "estimates are not affected.",
            "Merge categories, or leave the term out.",
        )
    if abs(fit.rho[0]) > 1:
        source.warn(
            "boundary",
            f"The two-step estimate of rho is {fit.rho[0]:.3f}, which no correlation can be: the "
            "model is wrong or barely identified. The standard errors take rho as "
            f"{np.sign(fit.rho[0]):g}.",
            advice("Try {}.", Option("method", "ml")),
        )
    remark = "which other software may report as the estimate"
    if non_normal:
        remark = "which may be nearer the truth"
    see_plot = "" if on_command_line() else 'See plot(kind="likelihood").'
    for rho, loglik in fit.other_peaks:
        if abs(rho) < 1:
            source.warn(
                "local-maximum",
                f"The likelihood has another, lower peak at rho = {rho:.3f} (log-likelihood "
                f"{loglik:.3f} against {fit.loglik:.3f}), {remark}.",
                see_plot,
            )
        elif loglik > fit.loglik:
            source.warn(
                "local-maximum",
                f"The likelihood is slightly higher at the boundary rho = {rho:g} ({loglik:.3f}) "
                f"than at the peak reported ({fit.loglik:.3f}), so rho is poorly determined.",
                see_plot,
            )
