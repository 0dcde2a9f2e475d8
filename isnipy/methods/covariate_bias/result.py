"""The result of `covariate_bias`."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.caller import Option
from isnipy.design import options
from isnipy.design.covariate import CovariateDesign
from isnipy.display.figures import Axes
from isnipy.display.summary import Block, Paragraph
from isnipy.errors import InputError
from isnipy.methods.covariate_bias import plots, text
from isnipy.methods.covariate_bias.working_model import Adjustment, WorstCase
from isnipy.models.estimates import p_value
from isnipy.sensitivity import citations, parameter, tipping
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.headline import Headline, headline
from isnipy.sensitivity.report_data import Facts, ranges
from isnipy.sensitivity.result import Result
from isnipy.sensitivity.surface import Surface, wald_lines


@dataclass(frozen=True, eq=False, repr=False)
class CovariateBiasResult(Result):
    """The working model's estimates, their two biases at each eta, and the worst case.

    Examples
    --------
    >>> import isnipy
    >>> air = isnipy.datasets.load("airquality")
    >>> result = isnipy.covariate_bias("temp ~ wind + log(ozone)", air, eta=0.5)
    >>> list(result.worst_case(epsilon=0.1))
    ['term', 'working', 'efficiency', 'bound', 'conf_low', 'conf_high', 'direction']
    """

    level: float
    _design: CovariateDesign
    _grid: Grid
    _adjustments: tuple[Adjustment, ...]
    _at_zero: Adjustment
    _worst: WorstCase
    _epsilon: float | None
    _moments: tuple[float, float] | None

    def _stack(self, name: str) -> Array:
        """A field of the adjustments, as (grid points, terms)."""
        return np.array([getattr(adjustment, name) for adjustment in self._adjustments])

    @property
    def _lines(self) -> Array:
        """The adjusted estimates and their limits, as (grid points, 3, terms)."""
        return wald_lines(self._stack("adjusted"), self._stack("std_error"), self.level)

    @property
    def _surface(self) -> Surface:
        mar = wald_lines(self._at_zero.adjusted, self._at_zero.std_error, self.level)
        eta, x = parameter.eta(self._design.label), self._grid.points[:, 0]
        return Surface.curve(eta, self._design.roles, x, self.level, self._lines, mar)

    def tidy(self) -> pd.DataFrame:
        """One row for each `eta` and `term`.

        `working` is the working model's estimate, `b_r` its bias from the missingness mechanism
        and `b_xc` that from the covariates' dependence. `estimate` is `working` less both, with
        `std_error`, `conf_low`, `conf_high` and `p_value`, which tests zero.
        """
        return self._grid.frame(
            self._design.X.names,
            working=self._stack("working"),
            b_r=self._stack("mechanism_bias"),
            b_xc=self._stack("covariate_bias"),
            estimate=self._stack("adjusted"),
            std_error=self._stack("std_error"),
            conf_low=self._lines[:, 1],
            conf_high=self._lines[:, 2],
            p_value=p_value(self._stack("adjusted"), self._stack("std_error")),
        )

    @property
    def eigenvalues(self) -> Array:
        """The share of the complete-data information left in each principal contrast, rising."""
        return self._worst.eigenvalues.copy()

    def worst_case(self, epsilon: float | None = None) -> pd.DataFrame:
        """The largest bias that a small misspecification could give the working estimate.

        It is evaluated at eta = 0.
        `efficiency` is the share of the complete-data information that is left, and `bound` the
        largest bias from a misspecification of size `epsilon`: NaN unless that is given here or
        in the call. `conf_low` and `conf_high` are limits with the variance doubled. `direction`
        holds the weights of the most sensitive contrast.
        """
        size = self._epsilon if epsilon is None else read_epsilon(epsilon)
        doubled = np.sqrt(2) * self._at_zero.std_error
        working, low, high = wald_lines(self._at_zero.working, doubled, self.level)
        return pd.DataFrame(
            {
                "term": self._design.X.names,
                "working": working,
                "efficiency": self._worst.efficiency,
                "bound": np.nan if size is None else size * self._worst.bound,
                "conf_low": low,
                "conf_high": high,
                "direction": self._worst.direction,
            }
        )

    @property
    def _estimand(self) -> Estimand:
        return Estimand(self._design.outcome, self._design.roles, self.level)

    def _blocks(self, estimand: Estimand) -> Iterable[Block]:
        design = self._design
        worst = self.worst_case(self._epsilon or 1.0)
        return (
            *text.opening(design),
            text.adjustments(self.tidy(), estimand),
            Paragraph(text.not_examined(self._grid), text.first_order()),
            *text.worst_case(worst, estimand, self._epsilon, self.eigenvalues[0]),
        )

    def _sentences(self, estimand: Estimand) -> list[str]:
        working = self._at_zero.working[estimand.index]
        facts, covariate = self._facts(estimand), self._design.label
        return text.interpretation(self._surface, self._grid, facts, covariate, working)

    def tipping_point(self, term: str | None = None, *, null: float = 0.0) -> pd.DataFrame:
        """Where the adjusted estimate or a limit crosses `null`; as `SsaResult.tipping_point`."""
        return tipping.tipping_points(self._surface, term, null, tipping.interpolated)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str = "estimate",
        term: str | None = None,
        null: float = 0.0,
    ) -> Axes:
        """Draw the adjusted estimate against eta, with its tipping points against `null`.

        ``kind="bias"`` draws the two biases instead, and ignores `null`.
        """
        estimand, frame = self._ask(term, null), self.tidy()
        rows = frame[frame.term == estimand.term]
        if options.choice(kind, "kind", ("estimate", "bias")) == "bias":
            return plots.draw_biases(self._surface, rows, estimand, ax)
        return plots.draw_estimate(self._surface, self._grid, rows, estimand, ax)

    def _headline(self, facts: Facts) -> Headline | None:
        shared = headline(facts)
        if shared is None or len(self._grid) > 1:
            return shared
        estimate = text.at_one_value(self._surface, self._grid, facts.estimand)
        return replace(shared, further=(estimate, *facts.caveats))

    def _facts(self, estimand: Estimand) -> Facts:
        design = self._design
        return Facts(
            method=text.TITLE,
            estimand=estimand,
            provenance=design.provenance,
            assumptions=(text.working_model(design), text.first_order(), text.WORST_CASE),
            examined=self._grid.describe(),
            ranges=ranges(design.X.names, self._at_zero.adjusted, self._lines),
            surface=self._surface,
            caveats=(text.not_examined(self._grid),) if len(self._grid) == 1 else (),
            procedure=text.procedure(design, self._grid, self._moments),
            references=(citations.ZHU,),
        )


def read_epsilon(epsilon: Any) -> float:
    """Check the size of the misspecification."""
    if not isinstance(epsilon, numbers.Real) or not 0 < float(epsilon) < np.inf:
        raise InputError(f"{Option('epsilon')} takes a positive number, not {epsilon!r}.")
    return float(epsilon)
