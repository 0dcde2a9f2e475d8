"""The options of a tidy table: another confidence level, and ratios in place of their logs."""

from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.caller import Option
from isnipy.design import options
from isnipy.errors import InputError
from isnipy.formula import tree
from isnipy.formula.parser import parse
from isnipy.sensitivity.estimand import USERS_SCALE, Estimand
from isnipy.sensitivity.surface import wald_columns

_ON_THE_ESTIMATES_SCALE = ("estimate", "conf_low", "conf_high", "linear")


def as_asked(
    table: pd.DataFrame, estimand: Estimand, exponentiate: Any, level: Any, df: Array | None = None
) -> pd.DataFrame:
    """The table as ``tidy(exponentiate=, level=)`` gives it. `df` is by default its own column.

    As in R's broom, a standard error stays that of the logarithm. Variance parameters are not
    logarithms of ratios, and stay as they are.
    """
    if level is not None:
        degrees = np.asarray(table.get("df", np.inf) if df is None else df)
        estimate, std_error = table.estimate.to_numpy(), table.std_error.to_numpy()
        limits = wald_columns(estimate, std_error, options.probability(level, "level"), degrees)
        table = table.assign(conf_low=limits["conf_low"], conf_high=limits["conf_high"])
    if not options.switch(exponentiate, "exponentiate"):
        return table
    is_log = _is_logarithm(estimand.outcome) or estimand.scale == USERS_SCALE
    if estimand.ratios is None and not is_log:
        raise InputError(
            f"{Option('exponentiate')} is for estimates on a log or logit scale, but these are on "
            f"{estimand.scale}."
        )
    is_effect = table.term.isin(estimand.roles.effects)
    columns = [name for name in _ON_THE_ESTIMATES_SCALE if name in table]
    with np.errstate(over="ignore"):
        return table.assign(**{c: table[c].mask(is_effect, np.exp(table[c])) for c in columns})


def _is_logarithm(outcome: str) -> bool:
    """Whether an outcome's expression is a natural logarithm, whose effects are log ratios."""
    try:
        node = parse(outcome)
    except InputError:  # a name that is no expression, from a model of the user's own
        return False
    while True:
        match node:
            case tree.Parentheses(inner) | tree.Call("I", (inner,)):
                node = inner
            case tree.Call("log", (_,)):
                return True
            case _:
                return False
