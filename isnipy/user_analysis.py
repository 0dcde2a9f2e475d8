"""One analysis of one data set: by least squares, or by the user's own function."""

import math
import numbers
import re
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.caller import Option, called_by
from isnipy.design.panel import Panel
from isnipy.design.regression import Regression
from isnipy.design.terms_of_interest import Difference, Roles
from isnipy.design.treatment_terms import Arms
from isnipy.errors import ConvergenceError, InputError, counted, listing
from isnipy.models.least_squares import least_squares
from isnipy.models.logistic import LogisticModel
from isnipy.notes import Warn
from isnipy.threads import collected_warnings

WARNINGS_SHOWN = 3
_LEVEL = re.compile(r"\[T\.([^\]]*)\]")  # of a factor, in a term that statsmodels has named


@dataclass(frozen=True, eq=False)
class Fit:
    """One analysis. `df` is its residual degrees of freedom, infinite where it has none.

    `uses_t` says whether the fit's own intervals use them. `is_mixed` marks a mixed model, of which
    only the fixed effects are kept.
    """

    terms: tuple[str, ...]
    estimates: Array
    variances: Array
    df: float
    uses_t: bool = True
    is_mixed: bool = False

    def check_terms(self, expected: tuple[str, ...], subject: str) -> None:
        if self.terms != expected:
            odd = sorted(set(self.terms) ^ set(expected))
            difference = f"differ in {listing(odd, quote=True)}" if odd else "are in another order"
            raise InputError(
                f"{subject} has other terms than the first fit: they {difference}. "
                "Fit the same model to every data set."
            )


class LazyFrames(Sequence[Any]):
    """Completed data sets, each built when it is asked for."""

    @abstractmethod
    def _build(self, imputation: int) -> pd.DataFrame: ...

    def __getitem__(self, index: int | slice) -> Any:
        chosen = range(len(self))[index]
        return list(map(self._build, chosen)) if isinstance(chosen, range) else self._build(chosen)


def complete_case_fit(design: Regression | Panel) -> Fit:
    """Least squares on the rows whose outcome is observed."""
    seen = design.outcome.observed
    fit = least_squares(design.X.values[seen], (design.outcome.values - design.offset)[seen])
    return Fit(design.X.names, fit.coef, fit.std_error**2, fit.df)


def logistic_analysis(design: Regression, warn: Warn) -> LogisticModel:
    """The model for a completed binary outcome, regularised if the observed values separate."""
    X, seen, offset = design.X.values, design.outcome.observed, design.offset
    if regularised := LogisticModel.separates(X[seen], design.outcome.values[seen], offset[seen]):
        warn(
            "separation",
            f"The predictors separate the observed values of {design.outcome.label}: some group "
            "has only events, or none. Its odds ratio is then infinite or zero, and is kept finite "
            "here by one pseudo-subject for each coefficient. Do not quote its size; merge "
            "levels, or use fewer terms.",
        )
    return LogisticModel(X, regularised, None, offset)


def term_names(estimates: Any, fallback: Any = None) -> tuple[str, ...]:
    """The labels of a vector or table of estimates, flattened by column."""
    if isinstance(estimates, pd.DataFrame):
        return tuple(f"{head}: {row}" for head in estimates.columns for row in estimates.index)
    if isinstance(estimates, pd.Series):
        return tuple(map(str, estimates.index))
    size = np.size(estimates)
    if fallback is not None and len(fallback) == size:
        return tuple(map(str, fallback))
    return tuple(f"x{index + 1}" for index in range(size))


def roles_of_fit(terms: Sequence[str], arms: Arms) -> Roles:
    """The roles of the terms of a user's own model. Each also answers to its name in R."""
    roles = Roles.of(terms, arms)
    in_r = {term: _name_in_r(term) for term in terms}
    comparisons = tuple(t for t in terms if t in roles.comparisons or _LEVEL.search(t))
    differences = {
        term: difference
        for term, difference in roles.differences.items()
        if _is_plain_difference(term, difference, terms, arms)
    }
    aliases = {**roles.aliases, **{name: term for term, name in in_r.items() if name != term}}
    return replace(roles, comparisons=comparisons, differences=differences, aliases=aliases)


def _name_in_r(term: str) -> str:
    """Write statsmodels' ``C(arm)[T.drug]`` as ``factor(arm)drug``."""
    term = re.sub(r"\bC\(", "factor(", term).replace("[T.True]", "TRUE")
    return _LEVEL.sub(r"\1", term)


