"""Parse R expressions and ``y | g ~ X | S`` formulas into trees."""

import re
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from isnipy import limits
from isnipy.caller import Option
from isnipy.errors import InputError
from isnipy.formula import tree
from isnipy.formula.tree import Node

_TOKEN = re.compile(
    rf"""(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?L?)
    |(?P<name>{tree.NAME_PATTERN})
    |(?P<quoted>`(?:[^`\\]|\\.)+`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%[^%\s]*%|\*\*|::|[=!<>]=|&&|\|\||[-+*/^:~|&!<>=(),])""",
    re.VERBOSE,
)
# R's operator precedence, loosest first.
_BINARY = {"~": 1, "|": 2, "&": 3, "+": 6, "-": 6, "*": 7, "/": 7, ":": 9, "^": 11}
_BINARY |= dict.fromkeys(("==", "!=", "<", "<=", ">", ">="), 5)
_BINARY |= dict.fromkeys(("%in%", "%%", "%/%"), 8)
_PREFIX = {"~": 1, "!": 4, "+": 10, "-": 10}
_HINTS = {
    "=": "Write == to compare.",
    "&&": "Write & for 'and'.",
    "and": "Write & for 'and'.",
    "||": "Write | for 'or'.",
    "or": "Write | for 'or'.",
    "in": "Write x %in% c(...).",
    "$": "Name the column alone, without its data frame.",
    "[": "Indexing is not available; write c(...) for a list of values.",
    "::": "Name the function alone, without its package.",
}


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


class _Parser:
    """A parser for one expression, by the method of precedence climbing."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = self._tokenise()[::-1]
        self.depth = 0

    def _tokenise(self) -> list[_Token]:
        tokens, position = [], 0
        while position < len(self.text):
            if self.text[position].isspace():
                position += 1
                continue
            match = _TOKEN.match(self.text, position)
            if match is None:
                self.fail(_Token("symbol", self.text[position], position))
            text = "^" if match.group() == "**" else match.group()
            tokens.append(_Token(str(match.lastgroup), text, position))
            position = match.end()
        return [*tokens, _Token("end", "", position)]

    def fail(self, token: _Token) -> NoReturn:
        start = max(0, token.position - 60)
        excerpt = self.text[start : token.position + 30]
        if token.kind == "end":
            problem, hint = "it ends too early", "Check for an open bracket or a last operator."
        else:
            problem = f"unexpected {token.text!r} at character {token.position + 1}"
            hint = "Put `backticks` around a column name that holds spaces or symbols."
            if token.text in ("'", '"', "`", ")"):
                hint = "Check that quotes and brackets are paired."
        raise InputError(f"Cannot read {excerpt!r}: {problem}. {_HINTS.get(token.text, hint)}")

    def accept(self, symbol: str) -> bool:
        found = self.tokens[-1].text == symbol
        if found:
            self.tokens.pop()
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            self.fail(self.tokens[-1])

    def expression(self, loosest: int = 0) -> Node:
        self.depth += 1
        limits.check_limit(
            self.depth, limits.FORMULA_NESTING, "levels of nesting", "Simplify the expression."
        )
        node = self.operand()
        while (level := _BINARY.get(self.tokens[-1].text, -1)) >= loosest:
            operands, operators = [node], []
            while _BINARY.get(self.tokens[-1].text) == level:
                operators.append(self.tokens.pop().text)
                groups_from_right = operators[-1] == "^"  # a^b^c is a^(b^c)
                operands.append(self.expression(level if groups_from_right else level + 1))
            node = tree.Chain(tuple(operands), tuple(operators))
            if level == _BINARY["<"] and len(operators) > 1:
                raise InputError(f"Comparisons do not chain, as in {node}. Write a < b & b < c.")
        self.depth -= 1
        return node

    def operand(self) -> Node:
        token = self.tokens.pop()
        if token.kind == "number":
            return tree.Number(float(token.text.rstrip("L")))
        if token.kind in ("string", "quoted"):
            content = re.sub(r"\\(.)", r"\1", token.text[1:-1])
            return tree.String(content) if token.kind == "string" else tree.Name(content)
        if token.kind == "name":
            if self.accept("("):
                return self.call(token.text)
            constant = token.text in tree.CONSTANTS
            return tree.Constant(token.text) if constant else tree.Name(token.text)
        if token.text in _PREFIX:
            return tree.Prefix(token.text, self.expression(_PREFIX[token.text] + 1))
        if token.text != "(":
            self.fail(token)
        inner = self.expression()
        self.expect(")")
        return tree.Parentheses(inner)

    def call(self, function: str) -> Node:
        operands: list[Node] = []
        keywords: list[str | None] = []
        while not self.accept(")"):
            if operands:
                self.expect(",")
            named = self.tokens[-1].kind == "name" and self.tokens[-2].text == "="
            keywords.append(self.tokens.pop().text if named else None)
            if named:
                self.tokens.pop()
            operands.append(self.expression())
        return tree.Call(function, tuple(operands), tuple(keywords))


def parse(text: str) -> Node:
    """Parse one R expression."""
    limits.check_limit(
        len(text), limits.FORMULA_CHARACTERS, "characters in a formula", "Use '.' for all columns."
    )
    parser = _Parser(text)
    node = parser.expression()
    parser.expect("")
    return node


@dataclass(frozen=True)
class Formula:
    """The parts of ``outcome | status ~ predictors | missingness``.

    `status` is None where it is not written, and `missingness` then repeats `predictors`.
    """

    outcome: Node
    status: Node | None
    predictors: Node
    missingness: Node
    two_part: bool

    @property
    def left_names(self) -> list[str]:
        """The columns left of the tilde, which ``.`` leaves out."""
        return tree.names_in(self.outcome) + (tree.names_in(self.status) if self.status else [])


def parse_formula(text: object) -> Formula:
    """Parse a two-sided formula with one or two parts on each side."""
    if not isinstance(text, str):
        raise InputError(
            f"The formula must be text such as 'y ~ x', not {type(text).__name__}. "
            "It is the first argument."
        )
    sides = tree.split(parse(text), "~")
    if len(sides) != 2:
        raise InputError(f"The formula needs an outcome and one '~', as in 'y ~ x'; got {text!r}.")
    left, right = (tree.split(side, "|") for side in sides)
    if len(left) > 2 or len(right) > 2:
        raise InputError(
            f"A formula has at most two parts on each side, as in 'y | g ~ X | S'; got {text!r}."
        )
    status = left[1] if len(left) == 2 else None
    return Formula(left[0], status, right[0], right[-1], two_part=len(right) == 2)


def parse_one_sided(text: object, argument: str) -> Node:
    """Parse a formula such as ``~ 1 + time``; the tilde may be left out."""
    node = parse(text) if isinstance(text, str) else None
    if node is None or len(tree.split(node, "~")) > 1:
        raise InputError(
            f"{Option(argument)} takes a one-sided formula in quotes, such as '~ 1 + time'."
        )
    return node.inner if isinstance(node, tree.Prefix) and node.operator == "~" else node
