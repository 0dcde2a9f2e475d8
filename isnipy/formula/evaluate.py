"""Evaluate a syntax tree against the columns of a frame. Nothing here calls ``eval``."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Indices, Mask
from isnipy.caller import Option, advice
from isnipy.errors import InputError, listing, suggestion
from isnipy.formula import operators, tree, values
from isnipy.formula.functions import FUNCTIONS
from isnipy.formula.tree import Node
from isnipy.formula.values import Factor, Logical, Value
from isnipy.threads import silenced

_CONSTANTS = {"TRUE": 1.0, "FALSE": 0.0, "NA": np.nan}
_DEFAULT_NAMES = {"T": True, "F": False, "pi": np.pi}
_RENAMED_ARGUMENTS = {"from": "start"}


@dataclass(frozen=True, eq=False)
class Variable:
    """An expression's value in every row.

    `invalid` marks rows that are infinite or undefined, such as ``log(-1)``. They must
    never be mistaken for missing values, so `missing` leaves them out.
    """

    label: str
    value: Value
    missing: Mask
    invalid: Mask

    def take(self, rows: Indices) -> "Variable":
        value = values.take(self.value, rows)
        return Variable(self.label, value, self.missing[rows], self.invalid[rows])


class Scope:
    """The names that expressions can see: the frame's columns, then `context`.

    Means, knots and the like are taken from the first `fitted` rows, by default from all.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        context: Mapping[str, Any] | None = None,
        fitted: int | None = None,
    ) -> None:
        if context is not None and not isinstance(context, Mapping):
            raise InputError(f"{Option('context')} takes a dict from names to values or functions.")
        self.frame, self.fitted = frame, slice(fitted)
        self.context = dict(context or {})
        self._names = set(frame.columns.tolist())
        self._nowhere = np.broadcast_to(False, len(frame))  # a mask that takes no memory
        self._columns: dict[str, Value] = {}
        self._stored: dict[str, Any] = {}
        self._variables: dict[str, Variable] = {}
        self._undefined = np.zeros(len(frame), dtype=bool)

    def define(self, name: str, value: Value) -> None:
        """Add a derived column, or use other values in place of one of the frame's."""
        self._columns[name] = value
        self._variables.clear()  # some may have been computed from the old values

    def stored(self, name: str) -> Any:
        """``frame[name]``, which pandas would build anew for each of the checks that read it."""
        if name not in self._stored:
            self._stored[name] = self.frame[name]
        return self._stored[name]

    def already_read(self, name: str) -> Value | None:
        """A column's values if an expression has used it, which saves converting it again."""
        return self._columns.get(name)

    @property
    def matches_case(self) -> bool:
        """False for a frame that was read from a file, whose names may be written in any case."""
        return bool(self.frame.attrs.get("isnipy.match_case", True))

    def column_name(self, name: str) -> str | None:
        """The column that `name` refers to. Letter case is ignored in a frame read from a file."""
        if name in self._names:
            return name
        if self.matches_case or name in self.context:
            return None
        matches = [column for column in self.frame.columns if column.casefold() == name.casefold()]
        return matches[0] if len(matches) == 1 else None

    def evaluate(self, node: Node) -> Variable:
        label = str(node)
        if label not in self._variables:
            self._undefined = np.zeros(len(self.frame), dtype=bool)
            try:
                with np.errstate(all="ignore"):
                    value = self._value(node)
            except InputError as error:
                reason = str(error) if str(error)[-1] in ".?" else f"{error}."
                raise InputError(f"Cannot evaluate {label}: {reason}") from error.__cause__
            self._variables[label] = self.variable(label, value, self._undefined)
        return self._variables[label]

    def variable(self, label: str, value: Value, undefined: Mask | bool = False) -> Variable:
        """Wrap a value, repeating a scalar over the rows."""
        size = len(self.frame)
        if values.length(value) == 1:
            value = values.take(value, np.zeros(size, dtype=np.intp))
        if values.length(value) != size:
            raise InputError(
                f"{label} has {values.length(value):,} values, but the data have {size:,} rows."
            )
        absent = values.is_missing(value)
        invalid = absent & undefined
        if isinstance(value, np.ndarray):
            invalid |= np.isinf(value)
        elif isinstance(value, values.Basis):
            invalid |= np.isinf(value.values).any(axis=1)
        missing = absent & ~invalid
        return Variable(
            label,
            value,
            missing if missing.any() else self._nowhere,
            invalid if invalid.any() else self._nowhere,
        )

    def _value(self, node: Node) -> Value:
        match node:
            case tree.Number(number):
                return np.array([number])
            case tree.String(string):
                return Factor(np.zeros(1, dtype=np.intp), (string,), "text")
            case tree.Constant("NULL"):
                raise InputError("NULL has no value here")
            case tree.Constant("Inf"):
                return np.array([np.inf])
            case tree.Constant(name):
                return Logical(np.array([_CONSTANTS[name]]))
            case tree.Name(name):
                return self.lookup(name)
            case tree.Parentheses(inner):
                return self._value(inner)
            case tree.Prefix(operator, inner):
                return operators.prefix(operator, self._value(inner))
            case tree.Call():
                return self._call(node)
        result = self._value(node.operands[0])
        for operator, operand in node.steps():
            pair = (result, self._value(operand))
            result = self._mark_undefined(operators.binary(operator, *pair), pair)
        return result

    def lookup(self, name: str) -> Value:
        if name in self._columns:
            return self._columns[name]
        found = self.column_name(name)
        if found is not None and (found == name or name not in _DEFAULT_NAMES):
            column = self.stored(found)
            if isinstance(column, pd.DataFrame):
                raise InputError(f"the data have several columns named '{name}'; rename one")
            self._columns[name] = values.from_column(column)
            return self._columns[name]
        for names in (self.context, _DEFAULT_NAMES):
            if name in names and not callable(names[name]):
                return values.from_column(names[name])
        known = [*self.frame.columns, *self._columns, *self.context]
        hint = f"Write {name.upper()}." if name in ("True", "False") else suggestion(name, known)
        raise InputError(f"there is no column '{name}'. {hint}")

    def _call(self, node: tree.Call) -> Value:
        name = node.function
        is_users = callable(self.context.get(name))
        if not is_users and name not in FUNCTIONS:
            hint = "Write factor(...)." if name == "C" else suggestion(name, sorted(FUNCTIONS))
            raise InputError(
                f"there is no function '{name}'.",
                hint,
                advice("Pass a function of your own in {}.", Option("context")),
            )
        positional: list[Value] = []
        named: dict[str, Value] = {}
        before, undefined = self._undefined, []
        for keyword, operand in zip(node.keywords, node.operands, strict=True):
            self._undefined = np.zeros_like(before)
            if keyword is None:
                positional.append(self._value(operand))
            elif operand != tree.Constant("NULL"):
                named[keyword] = self._value(operand)
            undefined.append(self._undefined)
        if is_users:
            result = _call_users(name, self.context[name], positional, named)
        else:
            result = _call_r(name, positional, named, self.fitted)
        if name == "ifelse" and len(positional) == 3 and not is_users:
            # ifelse(x > 0, log(x), 0) is valid: only the branch chosen in a row counts there.
            undefined[1:] = [np.where(values.as_numbers(positional[0]) != 0, *undefined[1:])]
        self._undefined = np.any([before, *undefined], axis=0)
        if name in ("ifelse", "as.numeric", "as.integer", "cut"):  # these may give NA on purpose
            return result
        return self._mark_undefined(result, (*positional, *named.values()))

    def _mark_undefined(self, result: Value, operands: tuple[Value, ...]) -> Value:
        """Record the rows in which `result` is NaN although no operand is missing."""
        if isinstance(result, np.ndarray) and len(result) == len(self.frame):
            undefined = np.isnan(result)
            for operand in operands:
                if values.length(operand) in (1, len(result)):
                    undefined &= ~values.is_missing(operand)
            self._undefined |= undefined
        return result


