"""The built-in analyses, linear and logistic, which fit all of an imputation's data sets at once.

Each returns estimates and variances with a row for each grid point, and then one for matching.
"""

import numpy as np

from isnipy.arrays import Array, Indices
from isnipy.design.regression import Regression
from isnipy.methods.nnmi.strata import Imputation, Stratum
from isnipy.models.basis import whitening
from isnipy.models.logistic import LogisticModel
from isnipy.notes import Warn
from isnipy.sensitivity.grid import Grid
from isnipy.user_analysis import Fit, Fits, complete_case_fit, logistic_analysis

_VALUES_AT_ONCE = 60_000  # in memory
_FEWEST_DF = 2  # for a level's own residual variance


def pieces(values: Array, size: int) -> list[Array]:
    """Split `values` into pieces that fit in memory, if each value needs `size` numbers."""
    step = max(1, _VALUES_AT_ONCE // max(1, size))
    return [values[start : start + step] for start in range(0, len(values), step)]


class _Variances:
    """A residual variance for each level, and its share in the variance of each coefficient.

    `basis` is ``X @ root``, and orthonormal. A level too small for its own takes the pooled one.
    """

    def __init__(self, basis: Array, root: Array, codes: Indices, levels: int) -> None:
        self.grams = np.array([basis[codes == k].T @ basis[codes == k] for k in range(levels)])
        self.df = np.bincount(codes, minlength=levels) - np.trace(self.grams, axis1=1, axis2=2)
        self.has_own = self.df > _FEWEST_DF - 1e-9
        self.shares = np.einsum("pq,kqr,pr->kp", root, self.grams, root, optimize=True).clip(0)

    def by_level(self, rss: Array) -> Array:
        """The residual variances, from each level's residual sum of squares."""
        pooled = rss.sum(axis=-1, keepdims=True) / self.df.sum()
        return np.where(self.has_own, rss / self.df.clip(1), pooled)

    def satterthwaite(self, rss: Array) -> Array | float:
        """The degrees of freedom of each coefficient."""
        parts = self.by_level(rss)[:, None] * self.shares
        if len(parts) == 1 or not parts.sum(axis=0).all():
            return float(self.df.sum().round())
        df = np.where(self.has_own, self.df, self.df.sum())
        return parts.sum(axis=0) ** 2 / (1 / df @ parts**2)


class CompletedRegression:
    """Least squares on a completed outcome, as an update of the complete-case fit.

    Each level of `by` has its own residual variance, as in Welch's test. `observed_sums` holds
    each level's products of the respondents' residuals with the basis, and with themselves.
    """

    def __init__(self, design: Regression) -> None:
        fit, seen, by = complete_case_fit(design), design.outcome.observed, design.arms.by
        X, self.y, self.terms = design.X.values, design.outcome.values, fit.terms
        codes = by.factor.codes if by else np.zeros(len(X), np.intp)
        levels, self.root = codes.max() + 1, whitening(X) / np.sqrt(len(X))
        basis, predicted = X @ self.root, X @ fit.estimates
        missing = (~seen & (codes == k) for k in range(levels))
        self.recipients = [(predicted[rows], basis[rows]) for rows in missing]
        self.variances = _Variances(basis, self.root, codes, levels)

        residuals = (self.y - predicted)[seen]
        products = residuals[:, None] * np.column_stack([basis[seen], residuals])
        self.observed_sums = np.array([products[codes[seen] == k].sum(0) for k in range(levels)])
        rss, root = self.observed_sums[:, -1], whitening(X[seen]) / np.sqrt(seen.sum())
        cases = _Variances(X[seen] @ root, root, codes[seen], levels)
        own = cases.by_level(rss)
        self.complete_cases = Fit(fit.terms, fit.estimates, own @ cases.shares, fit.df)
        self.observed_residuals = residuals, own[codes[seen]]
        self.cases_df = cases.satterthwaite(rss)
        self.df = self.variances.satterthwaite(own * self.variances.df)

    def analyse(self, imputation: Imputation, grid: Grid) -> Fits:
        """Fit every data set of one imputation.

        The fit needs only sums over each level's rows, so a level is imputed once for each of its
        own values of rho, not once for each point of the grid.
        """
        sums, matched = np.tile(self.observed_sums, (len(grid) + 1, 1, 1)), imputation.matched()
        for part, resample in imputation:
            values, which = part.values(grid.points)
            own = [
                self._sums(resample.donors(v), part) for v in pieces(values, len(part.recipients))
            ]
            sums[:-1, part.level] += np.concatenate(own)[which]
            sums[-1:, part.level] += self._sums(matched[None, part.recipients], part)
        step = sums[..., :-1].sum(axis=1)
        slopes = 2 * sums[..., :-1] - (step @ self.variances.grams).swapaxes(0, 1)
        rss = np.maximum(sums[..., -1] - np.einsum("gkq,gq->gk", slopes, step), 0)
        estimates = self.complete_cases.estimates + step @ self.root.T
        return Fits(estimates, self.variances.by_level(rss) @ self.variances.shares)

    def _sums(self, donors: Indices, part: Stratum) -> Array:
        predicted, basis = self.recipients[part.level]
        residuals = self.y.take(donors) - predicted
        return np.column_stack([residuals @ basis, np.einsum("ij,ij->i", residuals, residuals)])


class CompletedLogistic:
    """The logistic regression of a completed binary outcome on X."""

    def __init__(self, design: Regression, warn: Warn) -> None:
        X, self.y, seen = design.X.values, design.outcome.values, design.outcome.observed
        self.terms, self.df, self.cases_df = design.X.names, len(X) - X.shape[1], np.inf
        self.model, self.missing = logistic_analysis(design, warn), np.flatnonzero(~seen)
        fit = LogisticModel(X[seen], bool(self.model.pseudo)).fit(self.y[seen])
        self.complete_cases = Fit(self.terms, fit.coef, fit.variances, np.inf)

    def analyse(self, imputation: Imputation, grid: Grid) -> Fits:
        sets = map(imputation.donors, pieces(grid.points, len(self.y)))
        fits = []
        for donors in (*sets, imputation.matched()[None]):
            y = np.tile(self.y, (len(donors), 1))
            y[:, self.missing] = self.y.take(donors)
            fits.append(self.model.fit(y, self.complete_cases.estimates))
        estimates = np.vstack([fit.coef for fit in fits])
        return Fits(estimates, np.vstack([fit.variances for fit in fits]))
