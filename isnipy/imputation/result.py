"""The result of `nnmi`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.design import options
from isnipy.design.patterns import count_patterns
from isnipy.display.summary import Summary
from isnipy.errors import InputError
from isnipy.imputation import plots, printout
from isnipy.imputation.cells import Cells
from isnipy.imputation.combine import pooled_columns
from isnipy.imputation.completed import CompletedData, Incomplete
from isnipy.imputation.curves import UNDERCOVERS_FROM, Curves, Tipping
from isnipy.imputation.donors import Neighbours
from isnipy.imputation.fits import Fit
from isnipy.imputation.wording import main_terms
from isnipy.models.pooling import Pooled
from isnipy.results import Overview, Range, Result, cautioned, choose_term

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDEST_STEP = 0.2 + 1e-9  # of a grid on which a tipping point is interpolated without remark


@dataclass(frozen=True, eq=False, repr=False)
class NnmiResult(Result):
    """Estimates by nearest-neighbour multiple imputation over a grid of rho.

    It holds a copy of the rows used, from which `completed` builds the completed data sets.

    Attributes
    ----------
    outcome : str
        The variable that was imputed.
    terms : tuple of str
        The names of the estimates.
    rho : ndarray
        The grid, sorted. A positive rho means that small values go missing.
    m : int
        The number of imputations for each rho.
    level : float
        The confidence level.
    seed : int
        The value of ``rng=`` that repeats the run.
    call : str
        The call that made the result.
    notes : tuple of str
        The warnings that it gave.

    Examples
    --------
    >>> import isnipy
    >>> air = isnipy.datasets.load("airquality")
    >>> result = isnipy.nnmi("ozone ~ 1 | temp", air, rng=1)
    >>> result.completed(0.3)
    <100 completed data sets at rho = 0.3>
    >>> result.tipping_point(null=45)[["change", "rho"]].round(2)
                    change   rho
    0                 sign -0.48
    1  significance gained  0.24
    2  significance gained -0.94
    """

    outcome: str
    terms: tuple[str, ...]
    rho: Array
    m: int
    level: float
    seed: int
    call: str
    notes: tuple[str, ...]
    _curves: Curves
    _matching: Pooled
    _complete_cases: Fit
    _cells: Cells
    _fell_back: int
    _incomplete: Incomplete
    _neighbours: Neighbours
    _exclusions: str

    def summary(self) -> Summary:
        """The printout: each term along rho beside the comparators, tipping points and cells."""
        return printout.summarise(self)

    def tidy(self) -> pd.DataFrame:
        """One row for each rho and term.

        The columns are ``rho, term, estimate, std_error, df, conf_low, conf_high, p_value``,
        the fraction of missing information ``fmi``, the estimate's Monte Carlo error
        ``mc_error``, and ``undercovers``, which marks ``abs(rho) >= 0.5``.
        """
        return self._at(self.rho)

    def _at(self, rho: Array) -> pd.DataFrame:
        rows, repeated = np.searchsorted(self._curves.rho, rho), np.repeat(rho, len(self.terms))
        columns = pooled_columns(self._curves.pooled, self.level)
        return pd.DataFrame(
            {
                "rho": repeated,
                "term": list(self.terms) * len(rho),
                **{name: values[rows].ravel() for name, values in columns.items()},
                "undercovers": np.abs(repeated) >= UNDERCOVERS_FROM,
            }
        )

    def _at_mar(self) -> pd.DataFrame:
        return self._at(np.zeros(1)).set_index("term")

    def comparators(self) -> pd.DataFrame:
        """The estimates from complete cases and from predictive mean matching.

        The columns are ``method`` and then those of `tidy` from ``term`` to ``mc_error``.
        """
        fit, unknown = self._complete_cases, np.full(len(self.terms), np.nan)
        df = np.full(len(self.terms), fit.df if fit.uses_t else np.inf)
        cases = Pooled(fit.estimates, np.sqrt(fit.variances), df, fmi=unknown, mc_error=unknown)
        first, second = (pooled_columns(part, self.level) for part in (cases, self._matching))
        return pd.DataFrame(
            {
                "method": np.repeat(["complete cases", "predictive mean matching"], len(df)),
                "term": list(self.terms) * 2,
                **{name: np.concatenate([first[name], second[name]]) for name in first},
            }
        )

    def cells(self) -> pd.DataFrame:
        """One row a cell: ``cell, observed, missing, status, donors_from``.

        The status is "empty" with no observed outcome, "thin" with fewer than 5 and values to
        impute, and otherwise "ok". An empty cell takes its donors from another.
        """
        return self._cells.table()

    def completed(self, rho: float) -> Sequence[pd.DataFrame]:
        """The `m` completed data sets for any one rho from -1 to 1.

        They are the ones that `tidy` pools. Each frame is built when it is asked for, and has
        the rows used with their index and every column. An outcome computed from several
        columns, such as ``I(y - baseline)``, is added as a column of that name.
        """
        values = options.grid(rho, "rho", -1, 1)
        if len(values) != 1:
            raise InputError(f"completed() takes one value of rho, not {len(values)}.")
        return CompletedData(self._incomplete, self._neighbours, round(values[0], 12), self.m)

    def tipping_point(self, term: str | None = None, *, null: float = 0.0) -> pd.DataFrame:
        """The values of rho at which the conclusion at rho = 0 changes.

        Parameters
        ----------
        term : str, optional
            One term; the default is every term.
        null : float, default 0
            The value with which the estimate and its interval are compared.

        Returns
        -------
        DataFrame
            ``term, change, rho, mc_error, note``. The change is "sign", "significance lost"
            or "significance gained", with a row for the first of each on either side of zero.
            `rho` is interpolated between grid points, and NaN where there is none in range.
            `mc_error` is its Monte Carlo error.
        """
        null = options.number(null, "null")
        terms = self.terms if term is None else (choose_term(term, self.terms),)
        rows = [
            (name, point.change, point.rho, point.mc_error, _remark(point))
            for name in terms
            for point in self._curves.tipping_points(self.terms.index(name), self.level, null)
        ]
        return pd.DataFrame(rows, columns=["term", "change", "rho", "mc_error", "note"])

    def plot(
        self, ax: "Axes | None" = None, *, kind: str = "estimate", term: str | None = None
    ) -> "Axes":
        """Draw one term against rho.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; the default is a new figure.
        kind : {"estimate", "change"}
            The estimate with its interval, or its per cent change from complete cases.
        term : str, optional
            The default is the first term after the intercept.
        """
        kind = options.choice(kind, "kind", ("estimate", "change"))
        term = main_terms(self.terms)[0] if term is None else choose_term(term, self.terms)
        return (plots.estimate if kind == "estimate" else plots.change)(self, term, ax)

    def interpret(self) -> str:
        """A few sentences on how far the estimates move and where the conclusions change."""
        return cautioned(printout.interpret(self), self.notes)

    def _ranges(self) -> tuple[Range, ...]:
        mar = self._at_mar().estimate
        return tuple(
            Range(
                term=str(term),
                mar=float(mar[term]),
                low=float(rows.estimate.min()),
                high=float(rows.estimate.max()),
                conf_low=float(rows.conf_low.min()),
                conf_high=float(rows.conf_high.max()),
            )
            for term, rows in self.tidy().groupby("term", sort=False)
        )

    def _overview(self) -> Overview:
        observed = np.ones((len(self._cells.of_row), 1), dtype=bool)
        observed[self._incomplete.missing] = False
        return Overview(
            method="Nearest-neighbour multiple imputation",
            outcome=self.outcome,
            call=self.call,
            level=self.level,
            assumptions=printout.assumptions(self),
            examined=printout.span(self.rho),
            ranges=self._ranges(),
            patterns=count_patterns(observed, [self.outcome]),
            seed=self.seed,
        )


def _remark(point: Tipping) -> str:
    if math.isnan(point.rho):
        return "none in range"
    remarks = []
    if abs(point.rho) >= UNDERCOVERS_FROM:
        remarks.append("method unreliable here")
    if abs(point.outer - point.inner) > _WIDEST_STEP:
        remarks.append(f"between {point.inner:g} and {point.outer:g}: refine the grid")
    return "; ".join(remarks)
