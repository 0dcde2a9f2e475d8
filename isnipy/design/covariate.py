"""The design of a regression in which one covariate is incomplete."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isnipy.arrays import Array, Indices, Mask, frozen
from isnipy.caller import Function, Option, advice
from isnipy.design.missing_values import MissingValues
from isnipy.design.outcome import check_not_a_predictor, read_outcome
from isnipy.design.patterns import count_patterns
from isnipy.design.predictors import Predictors, check_full_rank, read_predictors
from isnipy.design.provenance import Provenance
from isnipy.design.remedies import how_to_impute
from isnipy.design.sample import choose_rows
from isnipy.design.source import Source
from isnipy.design.terms_of_interest import Roles
from isnipy.design.treatment_terms import Arms, find_arms
from isnipy.errors import InputError, listing
from isnipy.formula import values
from isnipy.formula.evaluate import Variable
from isnipy.formula.matrix import ModelMatrix
from isnipy.formula.parser import Formula


@dataclass(frozen=True, eq=False)
class CovariateDesign:
    """A linear regression with one incomplete covariate.

    That covariate is the `column` of `X`, and is NaN in the rows that are not `observed`. Any
    offset has been subtracted from `y`.
    """

    outcome: str
    y: Array
    offset: Array
    X: ModelMatrix
    column: int
    observed: Mask
    roles: Roles
    provenance: Provenance

    @property
    def label(self) -> str:
        return self.X.names[self.column]

    @property
    def covariate(self) -> Array:
        return self.X.values[:, self.column]

    @property
    def others(self) -> Array:
        """The complete columns."""
        return np.delete(self.X.values, self.column, axis=1)

    @property
    def sd(self) -> float:
        return float(self.covariate[self.observed].std(ddof=1))


def incomplete_variable(
    source: Source, formula: Formula, rows: Indices, *, covariate: bool = False
) -> Variable | None:
    """The variable of the formula that has missing values in `rows`; there may be only one.

    `covariate` says that the method studies an incomplete covariate, and never the outcome.
    """
    response = source.scope.evaluate(formula.outcome)
    variables = {response.label: response}
    for side in (formula.predictors, formula.missingness):
        predictors = read_predictors(source, side, formula.left_names)
        variables |= {v.label: v for v in (*predictors.variables, *predictors.offsets)}
    incomplete = [v for v in variables.values() if v.missing[rows].any()]
    if len(incomplete) > 1:
        counts = listing(f"{v.label} ({v.missing[rows].sum():,} missing)" for v in incomplete)
        covariates = [v for v in incomplete if v is not response]
        studied = max(covariates, key=lambda v: v.missing[rows].sum())
        if response in incomplete and not covariate:
            studied = response
        raise InputError(
            f"Only one variable may be incomplete, but {len(incomplete)} are: {counts}.",
            "Leave out all but one.",
            *how_to_impute(),
            _keep_complete_rows(source, studied, incomplete, rows),
        )
    return incomplete[0] if incomplete else None


def _keep_complete_rows(
    source: Source, studied: Variable, incomplete: list[Variable], rows: Indices
) -> str:
    """The advice to keep the rows in which only `studied` is incomplete, if its gaps remain."""
    others = [variable for variable in incomplete if variable is not studied]
    dropped = np.any([variable.missing[rows] for variable in others], axis=0)
    loss = MissingValues.of(studied).loss(rows, dropped)
    if loss.hides_missing:
        return (
            f"Do not drop the rows that lack {listing(v.label for v in others)}: they include "
            f"{loss.in_words()}, so sensitivity would be understated."
        )
    condition = " & ".join(f"!is.na({variable.label})" for variable in others)
    return advice(
        "Or, to study the missing values of {}, keep the rows in which the rest are known, as in "
        "{}{}.",
        studied.label,
        Option("subset", condition.replace('"', "'")),
        ", joined by & to the subset that you gave" if "subset" in source.named else "",
    )


def covariate_design(
    source: Source, formula: Formula, subset: Any = None, *, or_binary: bool = False
) -> CovariateDesign:
    """Build the design. The incomplete covariate must be one column, and in no interaction.

    It must be continuous; `or_binary` allows it to take two values instead.
    """
    if formula.two_part or formula.status is not None:
        raise InputError("With an incomplete covariate the formula has no '|'. Write 'y ~ x + c'.")
    response = source.scope.evaluate(formula.outcome)
    predictors = read_predictors(source, formula.predictors, formula.left_names)
    sample = choose_rows(source, [], source.subset(subset))
    rows = sample.rows
    source.check_finite([*predictors.variables, *predictors.offsets], rows)
    variable = incomplete_variable(source, formula, rows, covariate=True)
    if variable is None:
        raise InputError(
            "No covariate has a missing value, so there is nothing for the estimates to be "
            "sensitive to. If a code such as -99 stands for missing, make it missing."
        )
    if variable.label == response.label:
        raise InputError(
            f"It is the outcome {response.label} that is incomplete, not a covariate.",
            advice("Use {}.", Function("ssa")),
        )
    check_not_a_predictor(response, [v for v in predictors.variables if v.label == response.label])
    position = _check_covariate(predictors, variable, rows, or_binary)
    outcome = read_outcome(source, response, rows)
    _refuse_unless_continuous(
        response.label,
        outcome.values,
        advice(
            "For an incomplete covariate with a binary outcome, use {}.",
            Option("family", "binomial", of="deltami"),
        ),
    )
    observed, X = ~variable.missing[rows], predictors.matrix(rows)
    offset = predictors.offset(source, rows)
    y = outcome.values - offset
    if observed.sum() < len(X.names) + 3:
        raise InputError(
            f"{variable.label} is observed in only {observed.sum()} rows, too few for a model "
            f"with {len(X.names)} coefficients. Use fewer terms."
        )
    check_full_rank(
        np.column_stack([X.values, y])[observed],
        [*X.names, response.label],
        f"where {variable.label} is known",
    )
    column, *others = (index for index, used in enumerate(X.uses) if position in used)
    if others:
        raise InputError(
            f"Without an intercept, the incomplete covariate {variable.label} takes a column for "
            "each level. Keep the intercept."
        )
    # A departure in a covariate does not cancel between groups, so no term needs that caution.
    roles = replace(
        Roles.of(X.names, Arms.of(find_arms(predictors, X, rows), None, term=source.term)),
        comparisons=(),
    )
    label, seen = response.label, np.column_stack([outcome.observed, observed])
    patterns = count_patterns(seen, (label, variable.label))
    counts = sample.counts(variable.label, observed)
    origin = Provenance.of(
        source, {label: outcome.values}, X.columns(), predictors, patterns, counts
    )
    return CovariateDesign(
        label, frozen(y), frozen(offset), X, column, frozen(observed), roles, origin
    )


def check_continuous(label: str, values: Array) -> None:
    """Refuse a constant or binary outcome, which a normal linear model cannot describe."""
    remedy = advice(
        "{} and {} handle a binary outcome.", Function("isniglm"), Function("isniglmmbin")
    )
    _refuse_unless_continuous(label, values, remedy)


def _refuse_unless_continuous(label: str, values: Array, if_binary: str) -> None:
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) == 1:
        raise InputError(f"Every observed value of {label} is {distinct[0]:g}. It must vary.")
    if len(distinct) == 2:
        shown = " and ".join(f"{value:g}" for value in distinct)
        raise InputError(
            f"{label} takes no value but {shown}, and this method needs it to be continuous.",
            if_binary,
        )


def _check_covariate(
    predictors: Predictors, variable: Variable, rows: Indices, or_binary: bool
) -> int:
    """Refuse a covariate that the method cannot impute. Return its position among the variables."""
    labels = [v.label for v in predictors.variables]
    if variable.missing[rows].all():
        raise InputError(f"{variable.label} has no observed value in the rows used. Leave it out.")
    count = _count_values(variable.take(rows[~variable.missing[rows]]).value)
    if variable.label not in labels or count < (2 if or_binary else 3):
        problem = (
            f"The incomplete covariate {variable.label} must be one column of continuous numbers"
        )
        use_gmmdm = ""
        if or_binary:
            problem += ", or take two values"
        elif count == 2:
            use_gmmdm = advice("{} takes two values too.", Function("gmmdm"))
        raise InputError(f"{problem}.", "Recode it as such a column, or leave it out.", use_gmmdm)
    position = labels.index(variable.label)
    if any(position in term and len(term) > 1 for term in predictors.terms.terms):
        raise InputError(
            f"The incomplete covariate {variable.label} is part of an interaction, which its "
            "linear imputation model cannot keep. Enter it as a main effect only."
        )
    return position


def _count_values(value: values.Value) -> int:
    """The number of distinct values; 0 for a variable that takes several columns of the design."""
    if isinstance(value, np.ndarray):
        return len(np.unique(value))
    if isinstance(value, values.Basis):
        return 0
    return 2 if len(values.as_factor(value).drop_unused().levels) == 2 else 0
