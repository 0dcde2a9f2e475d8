"""The syntax tree of an R expression. ``str(node)`` writes it as R's ``deparse`` does."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

CONSTANTS = ("TRUE", "FALSE", "NA", "NULL", "Inf")
_RESERVED = {*CONSTANTS, "NaN", "if", "else", "for", "in", "while", "repeat", "function"}
_RESERVED |= {"next", "break"}
_UNSPACED = {"/", "^", ":", "%%", "%/%"}
NAME_PATTERN = r"(?:[^\W\d_]|\.(?!\d))[\w.]*"


def number_label(value: float, digits: int = 15, penalty: int = 0) -> str:
    """Write one number as R's ``as.character`` does: the shorter of fixed and scientific.

    `penalty` is R's option ``scipen``.
    """
    if math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    significant = sum(character.isdigit() for character in mantissa)
    fixed = f"{value:.{max(0, significant - 1 - int(exponent))}f}"
    scientific = f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + penalty else scientific


def single_quoted(text: str) -> str:
    """Write text as an R string that can stand inside a double-quoted option."""
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


@dataclass(frozen=True)
class Number:
    value: float

    def __str__(self) -> str:
        return number_label(self.value)


@dataclass(frozen=True)
class String:
    value: str

    def __str__(self) -> str:
        return '"' + self.value.replace("\\", "\\\\").replace('"', '\\"') + '"'


@dataclass(frozen=True)
class Constant:
    """One of `CONSTANTS`."""

    name: str

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Name:
    name: str

    def __str__(self) -> str:
        if re.fullmatch(NAME_PATTERN, self.name) and self.name not in _RESERVED:
            return self.name
        return "`" + self.name.replace("\\", "\\\\").replace("`", "\\`") + "`"


@dataclass(frozen=True)
class Call:
    """A function call; `keywords` has None for each positional argument."""

    function: str
    operands: tuple["Node", ...]
    keywords: tuple[str | None, ...]

    def __str__(self) -> str:
        arguments = (
            str(node) if keyword is None else f"{keyword} = {node}"
            for keyword, node in zip(self.keywords, self.operands, strict=True)
        )
        return f"{self.function}({', '.join(arguments)})"


@dataclass(frozen=True)
class Parentheses:
    """An expression in parentheses."""

    inner: "Node"

    def __str__(self) -> str:
        return f"({self.inner})"


@dataclass(frozen=True)
class Prefix:
    operator: str
    inner: "Node"

    def __str__(self) -> str:
        return f"{self.operator}{self.inner}"


@dataclass(frozen=True)
class Chain:
    """Operands joined by operators of one precedence, applied from the left.

    A long sum is one flat node, so its length costs no recursion.
    """

    operands: tuple["Node", ...]
    operators: tuple[str, ...]

    def steps(self) -> Iterator[tuple[str, "Node"]]:
        """Each operator with its right-hand operand."""
        return zip(self.operators, self.operands[1:], strict=True)

    def __str__(self) -> str:
        return str(self.operands[0]) + "".join(
            f"{operator}{node}" if operator in _UNSPACED else f" {operator} {node}"
            for operator, node in self.steps()
        )


Node = Number | String | Constant | Name | Call | Parentheses | Prefix | Chain


def split(node: Node, operator: str) -> tuple[Node, ...]:
    """The operands of ``a + b + c``, if `operator` is its only operator; else the node itself."""
    if isinstance(node, Chain) and set(node.operators) == {operator}:
        return node.operands
    return (node,)


def names_in(node: Node, inside: tuple[str, ...] = ()) -> list[str]:
    """The column names that an expression mentions, in order.

    With `inside`, only the names within calls of those functions are listed.
    """
    if isinstance(node, Name):
        return [] if inside else [node.name]
    if isinstance(node, Parentheses | Prefix):
        return names_in(node.inner, inside)
    if isinstance(node, Call | Chain):
        inside = () if isinstance(node, Call) and node.function in inside else inside
        return list(dict.fromkeys(n for part in node.operands for n in names_in(part, inside)))
    return []
