"""Read a trial's binary or ordinal outcome as the codes of its ordered categories."""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, frozen
from isnipy.caller import Option, advice
from isnipy.design.source import Source
from isnipy.errors import InputError, listing
from isnipy.formula import tree, values
from isnipy.formula.evaluate import Variable

_MOST_CATEGORIES = 30
_NO, _YES = ("n", "no", "false"), ("y", "yes", "true")


@dataclass(frozen=True, eq=False)
class Categories:
    """Each row's position among the `labels`, from 0, and NaN where it is missing."""

    codes: Array
    labels: tuple[str, ...]

    @classmethod
    def of(cls, factor: values.Factor) -> "Categories":
        return cls(frozen(factor.lookup(range(len(factor.levels)), np.nan)), factor.levels)


def _as_factor(source: Source, variable: Variable) -> values.Factor:
    source.check_finite([variable], np.arange(len(source)))
    if isinstance(variable.value, values.Basis):
        raise InputError(f"{variable.label} must be one column, but gives several.")
    factor = values.as_factor(variable.value)
    if markers := [level for level in factor.drop_unused().levels if values.is_marker(level)]:
        raise InputError(
            f"{variable.label} has the value {listing(markers, quote=True)}. Make it missing if it "
            "means that, or else rename it."
        )
    return factor


def _refuse_one_value(variable: Variable, factor: values.Factor) -> None:
    if len(levels := factor.drop_unused().levels) == 1:
        remedy = ""
        if levels[0].casefold() in _YES and variable.missing.any():
            remedy = "If a blank means no, write 'N' in its place: here a blank is a missing value."
        raise InputError(
            f"Every observed value of {variable.label} is {levels[0]}, so the arms cannot be "
            "compared.",
            remedy,
        )


def read_binary(source: Source, variable: Variable) -> Categories:
    """The second label is the success: 1, TRUE, yes, or else the second of two levels."""
    label, factor = variable.label, _as_factor(source, variable).drop_unused()
    words = [level.strip().casefold() for level in factor.levels]
    if {*words} <= {*_NO, *_YES}:
        is_yes = [word in _YES for word in words]
        if len({*is_yes}) == 2:
            labels = (factor.levels[is_yes.index(False)], factor.levels[is_yes.index(True)])
            return Categories(frozen(factor.lookup(is_yes, np.nan)), labels)
        factor = values.Factor(np.minimum(factor.codes, 0), factor.levels[:1])
    _refuse_one_value(variable, factor)
    is_number = isinstance(variable.value, np.ndarray)
    if len(words) > 2 or (is_number and words != ["0", "1"]):
        last = factor.levels[-1] if is_number else tree.single_quoted(factor.levels[-1])
        raise InputError(
            f"A binary outcome is 0 or 1, or has two categories, but {label} holds "
            f"{listing(factor.levels, quote=not is_number)}.",
            f"Write the success as a condition, such as ({label} == {last}) ~ ...",
            advice("For a cut-off on a score, use {}.", Option("responder")) if is_number else "",
        )
    return Categories.of(factor)


def read_ordinal(source: Source, variable: Variable) -> Categories:
    """Numbers, an ordered factor, or the value labels of a file in the order of their codes."""
    label, factor = variable.label, _as_factor(source, variable)
    if isinstance(variable.value, values.Factor) and factor.kind != "ordered":
        if (codes := values.label_codes(factor)) is None:
            levels = ", ".join(map(tree.single_quoted, factor.levels[:_MOST_CATEGORIES]))
            raise InputError(
                f"{label} holds categories without an order.",
                f"List them from lowest to highest, as in factor({label}, levels = c({levels}), "
                "ordered = TRUE).",
            )
        factor = factor.with_levels([factor.levels[k] for k in np.argsort(codes)])
    _refuse_one_value(variable, factor)
    used = factor.drop_unused()
    if len(used.levels) > _MOST_CATEGORIES:
        raise InputError(
            f"{label} has {len(used.levels):,} different values, and an ordinal outcome may have "
            f"{_MOST_CATEGORIES}. Merge some, or analyse it as a continuous outcome."
        )
    if unused := [level for level in factor.levels if level not in used.levels]:
        source.warn(
            "category-unused",
            f"Nobody's {label} is {listing(unused, quote=True)}, so that category is left out, and "
            "is never imputed.",
        )
    return Categories.of(used)
