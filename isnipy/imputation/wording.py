"""What `nnmi` and `heckman` both say about rho and their estimates."""

from typing import Any

import numpy as np
import pandas as pd

from isnipy.display import figures
from isnipy.display.numbers import format_level, format_number, format_p_values
from isnipy.formula.matrix import INTERCEPT

_INTERCEPTS = (INTERCEPT, "Intercept", "const")  # R's name, and statsmodels' two
TERMS_IN_WORDS = 3


def rho_sentence(outcome: str) -> str:
    return (
        f"rho is the correlation between {outcome} and the propensity to be observed, given the "
        f"covariates. At rho = 0 {outcome} is missing at random (MAR); rho > 0 means that small "
        "values go missing, and rho < 0 that large values do."
    )


def rho_axis(outcome: str) -> str:
    return figures.direction(
        f"ρ: correlation of {outcome} with the propensity to be observed",
        "larger values go missing",
        "smaller values go missing",
    )


def main_terms(terms: tuple[str, ...]) -> list[str]:
    """The terms other than the intercept, unless that is the only one."""
    return [term for term in terms if term not in _INTERCEPTS] or list(terms)


def with_interval(row: Any, level: float) -> str:
    """Write ``1.2 (95% CI 0.4 to 2)`` for a row of a tidy table."""
    estimate, low, high = map(format_number, (row.estimate, row.conf_low, row.conf_high))
    return f"{estimate} ({format_level(level)} CI {low} to {high})"


def in_units(values: Any, errors: Any) -> list[str]:
    """Numbers with the decimals that show three digits of the smallest of `errors`."""
    errors = np.asarray(errors, dtype=float)
    positive = errors[errors > 0]
    decimals = 2 - int(np.floor(np.log10(positive.min()))) if positive.size else 3
    style = f".{max(0, decimals)}f" if -6 < decimals < 8 else ".3e"
    return ["NA" if np.isnan(value) else format(value, style) for value in values]


def estimate_columns(table: pd.DataFrame, level: float) -> list[tuple[str, list[str]]]:
    """The printed columns for rows of a tidy table that share their units."""
    heads = {
        "estimate": "Estimate",
        "std_error": "Std. Err",
        "conf_low": f"{format_level(level)} low",
        "conf_high": "high",
    }
    columns = [(head, in_units(table[name], table.std_error)) for name, head in heads.items()]
    return [*columns, ("p", format_p_values(table.p_value))]
