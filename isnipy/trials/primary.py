"""The primary analysis: an MMRM, and the differences of its LS-means at one visit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from isnipy.design.panel import PREVIOUS_OUTCOME
from isnipy.design.predictors import read_predictors
from isnipy.design.randomised import Randomised
from isnipy.design.reference_grid import MAKE_FACTORS
from isnipy.design.source import Source
from isnipy.errors import ConvergenceError, InputError, UnidentifiedError, joined
from isnipy.formula import tree
from isnipy.formula.parser import Formula
from isnipy.methods.isni.api import isnimgm
from isnipy.methods.isni.result import IsniResult


@dataclass(frozen=True, eq=False)
class _Columns:
    """The columns that each of the formula's variables `uses`, and those in a term with the arm."""

    frame: pd.DataFrame
    uses: dict[tree.Node, set[str]]
    with_arm: set[str]

    @classmethod
    def of(cls, source: Source, parsed: Formula, arm: str) -> "_Columns":
        terms = read_predictors(source, parsed.predictors, parsed.left_names).terms
        column = source.scope.column_name
        uses = {n: {c for name in tree.names_in(n) if (c := column(name))} for n in terms.variables}
        each = [{c for i in term for c in uses[terms.variables[i]]} for term in terms.terms]
        return cls(source.frame, uses, {c for own in each if arm in own for c in own})

    def constant_within(self, *keys: str) -> set[str]:
        used = set().union(*self.uses.values())
        most = self.frame.groupby([*keys], observed=True)[sorted(used - {*keys})].nunique().max()
        return {*most.index[most <= 1], *keys} & used


@dataclass(frozen=True, eq=False)
class Primary:
    """The `formula` has its model of missingness. The LS-means are `at` one visit."""

    study: Randomised
    frame: pd.DataFrame
    formula: str
    context: Mapping[str, Any] | None
    at: dict[str, Any]

    @classmethod
    def of(cls, source: Source, parsed: Formula, study: Randomised, visit: str) -> "Primary":
        columns = _Columns.of(source.beside(study.with_factors()), parsed, study.arm)
        if study.arm not in columns.with_arm:
            wanted = f"{tree.Name(study.arm)}*{tree.Name(study.time)}"
            raise InputError(f"The formula does not hold the arm. Add {wanted} to it.")
        baseline = columns.constant_within(study.id) - {study.arm}
        covariates = [str(node) for node, names in columns.uses.items() if names <= baseline]
        S = " + ".join([str(tree.Name(study.arm)), *covariates, PREVIOUS_OUTCOME])
        S = str(parsed.missingness) if parsed.two_part else S
        formula = f"{parsed.outcome} ~ {parsed.predictors} | {S}"
        at = _at_visit(source, columns, study, visit)
        return cls(study, columns.frame, formula, source.scope.context or None, at)

    def fit(self, cortype: str) -> tuple[IsniResult, IsniResult]:
        """The fit, and each arm's difference from the reference."""
        study = self.study
        time = study.frame[study.time].array if cortype in ("POW", "EXP") else study.time
        chosen: dict[str, Any] = {"heteroscedastic": True, "reml": True, "df": "kenward-roger"}
        chosen |= {"time": time, "by": study.arm, "context": self.context}
        try:
            fit = isnimgm(self.formula, self.frame, cortype, study.id, **chosen)
        except (ConvergenceError, InputError) as error:
            if isinstance(error, InputError) and not isinstance(error, UnidentifiedError):
                raise
            raise type(error)(
                f"The primary analysis failed with cortype='{cortype}', and nothing was put in its "
                f"place. {error} From more parameters to fewer: TOEP, ANTE, AR1, CS."
            ) from None
        differences = fit.emmeans(study.arm, at=self.at).differences
        first, *others = study.arms.levels
        pairs = zip(others, differences.coef.index, strict=False)  # those with the reference lead
        return fit, differences.contrast({f"{arm} - {first}": {name: 1} for arm, name in pairs})


def _at_visit(source: Source, columns: _Columns, study: Randomised, visit: str) -> dict[str, Any]:
    """The values at which LS-means are the visit's own, and only the arm differs."""
    timed = columns.constant_within(study.time)
    rows = columns.frame[columns.frame[study.time] == visit]
    if codes := sorted(columns.constant_within(study.arm, study.time) - timed - {study.arm}):
        raise InputError(
            f"{codes[0]} goes with the arm, so the arms cannot be compared at one value of it. "
            f"Write the formula with {tree.Name(study.arm)} in its place."
        )
    at = {name: rows[name].dropna().iloc[0] for name in timed}
    made = {n for node in columns.uses for n in tree.names_in(node, MAKE_FACTORS)}
    modifiers = sorted(columns.with_arm - timed - {study.arm})
    numbers = columns.frame[modifiers].select_dtypes("number")
    covariates = [name for name in numbers if numbers[name].nunique() > 2 and name not in made]
    if factors := [name for name in modifiers if name not in covariates]:
        source.warn(
            f"The arm interacts with {joined(factors)}. The primary analysis weighs the levels "
            "equally, as LS-means do, but the imputations weigh them by their subjects, so the two "
            "estimate different averages. Leave that interaction out for them to agree."
        )
    steady = columns.constant_within(study.id)
    return at | {name: rows[name].mean() for name in covariates if name not in steady}
