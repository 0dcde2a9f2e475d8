"""Tell dates from lengths of time, though an expression holds both as numbers of days."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from isnipy.formula import tree
from isnipy.formula.evaluate import Scope
from isnipy.formula.functions import FUNCTIONS


def holds_dates(column: Any) -> bool:
    """For a column, an array, a list or a scalar."""
    if np.ndim(column) != 1:
        return isinstance(column, datetime.date | np.datetime64)
    return bool(pd.api.types.infer_dtype(pd.Series(column)).startswith("date"))


def gives_dates(node: tree.Node, scope: Scope) -> bool:
    """Whether an expression surely counts from the calendar's origin, in whatever unit."""
    return abs(_origins(node, scope)) > 0


def _origins(node: tree.Node, scope: Scope) -> float:
    """The dates added less those subtracted; NaN where that cannot be told."""
    match node:
        case tree.Name(name):
            found = scope.column_name(name)
            return holds_dates(scope.context.get(name) if found is None else scope.frame[found])
        case tree.Parentheses(inner) | tree.Prefix("+", inner):
            return _origins(inner, scope)
        case tree.Prefix("-", inner):
            return -_origins(inner, scope)
        case tree.Call("as.Date"):
            return 1
        case tree.Call(function, operands) if function != "is.na":
            counts = [_origins(operand, scope) for operand in operands]
            own = callable(scope.context.get(function)) or function not in FUNCTIONS
            return np.nan if own and any(counts) else float(np.max(counts, initial=0))
        case tree.Chain(operands, ("+" | "-", *_) as operators):
            signed = zip(("+", *operators), operands, strict=True)
            return sum((-1 if sign == "-" else 1) * _origins(part, scope) for sign, part in signed)
        case tree.Chain(operands, ("*" | "/" | "%/%", *_)):
            counts = [_origins(part, scope) for part in operands if tree.names_in(part)]
            return np.nan if len(counts) > 1 and any(counts) else sum(counts)
    return 0
