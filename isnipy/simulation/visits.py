"""What the observed data say about each visit, given the visits before it.

Two models a visit, neither of which depends on eta: a normal regression of the outcome among
those still in the study, and a logistic regression of staying among those at risk.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from isnipy.arrays import Array, Mask
from isnipy.errors import InputError, counted
from isnipy.models.basis import whitening
from isnipy.models.least_squares import LeastSquares, least_squares, with_constant
from isnipy.models.multinomial import fit_multinomial

_BURN_IN, _THINNING = 30, 2


@dataclass(frozen=True, eq=False)
class Staying:
    """The log-odds of staying, with a square root of their coefficients' covariance."""

    coef: Array
    root: Array

    def draw(self, rng: np.random.Generator) -> Array:
        return self.coef + self.root @ rng.standard_normal(self.root.shape[1])


@dataclass(frozen=True, eq=False)
class Parameters:
    """One set of both models for every visit, with the gaps imputed to go with it.

    `staying` is None at a visit where nobody drops out.
    """

    gaps: Array
    outcome: list[LeastSquares]
    staying: list[Array | None]


class Visits:
    """Outcomes are (subjects, visits); `present` marks the cells before a subject's dropout."""

    def __init__(
        self, y: Array, present: Mask, covariates: Array, labels: tuple[str, ...], name: str
    ) -> None:
        """`covariates` is (subjects, visits, columns)."""
        self.y, self.present, self.gaps = y, present, present & np.isnan(y)
        self.at_risk = np.column_stack([np.ones(len(y), dtype=bool), present[:, :-1]])
        self.labels, self.name = labels, name
        self.bases, self.starts = [], []
        for visit, label in enumerate(labels):
            seen = ~np.isnan(y[:, visit])
            basis = with_constant(covariates[:, visit])
            basis = basis @ whitening(basis)
            width = basis.shape[1]
            if seen.sum() < width + 2 + bool(visit) or whitening(basis[seen]).shape[1] < width:
                raise InputError(
                    f"At visit {label}, {name} is observed for {counted(seen.sum(), 'subject')}: "
                    "too few, or none in some group, to estimate its regression on the "
                    "predictors. Use fewer predictors, or leave the visit out with subset=."
                )
            self.bases.append(basis)
            lags = max(1, seen.sum() // 2 - width)  # two subjects or more for each coefficient
            self.starts.append(max(0, visit - lags))

    def history(self, y: Array, visit: int, rows: Mask | slice = slice(None)) -> Array:
        """The predictors of both models at a visit: covariates, then earlier outcomes."""
        earlier = y[rows, self.starts[visit] : visit]
        return np.concatenate([self.bases[visit][rows], earlier], axis=1)

    def filled(self, gaps: Array) -> Array:
        y = self.y.copy()
        y[self.gaps] = gaps
        return y

    def _regress(self, y: Array) -> list[LeastSquares]:
        return [
            least_squares(self.history(y, visit, rows), y[rows, visit])
            for visit, rows in enumerate(self.present.T)
        ]

    def _redraw_gaps(self, y: Array, fits: list[LeastSquares], rng: np.random.Generator) -> None:
        """One Gibbs sweep: each gap given the subject's other values, earlier and later."""
        rows, count = np.asarray(self.gaps.any(axis=1)), y.shape[1]
        effects = np.eye(count)  # of the outcome at a visit (column) on each residual (row)
        residuals = np.empty((rows.sum(), count))
        for visit, fit in enumerate(fits):
            effects[visit, self.starts[visit] : visit] = -fit.coef[self.bases[visit].shape[1] :]
            residuals[:, visit] = y[rows, visit] - self.history(y, visit, rows) @ fit.coef
        residuals = np.nan_to_num(residuals)
        precision = self.present[rows] / np.array([fit.variance for fit in fits])
        for visit in np.flatnonzero(self.gaps.any(axis=0)).tolist():
            own, effect = self.gaps[rows, visit], effects[:, visit]
            total = precision[own] @ effect**2
            step = -(precision[own] * residuals[own]) @ effect / total
            step += rng.standard_normal(len(step)) / np.sqrt(total)
            y[self.gaps[:, visit], visit] += step
            residuals[own] += np.outer(step, effect)

    def _staying(self, y: Array, visit: int) -> Staying | None:
        """The logistic fit, kept finite by one pseudo-subject for each coefficient.

        They are spread over the real subjects' histories, and stay at the average rate.
        """
        rows = self.at_risk[:, visit]
        stays = self.present[rows, visit]
        if stays.all():
            return None
        history = self.history(y, visit, rows)
        count, width = history.shape
        outcomes = np.repeat([1, 0], count)
        weights = np.append(stays, ~stays) + np.abs(1 - outcomes - stays.mean()) * width / count
        fit = fit_multinomial(np.vstack([history, history]), outcomes, weights)
        root = np.linalg.cholesky(np.linalg.inv(fit.information * weights.sum()))
        return Staying(fit.transform @ fit.coef[0], fit.transform @ root)

    def imputations(
        self, count: int, rng: np.random.Generator
    ) -> list[tuple[Parameters, Parameters]]:
        """For each imputation, the fitted parameters and a draw from their posterior."""
        y = np.where(self.gaps, np.nanmean(self.y, axis=0), self.y)
        fits = self._regress(y)
        for label, fit in zip(self.labels, fits, strict=True):
            if fit.variance < 1e-18:
                raise InputError(
                    f"At visit {label}, {self.name} is constant, or is determined by the "
                    "predictors and earlier visits, as a baseline is. Leave that visit out with "
                    "subset=."
                )
        chain = []
        for index in range(count):
            for _ in range((_THINNING if index else _BURN_IN) if self.gaps.any() else 0):
                self._redraw_gaps(y, [fit.draw(rng) for fit in fits], rng)
                fits = self._regress(y)
            chain.append((y[self.gaps], fits))
        y = self.filled(np.mean([gaps for gaps, _ in chain], axis=0))
        staying = [self._staying(y, visit) for visit in range(y.shape[1])]
        return [
            (
                Parameters(gaps, fits, [s.coef if s else None for s in staying]),
                Parameters(
                    gaps,
                    [fit.draw(rng) for fit in fits],
                    [s.draw(rng) if s else None for s in staying],
                ),
            )
            for gaps, fits in chain
        ]


def leaving_probability(history: Array, coef: Array | None) -> Array:
    return np.zeros(len(history)) if coef is None else special.expit(-history @ coef)
