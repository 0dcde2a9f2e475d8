"""The model for missingness: one multinomial logit in each stratum of earlier statuses."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices, Mask, independent_columns
from isnipy.design.survey import Survey
from isnipy.models.estimates import Reported, invert, moved_by
from isnipy.models.multinomial import MultinomialFit, fit_multinomial

_SAMPLED_ROWS = 500  # these first rows show whether rows repeat


@dataclass(frozen=True, eq=False)
class FittedStratum:
    """The multinomial logit of one stratum, fitted to its `rows` and the complete `columns` of S.

    `category` numbers the statuses that occur in it, from 0 for observed.
    """

    rows: Indices
    columns: Mask
    category: Indices
    fit: MultinomialFit

    def coefficients(self, S: Array, weights: Array, survey: Survey | None) -> Array:
        """A row of estimates above a row of standard errors, by category and then by column.

        They are NaN for a term that is aliased, or that separates the statuses.
        """
        S, weights = S[self.rows][:, self.columns], weights[self.rows]
        kept = independent_columns(S)
        fit = self.fit if kept.all() else fit_multinomial(S[:, kept], self.category, weights)
        jacobian = np.kron(np.eye(len(fit.coef)), fit.transform)
        inverse, flat = invert(fit.information * weights.sum(), weights.sum())
        if survey:  # a survey has no visits, so all its rows are in this one stratum
            residuals = weights * (self.category - fit.probabilities[:, 1])
            inverse = (
                inverse @ survey.variance(S[:, kept] @ fit.transform * residuals[:, None]) @ inverse
            )
        reported = Reported(jacobian @ fit.coef.ravel(), jacobian).without(moved_by(jacobian, flat))
        found = np.full((2, len(fit.coef) * len(kept)), np.nan)
        errors = np.sqrt(np.diag(reported.propagate(inverse)))
        found[:, np.tile(kept, len(fit.coef))] = reported.estimates, errors
        return found


@dataclass(frozen=True, eq=False)
class Transitions:
    """The fitted model for missingness. `probabilities` is (rows, statuses)."""

    S: Array
    probabilities: Array
    strata: tuple[FittedStratum, ...]

    @property
    def informative(self) -> Mask:
        """The missing rows whose outcome enters the nonignorable likelihood."""
        rows = np.zeros(len(self.S), dtype=bool)
        for stratum in self.strata:
            rows[stratum.rows] = stratum.category > 0
        return rows


def _fit_distinct_rows(S: Array, category: Indices, weights: Array) -> MultinomialFit:
    """The multinomial fit, in which equal rows are fitted once with their total weight.

    Predictors of missingness are mostly factors, so that few rows may be distinct.
    """
    mixture = np.cos(np.arange(1, S.shape[1] + 1))  # arbitrary, so that other rows get other keys
    sample = S[:_SAMPLED_ROWS] @ mixture
    if len(S) < _SAMPLED_ROWS or len(np.unique(sample)) > 0.9 * len(sample):
        return fit_multinomial(S, category, weights)
    kind, keys = pd.factorize(S @ mixture + category)
    example = np.empty(len(keys), dtype=np.intp)
    example[kind] = np.arange(len(S))
    distinct, categories = S[example], category[example]
    pairs = zip([categories, *distinct.T], [category, *S.T], strict=True)
    if any((own[kind] != column).any() for own, column in pairs):  # two kinds of row share a key
        return fit_multinomial(S, category, weights)
    fit = fit_multinomial(distinct, categories, np.bincount(kind, weights))
    return replace(fit, probabilities=fit.probabilities.take(kind, axis=0))


def fit_transitions(
    S: Array, status: Indices, stratum: Indices, weights: Array, count: int = 3
) -> Transitions:
    """Model `count` statuses, of which 0 is observed, in each stratum except that numbered -1.

    Nothing is fitted where one status occurs alone or nobody is observed: each row's own status
    is then certain. A column of S with NaN in a stratum is left out of that stratum's model.
    """
    probabilities = np.eye(count).take(status, axis=0)
    order = np.argsort(stratum, kind="stable")
    fitted = []
    for rows in np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1):
        present = np.flatnonzero(np.bincount(status[rows]))
        if stratum[rows[0]] < 0 or len(present) < 2 or present[0] != 0:
            continue
        predictors = S if len(rows) == len(S) else S[rows]
        columns = ~np.isnan(predictors.sum(axis=0))
        category = np.searchsorted(present, status[rows])
        complete = predictors if columns.all() else predictors[:, columns]
        fit = _fit_distinct_rows(complete, category, weights[rows])
        for own, column in zip(present, fit.probabilities.T, strict=True):
            probabilities[:, own][rows] = column
        fitted.append(FittedStratum(rows, columns, category, fit))
    return Transitions(S, probabilities, tuple(fitted))
