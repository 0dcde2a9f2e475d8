"""What the observed data say about each visit, given the visits before it.

Two models a visit, neither of which depends on eta: a regression of the outcome among those
still in the study, and a logistic regression of staying among those at risk.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from isnipy.arrays import Array, Mask
from isnipy.caller import Option, advice
from isnipy.errors import InputError, counted
from isnipy.methods.ssa.grouping import ResidualGroups
from isnipy.methods.ssa.variance_model import Spread
from isnipy.models.basis import whitening
from isnipy.models.least_squares import LeastSquares, least_squares, with_constant
from isnipy.models.logistic import Logistic, LogisticModel

_BURN_IN, _THINNING = 30, 2


@dataclass(frozen=True, eq=False)
class Step:
    """One visit's models for the outcome, with normal errors, and for remaining in the study.

    `staying` is None where nobody drops out. A subject's variance is `variance` times its ratio in
    `spread`. The fitted residuals have the share `shrinkage` of that variance.
    """

    coef: Array
    staying: Array | None
    variance: float
    spread: Spread
    shrinkage: float

    @property
    def sd(self) -> Array:
        return np.sqrt(self.variance * self.spread.ratios)

    def leaving(self, history: Array) -> Array | float:
        """The probability of dropping out at this visit."""
        return 0.0 if self.staying is None else special.expit(-history @ self.staying)

    def errors(self, rows: Mask, eta: float, shifted: Mask, noise: Array) -> Array:
        """The errors of `rows`. Those that are `shifted` follow the subjects who leave."""
        sd = self.sd[rows]
        return sd * (noise - shifted * eta * sd)

    def fresh(self, noise: Array, uniform: Array) -> Array:
        """Standardised errors of those who stay, for a simulated set."""
        return noise

    def log_mean(self, eta: float) -> Array:
        """ln E exp(-eta error), among those who stay."""
        return (eta * self.sd) ** 2 / 2


@dataclass(frozen=True, eq=False)
class VisitModels:
    """The models of every visit, with the gaps imputed to go with them."""

    gaps: Array
    steps: list[Step]


class Visits:
    """The outcomes by visit, from which each visit's models are fitted.

    Outcomes are (subjects, visits), and `present` marks the cells before a subject's dropout. A
    visit's regression uses the earlier visits from its entry in `starts` on.
    """

    def __init__(
        self,
        y: Array,
        present: Mask,
        covariates: Array,
        labels: tuple[str, ...],
        name: str,
        group: Callable[[int, Array, Array], ResidualGroups],
    ) -> None:
        """`covariates` is (subjects, visits, columns). `group` takes a visit, W and residuals."""
        self.y, self.present, self.gaps = y, present, present & np.isnan(y)
        self.at_risk = np.column_stack([np.ones(len(y), dtype=bool), present[:, :-1]])
        self.labels, self.name = labels, name
        self.bases, self.starts, self.groupings = [], [], []
        visit_means = np.nansum(y, axis=0) / (~np.isnan(y)).sum(0).clip(1)
        self.rough = np.where(self.gaps, visit_means, y)  # where the imputation of gaps starts
        for visit, label in enumerate(labels):
            seen = ~np.isnan(y[:, visit])
            basis = with_constant(covariates[:, visit])
            basis = basis @ whitening(basis)
            width = basis.shape[1]
            fewest = width + 2 if visit == 0 else width + 3  # one earlier visit is always used
            if seen.sum() < fewest or whitening(basis[seen]).shape[1] < width:
                raise InputError(
                    f"At visit {label}, {name} is observed for {counted(seen.sum(), 'subject')}: "
                    "too few, or none in some group, to estimate its regression on the "
                    "predictors.",
                    "Use fewer predictors.",
                    advice("Or leave the visit out with {}.", Option("subset")),
                )
            self.bases.append(basis)
            lags = max(1, seen.sum() // 2 - width)  # two subjects or more for each coefficient
            self.starts.append(max(0, visit - lags))
            history = self.history(self.rough, visit)
            fitted = history @ least_squares(history[seen], y[seen, visit]).coef
            self.groupings.append(group(visit, basis, y[:, visit] - fitted))

    def history(self, y: Array, visit: int, rows: Mask | slice = slice(None)) -> Array:
        """The predictors of both models at a visit: covariates, then earlier outcomes."""
        earlier = y[rows, self.starts[visit] : visit]
        return np.concatenate([self.bases[visit][rows], earlier], axis=1)

    def filled(self, gaps: Array) -> Array:
        """The outcomes, with these values in their intermittent gaps."""
        y = self.y.copy()
        y[self.gaps] = gaps
        return y

    def _regress(self, y: Array, ratios: Array | None = None) -> list[LeastSquares]:
        """Each visit's least squares. Its covariance allows for the `ratios` of variance."""
        fits = []
        for visit, rows in enumerate(self.present.T):
            history = self.history(y, visit, rows)
            fit = least_squares(history, y[rows, visit])
            if ratios is not None:
                basis = history @ fit.root
                meat = np.linalg.cholesky((basis.T * ratios[rows, visit]) @ basis)
                fit = LeastSquares(fit.coef, fit.variance, fit.df, fit.root @ meat)
            fits.append(fit)
        return fits

    def _spreads(self, y: Array, fits: list[LeastSquares]) -> tuple[list[Spread], Array]:
        """Each visit's variance model, and the variance ratios as (subjects, visits)."""
        spreads = []
        for visit, seen in enumerate(~np.isnan(self.y.T)):
            residuals = y[seen, visit] - self.history(y, visit, seen) @ fits[visit].coef
            if fits[visit].variance < 1e-18 or not residuals.any():
                raise InputError(
                    f"At visit {self.labels[visit]}, {self.name} is constant, or is determined by "
                    "the predictors and earlier visits, as a baseline is.",
                    advice("Leave that visit out with {}.", Option("subset")),
                )
            spreads.append(Spread.fit(self.groupings[visit].basis, seen, residuals))
        return spreads, np.column_stack([spread.ratios for spread in spreads])

    def _redraw_gaps(
        self, y: Array, fits: list[LeastSquares], ratios: Array, rng: np.random.Generator
    ) -> None:
        """One Gibbs sweep: each gap given the subject's other values, earlier and later."""
        rows, count = np.asarray(self.gaps.any(axis=1)), y.shape[1]
        effects = np.eye(count)  # of the outcome at a visit (column) on each residual (row)
        residuals = np.empty((rows.sum(), count))
        for visit, fit in enumerate(fits):
            effects[visit, self.starts[visit] : visit] = -fit.coef[self.bases[visit].shape[1] :]
            residuals[:, visit] = y[rows, visit] - self.history(y, visit, rows) @ fit.coef
        residuals = np.nan_to_num(residuals)
        precision = self.present[rows] / ratios[rows] / np.array([fit.variance for fit in fits])
        for visit in np.flatnonzero(self.gaps.any(axis=0)).tolist():
            own, effect = self.gaps[rows, visit], effects[:, visit]
            total = precision[own] @ effect**2
            step = -(precision[own] * residuals[own]) @ effect / total
            step += rng.standard_normal(len(step)) / np.sqrt(total)
            y[self.gaps[:, visit], visit] += step
            residuals[own] += np.outer(step, effect)

    def staying(self, y: Array, visit: int, weights: Array | None = None) -> Logistic | None:
        """The logistic regression of remaining at a visit; None if nobody drops out there."""
        rows = self.at_risk[:, visit]
        if (stays := self.present[rows, visit]).all():
            return None
        own = None if weights is None else weights[rows]
        return LogisticModel(self.history(y, visit, rows), True, own).fit(stays.astype(float))

    def imputations(
        self, count: int, rng: np.random.Generator
    ) -> list[tuple[VisitModels, VisitModels]]:
        """For each imputation, the fitted parameters and a draw from their posterior."""
        y = self.rough.copy()
        spreads, ratios = self._spreads(y, self._regress(y))
        fits, chain = self._regress(y, ratios), []
        for index in range(count):
            sweeps = _BURN_IN if index == 0 else _THINNING
            for sweep in range(sweeps if self.gaps.any() else 0):
                self._redraw_gaps(y, [fit.draw(rng) for fit in fits], ratios, rng)
                if index == 0 and sweep % 10 == 9:  # the variances settle during the burn-in
                    spreads, ratios = self._spreads(y, fits)
                fits = self._regress(y, ratios)
            chain.append((y[self.gaps], fits))
        y = self.filled(np.mean([gaps for gaps, _ in chain], axis=0))
        staying = [self.staying(y, visit) for visit in range(y.shape[1])]

        def steps(fits: list[LeastSquares], staying: list[Logistic | None]) -> list[Step]:
            parts = zip(fits, staying, spreads, self.present.sum(axis=0), strict=True)
            return [
                Step(fit.coef, odds.coef if odds else None, fit.variance, spread, fit.df / size)
                for fit, odds, spread, size in parts
            ]

        pairs = []
        for gaps, fits in chain:
            regressions = [fit.draw(rng) for fit in fits]
            drawn = steps(regressions, [odds.draw(rng) if odds else None for odds in staying])
            drawn = [replace(step, spread=step.spread.draw(rng)) for step in drawn]
            pairs.append((VisitModels(gaps, steps(fits, staying)), VisitModels(gaps, drawn)))
        return pairs
