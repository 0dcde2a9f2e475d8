"""`covariate_bias`: the bias of a working model that ignores why a covariate is missing."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.design import options
from isnipy.design.covariate import covariate_design
from isnipy.design.source import Source
from isnipy.display import figures
from isnipy.display.call import write_call
from isnipy.display.numbers import format_column, format_level, format_number
from isnipy.display.summary import CallLine, Paragraph, Summary, Table, notes
from isnipy.errors import InputError
from isnipy.formula.parser import parse_formula
from isnipy.models.estimates import critical_value
from isnipy.results import Overview, Range, Result, cautioned, choose_term
from isnipy.simulation.covariate import missing_rows
from isnipy.simulation.grid import Grid, eta_grid
from isnipy.simulation.plots import eta_label
from isnipy.simulation.printout import cells_by_row, direction
from isnipy.simulation.protocol import Description
from isnipy.simulation.tipping import tipping_table
from isnipy.simulation.working_model import Adjustment, WorkingModel, WorstCase

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLE = "Bias from an incomplete covariate"
_FIRST_ORDER = (
    "The adjustment is first-order, and its interval takes the biases as known. It fails for a "
    "large eta or a strong correlation between the covariates, worst for the incomplete "
    "covariate's own slope. gmmdm() imputes instead, and is then the better guide."
)
_WORST_CASE = (
    "The worst case holds to first order, for a misspecification of size epsilon, which you must "
    "supply. Doubling the variance presumes one too small to detect: it does not cover a visible "
    "correlation between the covariates."
)


@dataclass(frozen=True, eq=False, repr=False)
class CovariateBiasResult(Result):
    """The working model's estimates, their two biases at each eta, and the worst case.

    Attributes
    ----------
    call : str
    notes : tuple of str
        The warnings given.

    Examples
    --------
    >>> import isnipy
    >>> air = isnipy.datasets.load("airquality")
    >>> result = isnipy.covariate_bias("temp ~ wind + log(ozone)", air, eta=0.5)
    >>> list(result.worst_case(epsilon=0.1))
    ['term', 'working', 'efficiency', 'bound', 'conf_low', 'conf_high', 'direction']
    """

    call: str
    notes: tuple[str, ...]
    _terms: tuple[str, ...]
    _grid: Grid
    _adjustments: tuple[Adjustment, ...]
    _at_zero: Adjustment
    _worst: WorstCase
    level: float
    _epsilon: float | None
    _words: Description

    def _stack(self, name: str) -> Array:
        return np.concatenate([getattr(adjustment, name) for adjustment in self._adjustments])

    @property
    def _z(self) -> float:
        return critical_value(self.level)

    def tidy(self) -> pd.DataFrame:
        """One row for each `eta` and `term`.

        `working` is the working model's estimate, `b_r` its bias from the missingness mechanism
        and `b_xc` that from the covariates' dependence. `estimate` is `working` less both, with
        `std_error`, `conf_low` and `conf_high`.
        """
        estimate, error = self._stack("adjusted"), self._stack("std_error")
        return pd.DataFrame(
            {
                "eta": self._grid.points[:, 0].repeat(len(self._terms)),
                "term": list(self._terms) * len(self._grid),
                "working": self._stack("working"),
                "b_r": self._stack("mechanism_bias"),
                "b_xc": self._stack("covariate_bias"),
                "estimate": estimate,
                "std_error": error,
                "conf_low": estimate - self._z * error,
                "conf_high": estimate + self._z * error,
            }
        )

    @property
    def eigenvalues(self) -> Array:
        """The shares of the complete-data information that are left, from the worst contrast up."""
        return self._worst.eigenvalues.copy()

    def worst_case(self, epsilon: float | None = None) -> pd.DataFrame:
        """The worst that any small misspecification could do to the working estimate at eta = 0.

        `efficiency` is the share of the complete-data information that is left, and `bound` the
        largest bias from a misspecification of size `epsilon`: NaN unless that is given here or
        in the call. `conf_low` and `conf_high` are the double-the-variance interval. `direction`
        holds the weights of the most sensitive contrast.
        """
        size = self._epsilon if epsilon is None else _read_epsilon(epsilon)
        working, half = self._at_zero.working, np.sqrt(2) * self._z * self._at_zero.std_error
        return pd.DataFrame(
            {
                "term": self._terms,
                "working": working,
                "efficiency": self._worst.efficiency,
                "bound": np.nan if size is None else size * self._worst.bound,
                "conf_low": working - half,
                "conf_high": working + half,
                "direction": self._worst.direction,
            }
        )

    def summary(self) -> Summary:
        """The printout: text under ``print``, HTML in a notebook."""
        level, frame = format_level(self.level), self.tidy()
        etas = self._grid.points[:, 0]
        shown = etas if len(etas) <= 5 else etas[[0, len(etas) // 2, -1]]
        frame = frame[frame["eta"].isin(shown)].sort_values("term", key=self._order, kind="stable")
        heads = {"working": "Working", "b_r": "b_R", "b_xc": "b_XC", "estimate": "Adjusted"}
        heads |= {"conf_low": f"{level} from", "conf_high": "to"}
        adjusted = [
            ("", frame["term"].mask(frame["term"].duplicated(), "")),
            ("eta", format_column(frame["eta"], 3)),
            *zip(heads.values(), cells_by_row(frame, list(heads)), strict=True),
        ]
        worst = self.worst_case(self._epsilon or 1.0)
        heads = {"bound": "Bias bound" if self._epsilon else "Bound/epsilon"}
        heads |= {"conf_low": f"Doubled {level} from", "conf_high": "to"}
        bounds = [
            ("", self._terms),
            ("Efficiency", [f"{value:.3f}" for value in worst["efficiency"]]),
            ("Direction", [f"{value:.3f}" for value in worst["direction"]]),
            *zip(heads.values(), cells_by_row(worst, list(heads)), strict=True),
        ]
        part = f" ({len(shown)} of {len(etas)} values of eta)" * (len(shown) < len(etas))
        return Summary(
            CallLine(self.call),
            Paragraph(_TITLE),
            Paragraph(*self._words.facts, direction(self._words.variable, self._words.sd)),
            Table.of(adjusted, title=f"Adjusted = working - b_R - b_XC{part}:"),
            Paragraph(*self._words.assumptions),
            Table.of(bounds, title="Worst case for the working estimate at eta = 0:"),
            Paragraph(
                f"The contrast under Direction keeps the least information, "
                f"{self.eigenvalues[0]:.1%}. {_WORST_CASE}"
            ),
            notes(self.notes),
        )

    def _order(self, terms: pd.Series) -> pd.Series:
        return terms.map(self._terms.index)

    def _range(self, term: str) -> Range:
        frame = self.tidy()
        rows = frame[frame["term"] == term]
        return Range(
            term,
            float(self._at_zero.adjusted[self._terms.index(term)]),
            rows["estimate"].min(),
            rows["estimate"].max(),
            rows["conf_low"].min(),
            rows["conf_high"].max(),
        )

    def interpret(self, term: str | None = None) -> str:
        """A few sentences on one term; by default the first after the intercept."""
        span = self._range(choose_term(term, self._terms))
        working = self._at_zero.working[self._terms.index(span.term)]
        low, high, lower, upper = map(
            format_number, (span.low, span.high, span.conf_low, span.conf_high)
        )
        adjusted = f"is {low}" if len(self._grid) == 1 else f"runs from {low} to {high}"
        text = (
            f"Taking {self._words.variable} as missing at random and unrelated to the other "
            f"covariates gives {format_number(working)} for {span.term}. Adjusted for both "
            f"assumptions, with {self._grid.describe()}, the estimate {adjusted}, and "
            f"{format_level(self.level)} confidence limits reach from {lower} to {upper}. "
            f"A positive eta means that small values of {self._words.variable} go missing. "
            + _FIRST_ORDER
        )
        return cautioned(text, self.notes)

    def tipping_point(self, term: str | None = None, *, null: float = 0.0) -> pd.DataFrame:
        """Where the adjusted estimate or a limit crosses `null`; as `SsaResult.tipping_point`."""
        shape = (3, len(self._grid), len(self._terms))
        lines = self.tidy()[["estimate", "conf_low", "conf_high"]].to_numpy().T.reshape(shape)
        return tipping_table(self._grid, self._terms, lines, term, null)

    def plot(
        self, ax: "Axes | None" = None, *, kind: str = "estimate", term: str | None = None
    ) -> "Axes":
        """Draw the adjusted estimate against eta, or with ``kind="bias"`` the two biases."""
        kind = options.choice(kind, "kind", ("estimate", "bias"))
        term, frame = choose_term(term, self._terms), self.tidy()
        rows = {name: column.to_numpy() for name, column in frame[frame["term"] == term].items()}
        ax, eta = figures.axes(ax), rows["eta"]
        second: dict[str, Any] = {"colour": figures.VERMILION, "linestyle": "--"}
        if kind == "estimate":
            figures.curve(ax, eta, rows["estimate"], "Adjusted")
            figures.band(
                ax, eta, rows["conf_low"], rows["conf_high"], f"{format_level(self.level)} interval"
            )
            figures.curve(ax, eta, rows["working"], "Working model", **second)
        else:
            figures.curve(ax, eta, rows["b_r"], "Mechanism bias, b_R")
            figures.curve(ax, eta, rows["b_xc"], "Covariate bias, b_XC", **second)
            figures.reference(ax, y=0)
        figures.reference(ax, x=0)
        figures.label(ax, eta_label("eta", self._words.variable), f"{kind.capitalize()} of {term}")
        return ax

    def _overview(self) -> Overview:
        return Overview(
            method=_TITLE,
            outcome=self._words.outcome,
            call=self.call,
            level=self.level,
            assumptions=(*self._words.assumptions, _WORST_CASE),
            examined=self._grid.describe(),
            ranges=tuple(map(self._range, self._terms)),
            patterns=self._words.patterns,
        )


def _read_epsilon(epsilon: Any) -> float:
    if not isinstance(epsilon, numbers.Real) or not 0 < float(epsilon) < np.inf:
        raise InputError(f"epsilon= takes a positive number, not {epsilon!r}.")
    return float(epsilon)


def _read_moments(moments: Any) -> tuple[float, float]:
    try:
        mean, variance = map(float, moments)
    except (TypeError, ValueError):
        mean = variance = np.nan
    if not (np.isfinite(mean) and 0 < variance < np.inf):
        raise InputError(f"moments= takes a mean and a positive variance, not {moments!r}.")
    return mean, variance


def covariate_bias(
    formula: str,
    data: Any,
    *,
    eta: Any = None,
    epsilon: float | None = None,
    moments: tuple[float, float] | None = None,
    level: float = 0.95,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
) -> CovariateBiasResult:
    """First-order bias of a regression with one incomplete covariate, and its worst case.

    The working model takes the covariate to be missing at random and independent of the other
    covariates. Its bias has a part for each assumption. Nothing is simulated.

    Parameters
    ----------
    formula : str
        A linear model in which one continuous covariate has missing values. The complete
        covariates may be of any kind.
    data : DataFrame
    eta : float or array_like, optional
        The log odds ratio of being observed, per unit of the covariate: above zero, small
        values go missing. It is half the paper's eta. The default is 21 values within 1 / SD
        of zero.
    epsilon : float, optional
        The size of the misspecification in the worst-case bound: the SD of the log ratio of
        the true density to the working one.
    moments : (float, float), optional
        The covariate's mean and variance, if known. By default those of the data as completed
        at each eta, so that the working estimate too varies with eta.
    level : float, default 0.95
        The confidence level.
    subset, context
        As in `ssa`.

    Returns
    -------
    CovariateBiasResult

    References
    ----------
    Zhu, R., Yin, P. and Shi, J. Q. Fine-tuned sensitivity analysis for non-ignorable
    missing data mechanism in linear regression models.

    Examples
    --------
    >>> import isnipy
    >>> air = isnipy.datasets.load("airquality")
    >>> table = isnipy.covariate_bias("temp ~ wind + log(ozone)", air, eta=0.5).tidy()
    >>> table[["term", "working", "b_r", "b_xc", "estimate"]].round(2)
              term  working   b_r  b_xc  estimate
    0  (Intercept)    58.18 -0.71  2.58     56.32
    1         wind    -0.47  0.04 -0.16     -0.35
    2   log(ozone)     7.14  0.07 -0.31      7.38
    """
    call = write_call(covariate_bias, locals())
    level, source = options.probability(level, "level"), Source(data, context)
    size = None if epsilon is None else _read_epsilon(epsilon)
    design = covariate_design(source, parse_formula(formula), subset)
    grid = eta_grid(eta, design.sd, 1, 21)
    model = WorkingModel(design, None if moments is None else _read_moments(moments))
    at_zero = model.adjust(0.0)
    words = Description(
        model=_TITLE,
        outcome=design.outcome,
        facts=(missing_rows(design),),
        compared="",
        assumptions=(
            f"The working model takes {design.label} as missing at random, which gives the bias "
            "b_R, and as independent of the other covariates, which gives b_XC. Missingness must "
            f"not depend on {design.outcome}, given the covariates.",
            _FIRST_ORDER,
        ),
        std_errors="",
        variable=design.label,
        sd=design.sd,
        patterns=design.patterns,
    )
    adjustments = tuple(model.adjust(value) for value in grid.points[:, 0])
    worst = model.worst_case(at_zero.working)
    return CovariateBiasResult(
        call,
        tuple(source.notes),
        design.X.names,
        grid,
        adjustments,
        at_zero,
        worst,
        level,
        size,
        words,
    )
