"""The columns that a formula names, and those among them that have to be imputed."""

from dataclasses import dataclass

import numpy as np

from isnipy import limits
from isnipy.arrays import Array, Indices, Mask, frozen
from isnipy.design.source import Source
from isnipy.design.survival_formula import without_strata
from isnipy.errors import InputError, listing
from isnipy.formula import tree, values
from isnipy.formula.parser import Formula
from isnipy.formula.terms import expand
from isnipy.methods.deltami import checks

NUMERIC, BINARY, NOMINAL, ORDERED = "numeric", "binary", "nominal", "ordered"
_ORDERING = ("ordered", "as.ordered")
_CATEGORISING = ("factor", "as.factor", "as.character", "interaction", "strata", *_ORDERING)
_MOST_CATEGORIES = 30


@dataclass(frozen=True, eq=False)
class IncompleteVariable:
    """A column with missing values in the rows used.

    Attributes
    ----------
    name, spellings
        The column's name, and the ways in which the formula writes it.
    column
        Its values in every row of the frame.
    numbers
        In the rows used: its values, or the codes of its `levels`. NaN where it is missing.
    examples
        For each level, a row of the frame that has it.
    """

    name: str
    spellings: tuple[str, ...]
    kind: str
    column: values.Value
    numbers: Array
    levels: tuple[str, ...]
    examples: Indices

    @property
    def missing(self) -> Mask:
        return np.isnan(self.numbers)

    def as_value(self, numbers: Array) -> values.Value:
        """Some numbers or codes as values of the column's own type, for the formula."""
        if self.kind == NUMERIC:
            return numbers
        return values.take(self.column, self.examples[numbers.astype(np.intp)])

    def as_predictors(self, numbers: Array) -> Array:
        """The columns by which it predicts other variables, as (..., columns, rows)."""
        if self.kind == NUMERIC:
            return numbers[..., None, :]
        indicators = numbers[..., None, :] == np.arange(1, len(self.levels))[:, None]
        return np.where(np.isnan(numbers[..., None, :]), np.nan, indicators)

    def provisional(self) -> Array:
        """The numbers with evenly spaced quantiles of the observed values in their gaps.

        They let the analysis be checked, and its knots and scales be fixed, before any imputation.
        """
        numbers, count = self.numbers.copy(), int(self.missing.sum())
        shares = (np.arange(count) + 0.5) / count
        numbers[self.missing] = np.quantile(numbers[~self.missing], shares, method="inverted_cdf")
        return numbers


def is_survival(formula: Formula) -> bool:
    return isinstance(formula.outcome, tree.Call) and formula.outcome.function == "Surv"


def expressions(source: Source, formula: Formula) -> list[tree.Node]:
    """The formula's expressions: the outcome, the predictors, and then the auxiliary variables."""
    right, strata = formula.predictors, list[tree.Node]()
    if is_survival(formula):
        right, strata = without_strata(right, cox=True)
    left = {source.scope.column_name(name) for name in formula.left_names}
    others = [name for name in source.frame.columns if name not in left]
    found = [formula.outcome]
    for side in (right, formula.missingness) if formula.two_part else (right,):
        terms = expand(side, others)
        found += [*terms.variables, *terms.offsets]
    return found + [tree.Call("strata", (node,), (None,)) for node in strata]


def find_incomplete(source: Source, formula: Formula, rows: Indices) -> list[IncompleteVariable]:
    """The incomplete columns, in the order in which the formula first names them."""
    nodes = expressions(source, formula)
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(name for node in nodes for name in tree.names_in(node)):
        if (column := source.scope.column_name(name)) is not None:
            spellings.setdefault(column, []).append(name)
    found = []
    for name, written in spellings.items():
        variable = source.scope.evaluate(tree.Name(name))
        source.check_finite([variable], rows)
        if variable.missing[rows].all():
            raise InputError(
                f"{name} has no observed value in the rows used, so it cannot be imputed.",
                "Leave it out of the formula.",
            )
        if variable.missing[rows].any():
            calls = {call for node in nodes for call in _direct_calls(node, written)}
            found.append(_read(variable.value, name, written, calls, rows))
    for node in nodes[1:]:
        checks.refuse_identifier(source, node, rows)
    return found


def _direct_calls(node: tree.Node, names: list[str]) -> set[str]:
    """The functions that take the column itself as an argument, at any depth of an expression."""
    if isinstance(node, tree.Parentheses | tree.Prefix):
        return _direct_calls(node.inner, names)
    if not isinstance(node, tree.Call | tree.Chain):
        return set()
    found = {call for part in node.operands for call in _direct_calls(part, names)}
    if isinstance(node, tree.Call) and any(tree.Name(name) in node.operands for name in names):
        is_ordered = ("ordered", tree.Constant("TRUE")) in zip(
            node.keywords, node.operands, strict=True
        )
        found.add("ordered" if is_ordered else node.function)
    return found


def _read(
    column: values.Value, name: str, spellings: list[str], calls: set[str], rows: Indices
) -> IncompleteVariable:
    """Numbers count as categories if there are only two, or if the formula makes them a factor."""
    if "is.na" in calls:
        raise InputError(
            f"is.na({name}) would be FALSE in every row once {name} has been imputed.",
            "To use that indicator, add it to the data as a column of its own.",
        )
    used = values.take(column, rows)
    factor = values.as_factor(used).drop_unused() if _is_categorical(used, calls) else None
    if factor is None:
        numbers = frozen(values.as_numbers(used))
        no_rows = np.empty(0, dtype=np.intp)
        return IncompleteVariable(name, tuple(spellings), NUMERIC, column, numbers, (), no_rows)
    if len(factor.levels) == 1:
        raise InputError(
            f"Every observed value of {name} is '{factor.levels[0]}', so there is nothing to "
            "impute it from.",
            "If a blank means another value, such as no, write that value in the data.",
        )
    checks.refuse_free_text(name, factor)
    limits.check_limit(
        len(factor.levels),
        _MOST_CATEGORIES,
        f"categories to impute in {name} ({listing(factor.levels, 3, quote=True)})",
        "Merge some; or, if they are numbers, store them as numbers.",
    )
    kind = ORDERED if factor.kind == "ordered" or calls & {*_ORDERING} else NOMINAL
    codes, first = np.unique(factor.codes, return_index=True)
    return IncompleteVariable(
        name,
        tuple(spellings),
        BINARY if len(factor.levels) == 2 else kind,
        column,
        frozen(factor.lookup(range(len(factor.levels)), np.nan)),
        factor.levels,
        rows[first[codes >= 0]],
    )


def _is_categorical(value: values.Value, calls: set[str]) -> bool:
    if not isinstance(value, np.ndarray) or calls & {*_CATEGORISING}:
        return True
    return len(np.unique(value[~np.isnan(value)])) <= 2
