"""The nonparametric dropout model (Yin & Shi, 3.2): additive splines, and resampled residuals."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from isnipy.arrays import Array, Mask
from isnipy.methods.ssa.tilting import Residuals
from isnipy.methods.ssa.variance_model import Spread
from isnipy.methods.ssa.visits import Step, VisitModels, Visits
from isnipy.models.basis import whitening
from isnipy.models.least_squares import least_squares

SUBJECTS_A_COEFFICIENT = 10
_DF = 4


def _knots(values: Array) -> Array:
    """A spline's knots: the extremes and the quartiles. A variable with few values gets none."""
    knots = np.unique(np.quantile(values, np.linspace(0, 1, _DF + 1)))
    return knots if len(knots) > 2 and len(np.unique(values)) > _DF else knots[:0]


def _bends(x: Array, knots: Array) -> Array:
    """The columns that turn a line in x into a natural cubic spline."""
    if not len(knots):
        return np.empty((len(x), 0))
    beyond = np.maximum(x[:, None] - knots, 0) / (knots[-1] - knots[0])
    cubes = beyond * beyond * beyond
    slopes = (cubes[:, :-1] - cubes[:, -1:]) * (knots[-1] - knots[0]) / (knots[-1] - knots[:-1])
    return slopes[:, :-1] - slopes[:, -1:]


@dataclass(frozen=True, eq=False)
class ResampledStep(Step):
    """A step whose errors are drawn from `residuals`."""

    residuals: Residuals

    def errors(self, rows: Mask, eta: float, shifted: Mask, noise: Array) -> Array:
        own, uniform = self.residuals, special.ndtr(noise)
        stay, leave = (own.tilt(slope).draw(rows, uniform) for slope in (0.0, eta))
        return own.sd[rows] * np.where(shifted, leave, stay)

    def fresh(self, noise: Array, uniform: Array) -> Array:
        """Standardised errors for a simulated set: real residuals with normal noise added.

        Without the noise, a set would be near the real data merely because it repeated them.
        """
        smooth = self.residuals.smoothing
        return np.sqrt(1 - smooth**2) * self.residuals.pick(uniform) + smooth * noise

    def log_mean(self, eta: float) -> Array:
        return self.residuals.at(self.residuals.tilt(eta).log_mean)


class CurvedVisits(Visits):
    """The `linear` visits, with a spline in each continuous predictor and earlier outcome.

    `straight` names the visits that stay linear because they have too few subjects, and
    `overfitted` those with too few for the residuals to keep their shape.
    """

    def __init__(self, linear: Visits, covariates: Array) -> None:
        vars(self).update(vars(linear))
        self.bases, self.straight, self.overfitted = list(linear.bases), [], []
        self.knots: list[dict[int, Array]] = []
        for visit, seen in enumerate(~np.isnan(self.y.T)):
            bends = [_bends(x, _knots(x[seen])) for x in covariates[:, visit].T]
            basis = np.column_stack([self.bases[visit], *bends])
            basis = basis @ whitening(basis[seen])
            knots = {}
            for earlier in range(self.starts[visit], visit):
                values = self.y[seen & ~self.gaps[:, earlier], earlier]
                knots[earlier] = _knots(values) if len(values) else values
            width = basis.shape[1] + sum(max(1, len(own) - 1) for own in knots.values())
            if seen.sum() >= SUBJECTS_A_COEFFICIENT * width:
                self.bases[visit] = basis
            elif width > linear.history(self.y, visit).shape[1]:
                self.straight.append(self.labels[visit])
                knots = {}
            self.knots.append(knots)
            overfitted = self.groupings[visit].overfitted(
                seen.sum(), self.history(self.y, visit).shape[1]
            )
            if overfitted and not self.present[:, visit].all():
                self.overfitted.append(self.labels[visit])

    def history(self, y: Array, visit: int, rows: Mask | slice = slice(None)) -> Array:
        bends = (_bends(y[rows, earlier], knots) for earlier, knots in self.knots[visit].items())
        return np.concatenate([super().history(y, visit, rows), *bends], axis=1)

    def _fit(self, gaps: Array, weights: Array) -> VisitModels:
        """Every visit's models, given the imputed `gaps` and the subjects' `weights`."""
        y, steps = self.filled(gaps), []
        for visit, rows in enumerate(self.present.T):
            history, own = self.history(y, visit, rows), weights[rows]
            fit = least_squares(history * np.sqrt(own)[:, None], y[rows, visit] * np.sqrt(own))
            errors, grouping = y[rows, visit] - history @ fit.coef, self.groupings[visit]
            spread = Spread.fit(grouping.basis, rows, errors, own)
            wider = grouping.widening(len(errors), len(errors) - fit.df)
            residuals = Residuals(wider * spread.sd, grouping.strata, rows, wider * errors, own)
            odds = self.staying(y, visit, weights)
            staying = odds.coef if odds else None
            steps.append(ResampledStep(fit.coef, staying, spread.unit, spread, 1.0, residuals))
        return VisitModels(gaps, list(steps))

    def refitted(
        self, chain: list[Array], rng: np.random.Generator
    ) -> list[tuple[VisitModels, VisitModels]]:
        """For each set of imputed gaps, the fit and its Bayesian bootstrap over subjects.

        Random weights, unlike a resample, never leave a level or a stratum empty.
        """
        even = np.ones(len(self.y))
        first = self._fit(chain[0], even)
        return [
            (
                self._fit(gaps, even) if len(gaps) else first,
                self._fit(gaps, rng.standard_exponential(len(even))),
            )
            for gaps in chain
        ]
