"""Expand the right-hand side of a formula into terms, in R's order.

formulaic does the algebra. It is given one operator at a time, so that size limits are checked
before a product grows. Intercepts, ``%in%`` and powers are rewritten first, to give R's answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from operator import mul
from typing import Any

from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.types import Factor, OrderedSet, Term

from isnipy import limits
from isnipy.errors import InputError
from isnipy.formula import other_packages, tree
from isnipy.formula.tree import Node


@dataclass(frozen=True)
class Terms:
    """An expanded right-hand side; each term lists positions in `variables`."""

    variables: tuple[Node, ...]
    terms: tuple[tuple[int, ...], ...]
    intercept: bool
    offsets: tuple[Node, ...]


@cache
def _algebra() -> dict[str, Any]:
    return {op.symbol: op for op in DefaultOperatorResolver().operators if op.arity == 2}


def _apply(operator: str, left: Any, right: Any) -> Any:
    if not left or not right:
        if operator == "-":
            return left
        return OrderedSet() if operator == ":" else left or right
    if operator in "*:":
        limits.check_limit(
            len(left) * len(right), 50 * limits.TERMS, "products", "Use fewer terms."
        )
    result = _algebra()[operator].to_terms(left, right)
    limits.check_limit(len(result), limits.TERMS, "terms", "Use fewer interactions.")
    return result


class _Expansion:
    """Expands one right-hand side, and collects its variables and whether it has an intercept."""

    def __init__(self, dot: Sequence[str]) -> None:
        self.dot = dot
        self.intercept = True
        self.variables: dict[Node, int] = {}

    def atom(self, node: Node) -> Term:
        return Term([Factor(str(self.variables.setdefault(node, len(self.variables))))])

    def expand(self, node: Node, adding: bool = True) -> Any:
        """The terms of `node`. `adding` is False after a minus sign, where 1 means no intercept."""
        match node:
            case tree.Number(number) if number in (0, 1):
                self.intercept = adding if number == 1 else not adding
                return OrderedSet()
            case tree.Number() | tree.String() | tree.Constant():
                raise InputError(
                    f"{node} cannot be a term. Put arithmetic inside I(), as in I(2 * x), and "
                    "`backticks`, not quotes, around a column name."
                )
            case tree.Name("."):
                limits.check_limit(len(self.dot), limits.TERMS, "terms", "Name the predictors.")
                return OrderedSet(self.atom(tree.Name(name)) for name in self.dot)
            case tree.Parentheses(inner) | tree.Prefix("+", inner):
                return self.expand(inner, adding)
            case tree.Prefix("-", inner):
                self.expand(inner, not adding)
                return OrderedSet()
            case tree.Chain(_, ("|", *_)):
                raise other_packages.random_effects_error(node)
            case tree.Call() if other_packages.is_covariance_term(node):
                raise other_packages.covariance_term_error(node)
            case tree.Chain((base, exponent), ("^",)):
                return self.power(self.expand(base, adding), exponent)
            case tree.Chain() if set(node.operators) <= {"+", "-", "*", "/", ":", "%in%"}:
                return self.chain(node, adding)
        return OrderedSet([self.atom(node)])

    def chain(self, node: tree.Chain, adding: bool) -> Any:
        result = self.expand(node.operands[0], adding)
        for operator, operand in node.steps():
            right = self.expand(operand, not adding if operator == "-" else adding)
            if operator == "%in%":
                operator, right = ":", OrderedSet([reduce(mul, right)] if right else [])
            result = _apply(operator, result, right)
        return result

    def power(self, base: Any, exponent: Node) -> Any:
        if not isinstance(exponent, tree.Number) or exponent.value < 1 or exponent.value % 1:
            raise InputError(
                f"'^{exponent}' in a formula needs a whole number of interactions. "
                "For a power, write I(x^2)."
            )
        result = base
        for _ in range(min(int(exponent.value), len(base)) - 1):
            result = _apply(":", base, result)
        return result


def _is_offset(node: Node) -> bool:
    return isinstance(node, tree.Call) and node.function == "offset"


def expand(node: Node, dot: Sequence[str] = ()) -> Terms:
    """Expand a right-hand side; `dot` holds the columns that ``.`` stands for."""
    expansion = _Expansion(dot)
    expanded = [sorted(int(f.expr) for f in term.factors) for term in expansion.expand(node)]
    nodes = list(expansion.variables)
    kept, offsets = [], []
    for term in sorted(expanded, key=len):
        if not any(_is_offset(nodes[i]) for i in term):
            kept.append(term)
        elif len(term) == 1:
            offsets.append(nodes[term[0]])
        else:
            raise InputError("offset() cannot be part of an interaction; add it with '+'.")
    used = sorted({i for term in kept for i in term})
    position = {i: rank for rank, i in enumerate(used)}
    terms = tuple(tuple(position[i] for i in term) for term in kept)
    return Terms(tuple(nodes[i] for i in used), terms, expansion.intercept, tuple(offsets))
