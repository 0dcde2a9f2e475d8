"""The summary and the sentences of a `heckman` result, from its tidy table."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from isnipy.display import numbers
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.formula.matrix import INTERCEPT
from isnipy.methods.heckman.likelihood import HeckmanFit
from isnipy.sensitivity import sentences
from isnipy.user_analysis import Fit

TITLE = "Heckman selection model"
CAVEAT = (
    "The estimate of rho rests on normal errors and on selection variables that do not affect "
    "the outcome; the data cannot confirm either."
)
_METHODS = {"ml": "maximum likelihood", "twostep": "two steps"}
_TESTS = {"ml": "Likelihood-ratio", "twostep": "Wald"}
_TERMS_IN_WORDS = 3
_LINES = ["estimate", "conf_low", "conf_high"]


def _p(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {value:.4f}"


def _equation(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    return frame[frame.equation == name].set_index("term")


def _coefficients(rows: pd.DataFrame, title: str) -> Table:
    cells = numbers.format_estimates(rows.estimate.to_numpy(), rows.std_error.to_numpy(), 4)
    columns = {"": rows.index, "Estimate": cells[0], "Std. Err": cells[1]}
    columns["z"] = numbers.format_statistics(rows.statistic.to_numpy(), 3)
    return Table.of(columns | {"p": numbers.format_p_values(rows.p_value)}, title=title)


def tables(
    frame: pd.DataFrame, terms: Sequence[str], method: str, outcome: str, level: float
) -> Iterator[Block]:
    yield Paragraph(f"{TITLE}, by {_METHODS[method]}")
    own = _equation(frame, "outcome").loc[list(terms)]
    yield _coefficients(own, f"Outcome equation, for {outcome}:")
    title = "Selection equation, a probit for being observed:"
    yield _coefficients(_equation(frame, "selection"), title)
    columns = sentences.estimate_columns(_equation(frame, "error"), level)[:-1]
    yield Table.of([("", ["sigma", "rho", "lambda = rho * sigma"]), *columns], title="Error terms:")


def test(fit: HeckmanFit, method: str, p_value: float) -> list[str]:
    statistic = numbers.format_number(fit.statistic, 4)
    return [
        f"{_TESTS[method]} test of rho = 0: chi-square(1) = {statistic}, {_p(p_value)}",
        f"Log-likelihood: {fit.loglik:.4f}" if method == "ml" else "",
    ]


def interpretation(
    frame: pd.DataFrame, terms: list[str], cases: Fit, outcome: str, p_value: float, level: float
) -> list[str]:
    found = [
        f"Heckman's model estimates {term} as "
        f"{sentences.with_interval(_equation(frame, 'outcome').loc[term, _LINES], level)}, against "
        f"{numbers.format_number(cases.estimates[cases.terms.index(term)])} from complete cases."
        for term in terms[:1] + [t for t in terms[1:_TERMS_IN_WORDS] if t != INTERCEPT]
    ]
    rho, low, high = _equation(frame, "error").loc["rho", _LINES]
    value = f"{rho:.3g}" if np.isnan(low) else sentences.with_interval([rho, low, high], level)
    finding = "This does not contradict missingness at random, but neither does it show it"
    if p_value < 1 - level:
        size = "small" if rho > 0 else "large"
        finding = f"Under this model {size} values of {outcome} tend to go missing"
    correlation = f"It puts the correlation between {outcome} and the propensity to be observed"
    return [*found, f"{correlation} at rho = {value}.", f"{finding} ({_p(p_value)}).", CAVEAT]


def procedure(outcome: str, method: str) -> str:
    return (
        f"A regression of {outcome} and a probit model of its being observed were fitted with "
        f"correlated normal errors, by {_METHODS[method]} (Heckman 1979)."
    )
