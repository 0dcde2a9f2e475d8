"""Read linear combinations written with coefficient names."""

import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from isnipy.arrays import Array
from isnipy.errors import InputError, suggestion
from isnipy.formula import tree
from isnipy.formula.parser import parse

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def read_contrasts(
    unnamed: Sequence[Any], named: Mapping[str, Any], terms: Sequence[str]
) -> tuple[tuple[str, ...], Array]:
    """The contrasts' labels, and their weights as a (contrasts, terms) matrix."""
    pairs: list[tuple[str | None, Any]] = []
    for item in unnamed:
        if isinstance(item, Mapping) and not _is_weights(item):
            pairs += item.items()
        elif isinstance(item, list | tuple) and not any(isinstance(x, numbers.Real) for x in item):
            pairs += [(None, part) for part in item]
        else:
            pairs.append((None, item))
    pairs += named.items()
    if not pairs:
        raise InputError(f"Give a contrast written with coefficient names, such as '{terms[-1]}'.")
    rows = [_weights(item, terms) for _, item in pairs]
    labels = tuple(
        _label(label, item, row, terms) for (label, item), row in zip(pairs, rows, strict=True)
    )
    for label, row in zip(labels, rows, strict=True):
        if labels.count(label) > 1:
            raise InputError(f"The contrast '{label}' is given twice.")
        if not np.isfinite(row).all() or not row.any():
            raise InputError(f"The contrast '{label}' needs finite weights that are not all zero.")
    return labels, np.array(rows)


def _label(given: str | None, item: Any, row: Array, terms: Sequence[str]) -> str:
    if given is not None:
        return str(given)
    return item.strip() if isinstance(item, str) else write_contrast(row, terms)


def _is_weights(item: Any) -> bool:
    return isinstance(item, Mapping) and all(isinstance(x, numbers.Real) for x in item.values())


def write_contrast(row: Array, terms: Sequence[str]) -> str:
    """Write a row of weights as text, such as ``a - 2*b``."""
    parts = []
    for weight, term in zip(row, terms, strict=True):
        if weight:
            sign = "-" if weight < 0 else "+"
            parts.append(f"{sign} {term}" if abs(weight) == 1 else f"{sign} {abs(weight):g}*{term}")
    return " ".join(parts).removeprefix("+ ")


def _position(name: str, terms: Sequence[str]) -> int:
    if name not in terms:
        reordered = [
            term for term in terms if sorted(term.split(":")) == sorted(str(name).split(":"))
        ]
        hint = f"Did you mean '{reordered[0]}'?" if reordered else suggestion(name, terms)
        raise InputError(f"There is no coefficient '{name}'. {hint}")
    return terms.index(name)


def _weights(item: Any, terms: Sequence[str]) -> Array:
    if isinstance(item, str):
        combination = _evaluate(parse(_with_placeholders(item, terms)), len(terms), item)
        if combination[-1]:
            raise InputError(f"The contrast '{item}' adds a constant. Use coefficients alone.")
        return combination[:-1]
    if not _is_weights(item):
        raise InputError(
            "A contrast is text such as 'group + 6*time:group', or a dict from coefficient names "
            f"to weights; got {item!r}."
        )
    row = np.zeros(len(terms))
    for name, weight in item.items():
        row[_position(name, terms)] = weight
    return row


def _with_placeholders(text: str, terms: Sequence[str]) -> str:
    """Replace each name, which may hold brackets and operators, with b0, b1, ..."""
    spellings = {
        **{f"`{term}`": i for i, term in enumerate(terms)},
        **{t: i for i, t in enumerate(terms)},
    }
    names = "|".join(map(re.escape, sorted(spellings, key=len, reverse=True)))
    token = re.compile(rf"({names})(?![\w.:])|{_NUMBER}(?![\w.:])|[-+*/()\s]")
    pieces, position = [], 0
    while position < len(text):
        match = token.match(text, position)
        if match is None:
            _position(re.split(r"\s|[-+*/]", text[position:])[0].strip("`"), terms)
            raise InputError(f"Cannot read the contrast '{text}' at character {position + 1}.")
        pieces.append(f" b{spellings[match[1]]} " if match[1] else match[0])
        position = match.end()
    rewritten = "".join(pieces)
    # Two operands with no operator between them, an operator at the end, or nothing at all.
    if re.search(r"[\d.)]\s*[b(]|b\d+\s+[\d.]|[-+*/(]\s*$|^\s*$", rewritten):
        raise InputError(f"Cannot read the contrast '{text}'. Write it like 'a + 2*b - (c + d)/2'.")
    return rewritten


def _evaluate(node: tree.Node, size: int, text: str) -> Array:
    """The value of a parsed contrast: a weight for each coefficient, followed by a constant."""
    match node:
        case tree.Number(value):
            return np.append(np.zeros(size), value)
        case tree.Name(name):
            return (np.arange(size + 1) == int(name[1:])).astype(float)
        case tree.Parentheses(inner) | tree.Prefix("+", inner):
            return _evaluate(inner, size, text)
        case tree.Prefix("-", inner):
            return -_evaluate(inner, size, text)
        case tree.Chain():
            total = _evaluate(node.operands[0], size, text)
            for operator, operand in node.steps():
                other = _evaluate(operand, size, text)
                if operator in ("+", "-"):
                    total = total + other if operator == "+" else total - other
                elif operator == "*" and not (total[:-1].any() and other[:-1].any()):
                    total = total * other[-1] if total[:-1].any() else other * total[-1]
                elif operator == "/" and other[-1] and not other[:-1].any():
                    total = total / other[-1]
                else:
                    break
            else:
                return total
    raise InputError(
        f"The contrast '{text}' is not linear. An interaction's name has ':', not '*'."
    )