@cache
def _signature(name: str) -> tuple[inspect.Signature, bool]:
    """The arguments that a formula can give a function, and whether it takes `_fitted` too."""
    signature = inspect.signature(FUNCTIONS[name])
    visible = [parameter for key, parameter in signature.parameters.items() if key != "_fitted"]
    return signature.replace(parameters=visible), "_fitted" in signature.parameters


def _call_r(name: str, positional: list[Value], named: dict[str, Value], fitted: slice) -> Value:
    """Call one of `FUNCTIONS`. As in R, arguments match by name or its start, then by position."""
    function = FUNCTIONS[name]
    signature, needs_fitted_rows = _signature(name)
    hidden = {"_fitted": fitted} if needs_fitted_rows else {}
    slots = [key for key, p in signature.parameters.items() if p.kind is not p.VAR_POSITIONAL]
    shown = [slot.replace("_", ".") for slot in slots]
    arguments = {}
    for keyword, value in named.items():
        key = _RENAMED_ARGUMENTS.get(keyword, keyword.replace(".", "_"))
        matches = [key] if key in slots else [slot for slot in slots if slot.startswith(key)]
        if len(matches) != 1:
            hint = suggestion(keyword, shown) if shown else ""
            raise InputError(f"{name}() has no argument '{keyword}'.", hint)
        arguments[matches[0]] = value
    if arguments and len(slots) == len(signature.parameters):
        free = [slot for slot in slots if slot not in arguments]
        arguments.update(zip(free, positional, strict=False))
        positional = positional[len(free) :]
    try:
        bound = signature.bind(*positional, **arguments)
    except TypeError:
        raise InputError(f"{name}() takes the arguments {listing(shown, 8) or '...'}") from None
    try:
        with silenced(RuntimeWarning):
            return function(*bound.args, **bound.kwargs, **hidden)
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(f"{name}() cannot use these values ({error})") from None


def _call_users(
    name: str, function: Any, positional: list[Value], named: dict[str, Value]
) -> Value:
    """Call a function from the context, on NumPy or pandas values."""

    def plain(value: Value) -> Any:
        column = values.to_column(value)
        return column[0] if values.length(value) == 1 else column

    try:
        result = function(*map(plain, positional), **{k: plain(v) for k, v in named.items()})
        return values.from_column(result)
    except Exception as error:
        raise InputError(f"your function {name}() raised {error!r}") from error
