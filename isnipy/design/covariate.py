"""The design of a regression in which one covariate is incomplete."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isnipy.arrays import Array, Indices, Mask, frozen
from isnipy.design.outcome import check_not_a_predictor, read_outcome
from isnipy.design.patterns import count_patterns
from isnipy.design.predictors import Predictors, check_full_rank, read_predictors
from isnipy.design.provenance import Provenance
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
    """`X` has NaN in the one `column`, in the rows not `observed`. `y` is net of any offset."""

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


def incomplete_variable(source: Source, formula: Formula, rows: Indices) -> Variable | None:
    """The variable of the formula that has missing values in `rows`; there may be only one."""
    response = source.scope.evaluate(formula.outcome)
    variables = {response.label: response}
    for side in (formula.predictors, formula.missingness):
        predictors = read_predictors(source, side, formula.left_names)
        variables |= {v.label: v for v in (*predictors.variables, *predictors.offsets)}
    incomplete = [v for v in variables.values() if v.missing[rows].any()]
    if len(incomplete) > 1:
        counts = listing(f"{v.label} ({v.missing[rows].sum():,} missing)" for v in incomplete)
        fewest = min(incomplete, key=lambda v: v.missing[rows].sum())
        raise InputError(
            f"Only one variable may be incomplete, but {len(incomplete)} are: {counts}. Fill in "
            "or leave out all but one, or keep the rows in which the others are known, as in "
            f'subset="!is.na({fewest.label})".'
        )
    return incomplete[0] if incomplete else None


def covariate_design(
    source: Source, formula: Formula, subset: Any = None, *, or_binary: bool = False
) -> CovariateDesign:
    """Build the design. The incomplete covariate is one column, in no interaction."""
    if formula.two_part or formula.status is not None:
        raise InputError("With an incomplete covariate the formula has no '|'. Write 'y ~ x + c'.")
    response = source.scope.evaluate(formula.outcome)
    predictors = read_predictors(source, formula.predictors, formula.left_names)
    sample = choose_rows(source, [], source.subset(subset))
    rows = sample.rows
    source.check_finite([*predictors.variables, *predictors.offsets], rows)
    variable = incomplete_variable(source, formula, rows)
    if variable is None:
        raise InputError(
            "No covariate has a missing value, so there is nothing for the estimates to be "
            "sensitive to. If a code such as -99 stands for missing, make it missing."
        )
    if variable.label == response.label:
        raise InputError(
            f"It is the outcome {response.label} that is incomplete, not a covariate. Use ssa()."
        )
    check_not_a_predictor(response, [v for v in predictors.variables if v.label == response.label])
    position = _check_covariate(predictors, variable, rows, or_binary)
    outcome = read_outcome(source, response, rows)
    check_continuous(response.label, outcome.values)
    observed, X = ~variable.missing[rows], predictors.matrix(rows)
    offset = predictors.offset(source, rows)
    y = outcome.values - offset
    if observed.sum() < len(X.names) + 3:
        raise InputError(
            f"{variable.label} is observed in only {observed.sum()} rows, too few for a model "
            f"with {len(X.names)} coefficients. Use fewer terms."
        )
    try:
        check_full_rank(np.column_stack([X.values, y])[observed], [*X.names, response.label])
    except InputError as error:
        known = f"where {variable.label} is known"
        raise InputError(str(error).replace("with an observed outcome", known)) from None
    column, *others = (index for index, used in enumerate(X.uses) if position in used)
    if others:
        raise InputError(
            f"Without an intercept, the incomplete covariate {variable.label} takes a column for "
            "each level. Keep the intercept."
        )
    roles = Roles.of(X.names, Arms(next(find_arms(predictors, X, rows), None)))
    label, seen = response.label, np.column_stack([outcome.observed, observed])
    about = (count_patterns(seen, (label, variable.label)), sample.counts(variable.label, observed))
    origin = Provenance.of(source, {label: outcome.values}, X.columns(), predictors, *about)
    return CovariateDesign(
        label, frozen(y), frozen(offset), X, column, frozen(observed), roles, origin
    )


def check_continuous(label: str, values: Array) -> None:
    """Refuse a constant or two-valued variable, which a normal linear model cannot describe."""
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) == 1:
        raise InputError(f"Every observed value of {label} is {distinct[0]:g}. It must vary.")
    if len(distinct) == 2:
        shown = " and ".join(f"{value:g}" for value in distinct)
        raise InputError(
            f"{label} takes no value but {shown}, and this method needs it to be continuous. "
            "isniglm and isniglmmbin handle a binary outcome."
        )


def _check_covariate(
    predictors: Predictors, variable: Variable, rows: Indices, or_binary: bool
) -> int:
    """Return its position among the variables."""
    labels = [v.label for v in predictors.variables]
    if variable.missing[rows].all():
        raise InputError(f"{variable.label} has no observed value in the rows used. Leave it out.")
    value, count = variable.take(rows[~variable.missing[rows]]).value, 0
    if isinstance(value, np.ndarray):
        count = len(np.unique(value))
    elif not isinstance(value, values.Basis):
        count = 2 * (len(values.as_factor(value).drop_unused().levels) == 2)
    if variable.label not in labels or count < (2 if or_binary else 3):
        binary = ", or take two values" if or_binary else "; gmmdm() takes two values too"
        raise InputError(
            f"The incomplete covariate {variable.label} must be one column of continuous numbers"
            f"{binary}. To leave its incomplete rows out, give subset= a condition such as "
            '"!is.na(x)".'
        )
    position = labels.index(variable.label)
    if any(position in term and len(term) > 1 for term in predictors.terms.terms):
        raise InputError(
            f"The incomplete covariate {variable.label} is part of an interaction, which its "
            "linear imputation model cannot keep. Enter it as a main effect only."
        )
    return position
