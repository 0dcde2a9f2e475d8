"""A linear regression with one incomplete covariate c.

Among complete rows, c given the outcome and the other covariates is normal with variance s².
If eta is its coefficient in the log-odds of being observed, a missing c is lower by eta s².
"""

import numpy as np

from isnipy.arrays import Array
from isnipy.design.covariate import CovariateDesign
from isnipy.models.basis import whitening
from isnipy.models.least_squares import LeastSquares, imputation_model
from isnipy.models.pooling import rubin
from isnipy.simulation.protocol import Description, Fit
from isnipy.simulation.rounding import Rounding

_BATCH_VALUES = 20_000


class MissingCovariate:
    """Impute, refit, and redraw the outcome from the fit.

    Yin & Shi compare the outcome and the complete covariates in all rows. With `complete_rows`,
    the outcome alone is compared in the complete rows, as Zhu, Yin & Shi do.
    """

    one_law = False

    def __init__(self, design: CovariateDesign, imputations: int, complete_rows: bool) -> None:
        self.design, self.imputations, self.complete_rows = design, imputations, complete_rows
        self.terms, self.sd = design.X.names, design.sd
        self.law, self.predictors = imputation_model(design.covariate, design.others, design.y)
        self.missing = np.flatnonzero(~design.observed)
        self.covariate, others = design.covariate.copy(), design.others
        self.root = whitening(others) / np.sqrt(len(others))
        self.basis = others @ self.root
        self.y_on_basis = design.y @ self.basis
        self.y_left = design.y - self.basis @ self.y_on_basis
        self.df = len(others) - len(self.terms)

        self.rows = np.flatnonzero(design.observed) if complete_rows else np.arange(len(others))
        varied = others[:, np.ptp(others, axis=0) > 0]
        self.beside = varied[self.rows, :0] if complete_rows else varied
        self.rounding = Rounding.of(design.y + design.offset)
        self.observed = self._record(design.y)

    def _record(self, y: Array) -> Array:
        return np.column_stack([self.rounding(y + self.design.offset)[self.rows], self.beside])

    def _impute(self, law: LeastSquares, eta: float, noise: Array) -> Array:
        covariate = self.covariate.copy()
        mean = self.predictors @ law.coef - eta * law.variance
        covariate[self.missing] = mean + np.sqrt(law.variance) * noise
        return covariate

    def _regress(self, covariates: Array) -> tuple[Array, Array, Array, Array]:
        """Least squares for each row of completed covariates, with the others projected out.

        Returns the covariate's coordinates on their basis, what is left of it, its slope
        and the residual variance.
        """
        on_basis = covariates @ self.basis
        left = covariates - on_basis @ self.basis.T
        product = left @ self.y_left
        slope = product / np.einsum("ij,ij->i", left, left)
        return on_basis, left, slope, (self.y_left @ self.y_left - slope * product) / self.df

    def _analyse(self, covariates: list[Array]) -> tuple[Array, Array]:
        """The coefficients and their variances, (imputations, terms)."""
        on_basis, left, slope, variance = self._regress(np.array(covariates))
        slope_variance = variance / np.einsum("ij,ij->i", left, left)
        others = (self.y_on_basis - slope[:, None] * on_basis) @ self.root.T
        variances = np.outer(variance, np.sum(self.root**2, axis=1))
        variances += slope_variance[:, None] * (on_basis @ self.root.T) ** 2
        column = self.design.column
        return np.insert(others, column, slope, 1), np.insert(variances, column, slope_variance, 1)

    def fit(self, eta: float, rng: np.random.Generator) -> Fit:
        coef, variances = [], []
        size = max(1, _BATCH_VALUES // len(self.y_left))
        for start in range(0, self.imputations, size):
            completed = []
            for _ in range(min(size, self.imputations - start)):
                noise = rng.standard_normal(len(self.missing))
                draws = [(self.law, noise), (self.law, -noise), (self.law.draw(rng), noise)]
                completed += [self._impute(law, eta, z) for law, z in draws]
            fits = self._analyse(completed)
            coef.append(fits[0])
            variances.append(fits[1][2::3])
        estimates = np.concatenate(coef)
        pairs = (estimates[::3] + estimates[1::3]) / 2
        pooled = rubin(estimates[2::3], np.concatenate(variances), self.df)
        return Fit.imputed(pairs, pooled, eta, shift=-eta * self.law.variance + 0.0)

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Array:
        covariate = self._impute(self.law, fit.state, rng.standard_normal(len(self.missing)))
        _, left, slope, variance = self._regress(covariate[None])
        fitted = self.design.y - self.y_left + slope * left[0]
        return self._record(fitted + np.sqrt(variance) * rng.standard_normal(len(fitted)))

    def describe(self) -> Description:
        y, c = self.design.outcome, self.design.label
        beside = " and the complete covariates" * bool(self.beside.shape[1])
        rows = "the complete rows" if self.complete_rows else "all rows"
        identifying = (
            f"eta is identified only by assuming that whether {c} is missing does not depend on "
            f"{y}, given the covariates, and that the linear models are normal. The complete-case "
            "fit is then valid too, and the distance only checks agreement with it. If missingness "
            f"does depend on {y}, these sets mislead, and nothing here will show it."
            if self.complete_rows
            else "Whatever the data say about eta rests on these normal linear models."
        )
        return Description(
            model="Regression with an incomplete covariate",
            facts=(self.design.provenance.counts,),
            compared=f"{y}{beside} in {rows}{self.rounding.remark}",
            assumptions=(
                f"The log-odds that {c} is observed are linear in {c}, slope eta.",
                f"{y} is normal and linear in the covariates; so is {c} in {y} and the other "
                "covariates, in the complete rows.",
                identifying,
            ),
            std_errors=f"Standard errors are by Rubin's rules, {self.imputations} imputations.",
            roles=self.design.roles,
            provenance=self.design.provenance,
            variable=c,
            sd=self.sd,
        )
