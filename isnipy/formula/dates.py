"""Tell a date from a duration. Expressions evaluate both to numbers of days."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from isnipy.formula import tree
from isnipy.formula.evaluate import Scope
from isnipy.formula.functions import FUNCTIONS


def holds_dates(column: Any) -> bool:
    """Whether a column, an array, a list or a scalar holds dates."""
    if np.ndim(column) != 1:
        return isinstance(column, datetime.date | np.datetime64)
    return bool(pd.api.types.infer_dtype(pd.Series(column)).startswith("date"))


def gives_dates(node: tree.Node, scope: Scope) -> bool:
    """Whether an expression is certainly a date, such as ``entry + 30``, and not a duration."""
    return abs(_net_dates(node, scope)) > 0


def _net_dates(node: tree.Node, scope: Scope) -> float:
    """The number of dates added minus the number subtracted: 0 for a duration, NaN if unknown."""
    match node:
        case tree.Name(name):
            found = scope.column_name(name)
            return holds_dates(scope.context.get(name) if found is None else scope.frame[found])
        case tree.Parentheses(inner) | tree.Prefix("+", inner):
            return _net_dates(inner, scope)
        case tree.Prefix("-", inner):
            return -_net_dates(inner, scope)
        case tree.Call("as.Date"):
            return 1
        case tree.Call(function, operands) if function != "is.na":
            counts = [_net_dates(operand, scope) for operand in operands]
            is_users = callable(scope.context.get(function)) or function not in FUNCTIONS
            return np.nan if is_users and any(counts) else float(np.max(counts, initial=0))
        case tree.Chain(operands, ("+" | "-", *_) as operators):
            signs = [-1 if operator == "-" else 1 for operator in ("+", *operators)]
            counts = [_net_dates(part, scope) for part in operands]
            return float(np.dot(signs, counts))
        case tree.Chain(operands, ("*" | "/" | "%/%", *_)):
            counts = [_net_dates(part, scope) for part in operands if tree.names_in(part)]
            return np.nan if len(counts) > 1 and any(counts) else sum(counts)
    return 0