def _is_plain_difference(
    term: str, difference: Difference, terms: Sequence[str], arms: Arms
) -> bool:
    """Whether the user's model has the formula's reference level, and no interaction with it."""
    if any(other != term and term in other.split(":") for other in terms):
        return False
    arm = next(
        arm for arm in (arms.lead, *arms.groupings) if arm and arm.label == difference.variable
    )
    with_a_term = [
        level
        for level in arm.factor.levels
        if {*terms} & {*replace(difference, level=level).spellings}
    ]
    return with_a_term == list(arm.factor.levels[1:])


def read_fit(result: Any, subject: str) -> Fit:
    """The estimates of a statsmodels result. `subject` names it in errors, as "Fit 3" does."""
    is_mixed = all(hasattr(result, name) for name in ("cov_re", "fe_params", "bse_fe"))
    if not is_mixed and not (hasattr(result, "params") and hasattr(result, "bse")):
        hint = " Call .fit() on the model." if hasattr(result, "fit") else ""
        raise InputError(
            f"{subject} is a {type(result).__name__}, where a statsmodels result is needed, or "
            f"another object with the attributes params and bse.{hint}"
        )
    params, bse = (result.fe_params, result.bse_fe) if is_mixed else (result.params, result.bse)
    terms = term_names(params, getattr(getattr(result, "model", None), "exog_names", None))
    try:
        if isinstance(params, pd.Series) and isinstance(bse, pd.Series):
            bse = bse if bse.index.equals(params.index) else bse[params.index]
        estimates, errors = (
            np.asarray(part, dtype=float).ravel("F").reshape(len(terms)) for part in (params, bse)
        )
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{subject} needs one number for each term in both params and bse."
        ) from None
    if not terms:
        raise InputError(f"{subject} has no estimates in params.")
    optimiser = getattr(result, "mle_retvals", None) or {}
    if not (getattr(result, "converged", True) and optimiser.get("converged", True)):
        raise ConvergenceError(f"{subject} did not converge. Simplify the model.")
    if not (finite := np.isfinite(estimates + errors)).all():
        raise ConvergenceError(
            f"{subject} has no finite estimate or standard error for "
            f"{listing(np.array(terms)[~finite], quote=True)}. Simplify the model."
        )
    df = float(getattr(result, "df_resid", None) or np.inf)
    return Fit(terms, estimates, errors**2, df, bool(getattr(result, "use_t", True)), is_mixed)


def _warn_of_variance_components(warn: Warn) -> None:
    warn(
        "pooling",
        "Only the fixed effects of the mixed model are pooled. Its variance components are left "
        "out, because statsmodels gives their estimates and standard errors only as ratios to the "
        "residual variance.",
        "Each fit's cov_re has the variances themselves.",
    )


def check_analysis(analysis: Any) -> None:
    if analysis is not None and not callable(analysis):
        raise InputError(
            f"{Option('analysis')} takes a function of a completed frame, such as "
            f"lambda d: smf.ols('y ~ x', d).fit(); got {type(analysis).__name__}."
        )


def _call(
    function: Callable[[pd.DataFrame], Any], frame: pd.DataFrame, where: str
) -> tuple[Fit, set[str]]:
    """The user's fit of one frame, and the warnings that it gave."""
    name = Option("analysis")
    with collected_warnings() as caught:
        try:
            with called_by(None):  # the function may call isnipy itself
                result = function(frame)
        except Exception as error:
            raise InputError(f"{name} failed {where}: it raised {error!r}.") from error
        fit = read_fit(result, f"The result of {name} {where}")
    return fit, caught


@dataclass(frozen=True, eq=False)
class Fits:
    """Estimates and variances with the terms last, and how often each warning was given.

    `is_mixed` is as for a `Fit`.
    """

    estimates: Array
    variances: Array
    warned: Counter[str] = field(default_factory=Counter)
    is_mixed: bool = False

    @classmethod
    def join(cls, parts: Iterable["Fits"], how: Callable[[list[Array]], Array]) -> "Fits":
        """Put the arrays together by `how`, such as ``np.stack``."""
        parts, warned = list(parts), Counter[str]()
        for part in parts:
            warned.update(part.warned)
        estimates = how([part.estimates for part in parts])
        variances = how([part.variances for part in parts])
        return cls(estimates, variances, warned, any(part.is_mixed for part in parts))


