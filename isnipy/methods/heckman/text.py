"""The summary and the sentences of a `heckman` result, from its tidy table."""

from collections.abc import Iterator

import pandas as pd

from isnipy.display import numbers
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.formula.matrix import INTERCEPT
from isnipy.methods.heckman.likelihood import HeckmanFit
from isnipy.models.estimates import p_value
from isnipy.sensitivity import sentences
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.result_tables import Column, estimate_columns
from isnipy.user_analysis import Fit

TITLE = "Heckman selection model"
_METHODS = {"ml": "maximum likelihood", "twostep": "the two-step method"}
_TESTS = {"ml": "Likelihood-ratio", "twostep": "Wald"}
_TERMS_IN_WORDS = 3
_LINES = ["estimate", "conf_low", "conf_high"]


def _equation(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    return frame[frame.equation == name].set_index("term")


def _coefficients(rows: pd.DataFrame, null: float, name_null: bool) -> list[Column]:
    """The columns of an equation, with z and p for the hypothesis that a coefficient is `null`."""
    estimate, error = rows.estimate.to_numpy(), rows.std_error.to_numpy()
    estimate_cells, error_cells = numbers.format_estimates(estimate, error, 4)
    p = numbers.format_p_values(p_value(estimate - null, error))
    return [
        ("", list(rows.index)),
        ("Estimate", estimate_cells),
        ("Std. Err", error_cells),
        ("z", numbers.format_statistics((estimate - null) / error, 3)),
        (f"p vs {null:g}" if name_null else "p", p),
    ]


def _limits(rows: pd.DataFrame, estimand: Estimand) -> list[Column]:
    low, high = (numbers.format_beside(x, rows.std_error) for x in (rows.conf_low, rows.conf_high))
    return [(f"{estimand.percent} low", low), (f"{estimand.percent} high", high)]


def tables(frame: pd.DataFrame, method: str, estimand: Estimand) -> Iterator[Block]:
    """The two equations and the errors. The null value applies to the outcome equation alone."""
    yield Paragraph(f"{TITLE}, by {_METHODS[method]}")
    name_null = bool(estimand.null)
    rows = _equation(frame, "outcome")
    if estimand.asked is not None:
        rows = rows.loc[[estimand.asked]]
    columns = _coefficients(rows, estimand.null, name_null) + _limits(rows, estimand)
    yield from Table.of(columns, title=f"Outcome equation, for {estimand.outcome}:").wrapped(4)

    columns = _coefficients(_equation(frame, "selection"), 0.0, name_null)
    yield Table.of(
        columns, title=f"Selection equation, a probit model for {estimand.outcome} being observed:"
    )

    columns = estimate_columns(_equation(frame, "error").drop(columns="p_value"), estimand)
    names = ["sigma (residual SD)", "rho (correlation)", "lambda = rho * sigma"]
    yield Table.of([("", names), *columns], title="Errors of the two equations:")


def test(fit: HeckmanFit, method: str, p: float) -> list[str]:
    """The lines on the test of rho = 0."""
    statistic = numbers.format_number(fit.statistic, 4)
    return [
        f"{_TESTS[method]} test of MAR (rho = 0): chi-square(1) = {statistic}, "
        f"{sentences.p_statement(p)}",
        f"Log-likelihood: {fit.loglik:.4f}" if method == "ml" else "",
    ]


def _estimate(frame: pd.DataFrame, cases: Fit, term: str, estimand: Estimand) -> str:
    lines = _equation(frame, "outcome").loc[term, _LINES].to_numpy(float)
    from_cases = numbers.format_number(cases.estimates[cases.terms.index(term)])
    said = (
        f"Heckman's model estimates {term} as {sentences.with_interval(lines, estimand.level)}, "
        f"against {from_cases} from complete cases."
    )
    if estimand.null and term == estimand.term:
        verb = "excludes" if estimand.side(*lines[1:]) else "includes"
        said += f" That interval {verb} the null value {estimand.null_name}."
    return said


def interpretation(frame: pd.DataFrame, cases: Fit, p: float, estimand: Estimand) -> list[str]:
    """Sentences on the first few coefficients, and on rho, whose test has the p value `p`."""
    outcome, level = estimand.outcome, estimand.level
    first, *others = estimand.terms[:_TERMS_IN_WORDS]
    terms = [first, *(term for term in others if term != INTERCEPT)]
    found = [_estimate(frame, cases, term, estimand) for term in terms]
    rho, low, high = _equation(frame, "error").loc["rho", _LINES]
    value = sentences.with_interval([rho, low, high], level)
    correlation = (
        f"The correlation of {outcome} with the propensity to be observed, given the covariates, "
        f"is estimated as rho = {value}."
    )
    if abs(rho) > 1:
        correlation += " No correlation can be that large, so the model does not fit these data."
    test = sentences.p_statement(p)
    finding = (
        f"The test of rho = 0 does not reject missing at random ({test}), but that is no evidence "
        "that it holds."
    )
    if p < 1 - level:
        size = "small" if rho > 0 else "large"
        finding = (
            f"If this model is right, {size} values of {outcome} are more often missing ({test})."
        )
    return [*found, correlation, finding]


def caveat(has_exclusion: bool) -> str:
    """What the estimate of rho rests on. With `has_exclusion`, S has a variable that X lacks."""
    if has_exclusion:
        return (
            "The estimate of rho assumes normal errors, and that the variables found only in the "
            "selection equation do not affect the outcome; the data cannot confirm either."
        )
    return (
        "The estimate of rho rests entirely on the assumption of normal errors, which the data "
        "cannot confirm, because the selection equation has no variable of its own."
    )


def procedure(outcome: str, method: str) -> str:
    """The sentences of a methods paragraph."""
    if method == "ml":
        return (
            f"A linear regression of {outcome} and a probit model for its being observed, with "
            "bivariate normal errors, were fitted jointly by maximum likelihood (Heckman 1979)."
        )
    return (
        f"A selection model was fitted in two steps (Heckman 1979): a probit model for {outcome} "
        "being observed, then a linear regression of the observed values with the inverse Mills "
        "ratio as a further predictor. The standard errors allow for the estimation of the probit."
    )
