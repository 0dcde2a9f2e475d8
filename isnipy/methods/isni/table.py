"""The numbers of an ISNI table."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from isnipy.arrays import Array
from isnipy.design.reference_grid import Combinations
from isnipy.design.terms_of_interest import Roles
from isnipy.errors import listing
from isnipy.methods.isni.contrast import write_contrast
from isnipy.methods.isni.responses import MeanResponses
from isnipy.models.small_sample import SmallSample

COMPONENTS = ("ISNI_IO", "ISNI_DO", "ISNI_II")
_ROUNDING = 1e-7  # standard errors per standardised unit of γ₁
DEFAULT_LEVEL = 0.95
DEFAULT_LIMIT = 2.0  # standardised units of γ₁ that profiles and tipping points cover


def combine(weights: Array, values: Array) -> Array:
    """``weights @ values``, in which an unknown value spoils only the rows that use it."""
    unknown = np.tensordot(weights != 0, np.isnan(values), 1)
    return np.where(unknown, np.nan, np.tensordot(weights, np.nan_to_num(values), 1))


def standard_errors(weights: Array | None, covariance: Array) -> Array:
    """The standard errors of ``weights @ estimates``, or of the estimates if there are none."""
    variances = np.diag(covariance)
    if weights is not None:
        known = ((weights @ np.nan_to_num(covariance)) * weights).sum(axis=1)
        variances = known + 0 * combine(weights, variances)
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


@dataclass(frozen=True, eq=False)
class Errors:
    """How a fit's standard errors and degrees of freedom are found.

    `small` takes over for combinations of fixed effects. Errors that are `adjusted` are not the
    likelihood's, and the exact curve is rescaled to start from them. Errors that are `pooled` are
    found from the imputations' tables.
    """

    covariance: Array
    small: SmallSample | None = None
    df: float = np.inf
    adjusted: bool = False
    pooled: bool = False

    @property
    def has_df(self) -> bool:
        return bool(self.pooled or self.df < np.inf or (self.small and self.small.method))

    def of(self, weights: Array | None, names: Sequence[str]) -> tuple[Array, Array]:
        se, df = standard_errors(weights, self.covariance), np.full(len(names), self.df)
        if self.small:
            rows, p = np.eye(len(names)) if weights is None else weights, len(self.small.plain)
            fixed = ~rows[:, p:].any(axis=1)
            se[fixed], df[fixed] = self.small.of(rows[fixed, :p], np.array(names)[fixed])
        return se, df


@dataclass(frozen=True, eq=False)
class IsniTable:
    """Estimates under MAR, with their standard errors and their derivatives by γ₁.

    `slopes` is (terms, levels of ``by=``, kinds of missingness), with one level without it.
    `unit` is the SD of the observed outcome, or 1 where the outcome has a natural unit. The rows
    of a table of contrasts are `weights` times the parameters named `sources`. If the rows are mean
    `responses`, which are not linear in the parameters, `weights` holds their derivatives.
    """

    roles: Roles
    estimates: Array
    errors: Errors
    slopes: Array
    unit: float
    misni: bool = False
    levels: tuple[str, ...] = ()
    weights: Array | None = None
    sources: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    responses: MeanResponses | None = None
    se: Array = field(init=False)
    df: Array = field(init=False)

    def __post_init__(self) -> None:
        vars(self)["se"], vars(self)["df"] = self.errors.of(self.weights, self.names)

    @property
    def names(self) -> tuple[str, ...]:
        return self.roles.names

    @property
    def each(self) -> tuple["IsniTable", ...]:
        """The table of each imputation; this one alone if the data were not imputed."""
        return (self,)

    def _total(self, slopes: Array, absolute: bool = False) -> Array:
        """The sum over the kinds of missingness, with rounding error shown as zero."""
        total = (np.abs(slopes) if absolute else slopes).sum(axis=-1).T
        return np.where(np.abs(total) < _ROUNDING * self.unit * self.se, 0.0, total)

    @property
    def slope(self) -> Array:
        """The derivative by one γ₁ common to all levels and kinds."""
        return self._total(self.slopes.sum(axis=1))

    @property
    def slope_by(self) -> Array:
        """The derivative by each level's own γ₁, as (levels, terms)."""
        return self._total(self.slopes)

    @property
    def index(self) -> Array:
        return self._total(self.slopes.sum(axis=1), self.misni)

    @property
    def index_by(self) -> Array:
        return self._total(self.slopes, self.misni)

    def _c(self, index: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.abs(self.unit * self.se / index)

    @property
    def c(self) -> Array:
        return self._c(self.index)

    @property
    def c_apart(self) -> Array:
        """c when each level's γ₁ takes the worse sign; c itself where there is one level."""
        return self._c(np.abs(self.index_by).sum(axis=0))

    def own(self, values: Array) -> Array:
        """Turn values for the model's parameters into values for the table's rows."""
        return values if self.weights is None else combine(self.weights, values)

    def at(self, parameters: Array) -> tuple[Array, Array | None]:
        """The rows' estimates and `weights` at other values of the model's parameters."""
        if self.responses is not None:
            return self.responses(parameters)
        return self.own(parameters), self.weights

    def mean_responses(
        self, rows: Combinations, responses: MeanResponses, parameters: Array, *remarks: str
    ) -> "IsniTable":
        """The table of `responses` by the delta method, under the names of `rows`."""
        estimates, derivatives = responses(parameters)
        linear = self.combinations(replace(rows, weights=derivatives), *remarks)
        return replace(linear, estimates=estimates, responses=responses)

    def combinations(self, rows: Combinations, *remarks: str) -> "IsniTable":
        """The table of linear combinations of the estimates. Weights left out at the end are 0."""
        names = rows.names
        weights = np.pad(rows.weights, ((0, 0), (0, len(self.names) - rows.weights.shape[1])))
        on_groups = weights[:, np.isin(self.names, self.roles.comparisons)]
        comparisons = tuple(compress(names, map(np.any, on_groups)))
        return replace(
            self,
            roles=Roles(names, names, names[rows.lead], comparisons, rows.differences),
            estimates=combine(weights, self.estimates),
            slopes=combine(weights, self.slopes),
            weights=weights if self.weights is None else weights @ self.weights,
            sources=self.sources or self.names,
            remarks=(*self.remarks, *remarks),
            responses=self.responses and self.responses.combined(weights),
        )

    def made_of(self, term: str) -> list[str]:
        """The model's parameters that a row uses."""
        if self.weights is None:
            return [term]
        return [self.sources[j] for j in np.flatnonzero(self.weights[self.roles.index(term)])]

    def definition(self, term: str) -> str:
        """A contrast as a sum of the model's coefficients."""
        if self.weights is None:
            return ""
        if self.responses is not None:
            return f"{term} of mean predictions from {listing(self.sources, len(self.sources))}"
        names, row = self.sources, self.weights[self.roles.index(term)]
        return f"{write_contrast(row, names)} among {listing(names, len(names))}"