@dataclass(frozen=True, eq=False)
class UserAnalysis:
    """The function given as ``analysis=``, and its fit of the `first` completed data set."""

    function: Callable[[pd.DataFrame], Any]
    first: Fit

    @classmethod
    def of(cls, function: Callable[[pd.DataFrame], Any], frame: pd.DataFrame) -> "UserAnalysis":
        """Try the function once, which finds its terms, and any fault, before a long run."""
        from joblib import wrap_non_picklable_objects

        first, _ = _call(function, frame, "on the first completed data set")
        # A result may keep the function, and must pickle even if that is a lambda.
        return cls(wrap_non_picklable_objects(function), first)

    def fit(self, frame: pd.DataFrame, where: str) -> tuple[Fit, set[str]]:
        """One fit, with its warnings. `where` names the frame, as in "on imputation 3"."""
        fit, warnings = _call(self.function, frame, where)
        fit.check_terms(self.first.terms, f"The result of {Option('analysis')} {where}")
        return fit, warnings

    def fit_each(self, frames: Iterable[tuple[pd.DataFrame, str]]) -> Fits:
        """The fits of several frames, each given with its name, as (frames, terms)."""
        fits, warned = [], Counter[str]()
        for frame, where in frames:
            fit, warnings = self.fit(frame, where)
            fits.append(fit)
            warned.update(warnings)
        estimates = np.array([fit.estimates for fit in fits])
        return Fits(
            estimates, np.array([fit.variances for fit in fits]), warned, self.first.is_mixed
        )


def report_on_fits(warn: Warn, fits: Fits, column: str, any_imputed: bool) -> None:
    """Pass on the user's commonest warnings, and say if the function ignored the imputations.

    `fits` has the imputations on its first axis, and `column` holds the imputed values.
    """
    name, count = Option("analysis"), math.prod(fits.estimates.shape[:-1])
    ranked = sorted(fits.warned.items(), key=lambda item: (-item[1], item[0]))
    for message, times in ranked[:WARNINGS_SHOWN]:
        warn("analysis-warned", f"{name} warned in {times:,} of {count:,} fits: {message}")
    if others := ranked[WARNINGS_SHOWN:]:
        warn("analysis-warned", f"{name} gave {counted(len(others), 'other warning')} too.")
    if fits.is_mixed:
        _warn_of_variance_components(warn)
    each = fits.estimates.reshape(count, -1)
    if any_imputed and np.allclose(each, each[0], rtol=1e-12, atol=0):
        warn(
            "analysis-ignores-imputations",
            f"{name} gave the same estimates for every completed data set, so they do not reflect "
            "the imputation.",
            f"Check that it uses the frame that it is given, and the imputed column '{column}'. "
            "Columns that were derived from that one are not imputed.",
        )


def _check_count(count: int) -> None:
    if count < 2:
        raise InputError(f"Pooling needs at least 2 imputations, but got {count}.")


def from_results(results: Iterable[Any], warn: Warn) -> tuple[tuple[str, ...], Array, Array, float]:
    """The terms, estimates, variances and residual degrees of freedom of some fits to pool."""
    fits = []
    for number, result in enumerate(results, start=1):
        if isinstance(result, numbers.Real | str | list | np.ndarray | pd.Series):
            raise InputError(f"To pool plain estimates, give {Option('variances')} too.")
        fits.append(read_fit(result, f"Fit {number}"))
        fits[-1].check_terms(fits[0].terms, f"Fit {number}")
    _check_count(len(fits))
    if fits[0].is_mixed:
        _warn_of_variance_components(warn)
    estimates = np.array([fit.estimates for fit in fits])
    return fits[0].terms, estimates, np.array([fit.variances for fit in fits]), fits[0].df


def from_numbers(estimates: Any, variances: Any) -> tuple[tuple[str, ...], Array, Array]:
    """The terms, estimates and variances to pool, from tables with a row for each imputation."""
    try:
        tables = [pd.DataFrame(part) for part in (estimates, variances)]
        named = [table.columns.inferred_type == "string" for table in tables]
        if all(named) and tables[0].shape == tables[1].shape:
            tables[1] = tables[1][tables[0].columns]
        points, spreads = (table.to_numpy(dtype=float) for table in tables)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            "The estimates and the variances must be numbers for the same terms, with one row for "
            "each imputation."
        ) from None
    if points.shape != spreads.shape:
        raise InputError(
            f"The estimates have the shape {points.shape} but the variances have {spreads.shape}."
        )
    _check_count(len(points))
    if not np.isfinite(points + spreads).all() or (spreads < 0).any():
        raise InputError("The estimates must be finite, and the variances finite and not negative.")
    return term_names(points[0], tables[0].columns if named[0] else None), points, spreads
