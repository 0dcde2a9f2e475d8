"""A linear regression with one incomplete covariate c.

Among complete rows, c given the outcome and the other covariates is normal with variance s².
If eta is its coefficient in the log-odds of being observed, a missing c is lower by eta s².
A c with two values is logistic instead, and its log-odds are lower by eta times their gap.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from isnipy.arrays import Array
from isnipy.design.covariate import CovariateDesign
from isnipy.formula import values
from isnipy.formula.evaluate import Variable
from isnipy.methods.ssa.distances import KolmogorovSmirnov, ks_p_values
from isnipy.methods.ssa.eta import Eta
from isnipy.methods.ssa.protocol import Batched, Description, ModelFit
from isnipy.methods.ssa.rounding import Rounding
from isnipy.models.basis import whitening
from isnipy.models.least_squares import LeastSquares, least_squares, with_constant
from isnipy.models.logistic import Logistic, LogisticModel
from isnipy.models.pooling import rubin
from isnipy.notes import Note

_BATCH_VALUES = 20_000
_CHECK_SETS = 20
_NOT_NORMAL = 0.01


class MissingCovariate(Batched):
    """The sensitivity model for an incomplete covariate.

    It imputes the covariate from its regression `law`, refits the outcome, and redraws that from
    the fit, with `normal` or resampled errors. Yin & Shi compare the outcome and the complete
    covariates in all rows. With `complete_rows`, the outcome alone is compared in the complete
    rows, as Zhu, Yin & Shi do.
    """

    one_law = False

    def __init__(
        self,
        design: CovariateDesign,
        variable: Variable,
        imputations: int,
        complete_rows: bool,
        normal: bool,
    ) -> None:
        """`variable` is the covariate in the design's rows, as the user coded it."""
        self.design, self.imputations, self.complete_rows = design, imputations, complete_rows
        self.terms, self.normal = design.X.names, normal
        seen, others = design.observed, design.others
        self.complete = least_squares(design.X.values[seen], design.y[seen])
        self.fitted = design.X.values[seen] @ self.complete.coef
        residuals = design.y[seen] - self.fitted
        self.z = np.sort((residuals - residuals.mean()) / residuals.std())

        known, predictors = design.covariate[seen], with_constant(others, design.y)
        self.missing, self.predictors = np.flatnonzero(~seen), predictors[~seen]
        self.low, self.gap = known.min(), np.ptp(known)
        self.binary = len(np.unique(known)) == 2
        self.label, self.step = design.label, float(self.gap)
        self.eta = Eta.continuous(self.label, design.sd)
        if self.binary:
            factor = values.as_factor(variable.value)
            # Ordered levels are one unit of eta apart, although their contrast is sqrt(2) apart.
            if factor.kind == "ordered" and np.isclose(self.gap**2, 2):
                self.step = 1.0
            low, high = factor.labels()[seen][[known.argmin(), known.argmax()]]
            self.label = variable.label
            self.eta = Eta.binary(self.label, low, high, self.step)
        self.law: LeastSquares | Logistic
        if self.binary:
            self.law = LogisticModel(predictors[seen], True).fit((known - self.low) / self.gap)
        else:
            self.law = least_squares(predictors[seen], known)
        self.law_residuals = known - predictors[seen] @ self.law.coef

        self.root = whitening(others) / np.sqrt(len(others))
        self.basis = others @ self.root
        self.y_on_basis = design.y @ self.basis
        self.y_left = design.y - self.basis @ self.y_on_basis
        self.df = len(others) - len(self.terms)

        self.rows = np.flatnonzero(seen) if complete_rows else np.arange(len(others))
        varied = others[:, np.ptp(others, axis=0) > 0]
        self.beside = varied[self.rows, :0] if complete_rows else varied
        self.rounding = Rounding.of(design.y + design.offset)
        self.observed = self._record(design.y[None, self.rows])[0]

    def _record(self, y: Array) -> Array:
        """The data sets that are compared, from outcomes as (sets, rows compared)."""
        sets = np.empty((*y.shape, 1 + self.beside.shape[1]))
        sets[..., 0], sets[..., 1:] = self.rounding(y + self.design.offset[self.rows]), self.beside
        return sets

    def _errors(self, noise: Array) -> Array:
        """Standard normal `noise`, or the complete rows' residuals at the same quantiles."""
        if self.normal:
            return noise
        return self.z.take((special.ndtr(noise) * len(self.z)).astype(np.intp), mode="clip")

    def _impute(self, laws: list[LeastSquares | Logistic], eta: float, noise: Array) -> Array:
        """A completed covariate for each row of `noise`, from one regression or one each."""
        covariates = np.tile(self.design.covariate, (len(noise), 1))
        fits = np.array([law.coef for law in laws]) @ self.predictors.T
        if self.binary:
            high = special.ndtr(noise) < special.expit(fits - eta * self.step)
            covariates[:, self.missing] = self.low + self.gap * high
        else:
            variance = np.array([[law.variance] for law in laws if isinstance(law, LeastSquares)])
            covariates[:, self.missing] = fits - eta * variance + np.sqrt(variance) * noise
        return covariates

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

    def _analyse(self, covariates: Array) -> tuple[Array, Array]:
        """The coefficients and their variances, (imputations, terms)."""
        on_basis, left, slope, variance = self._regress(covariates)
        slope_variance = variance / np.einsum("ij,ij->i", left, left)
        others = (self.y_on_basis - slope[:, None] * on_basis) @ self.root.T
        variances = np.outer(variance, np.sum(self.root**2, axis=1))
        variances += slope_variance[:, None] * (on_basis @ self.root.T) ** 2
        order = np.insert(np.arange(len(self.root)), self.design.column, -1)
        coef, variances = (
            np.column_stack([others, slope]),
            np.column_stack([variances, slope_variance]),
        )
        return coef[:, order], variances[:, order]

    def fit(self, eta: float, rng: np.random.Generator) -> ModelFit:
        """The estimates at `eta`. Imputations are made in batches, which bounds the memory."""
        parts = []
        size = max(1, _BATCH_VALUES // len(self.y_left))
        for start in range(0, self.imputations, size):
            count = min(size, self.imputations - start)
            draws = [
                (rng.standard_normal(len(self.missing)), self.law.draw(rng)) for _ in range(count)
            ]
            noise, laws = np.array([z for z, _ in draws]), [law for _, law in draws]
            first, _ = self._analyse(self._impute([self.law], eta, noise))
            mirrored, _ = self._analyse(self._impute([self.law], eta, -noise))
            drawn, drawn_variances = self._analyse(self._impute(laws, eta, noise))
            parts.append(((first + mirrored) / 2, drawn, drawn_variances))
        pairs, estimates, variances = map(np.concatenate, zip(*parts, strict=True))
        pooled = rubin(estimates, variances, self.df)
        if isinstance(self.law, Logistic):
            return ModelFit.imputed(pairs, pooled, eta)
        shift = -eta * self.law.variance + 0.0  # adding 0.0 turns -0.0 into 0.0
        return ModelFit.imputed(pairs, pooled, eta, shift=shift)

    def noise(self, rng: np.random.Generator) -> Array:
        """The missing covariates' normal noise, then the outcomes' standardised errors."""
        own = rng.standard_normal(len(self.missing))
        return np.append(own, self._errors(rng.standard_normal(len(self.y_left))[self.rows]))

    def simulate_all(self, fit: ModelFit, noise: Array) -> Array:
        """For each row of `noise`: impute, refit, and draw outcomes from that fit."""
        own, errors = np.split(noise, [len(self.missing)], axis=1)
        _, left, slope, variance = self._regress(self._impute([self.law], fit.state, own))
        fitted = (self.design.y - self.y_left + slope[:, None] * left)[:, self.rows]
        return self._record(fitted + np.sqrt(variance)[:, None] * errors)

    def doubts(self, alpha: float, rng: np.random.Generator) -> Iterator[Note]:
        """Warnings of what the complete rows say against the two regressions, at any eta."""
        design, count = self.design, len(self.fitted)
        y, c, offset = design.outcome, self.label, design.offset[design.observed]
        real = self.rounding(design.y[design.observed] + offset)[:, None]
        errors = self._errors(rng.standard_normal((_CHECK_SETS, count)))
        sets = self.rounding(self.fitted + offset + np.sqrt(self.complete.variance) * errors)
        distances = KolmogorovSmirnov().table([real], list(sets[..., None]))[0]
        if (asl := ks_p_values(distances, count).mean()) <= alpha:
            causes = "unequal variances, skewed errors" if self.normal else "unequal variances"
            yield Note(
                "distance-test",
                f"Even data simulated from the complete-case fit differ from the observed {y} "
                f"(p = {asl:.3f}). The model therefore fails at any eta, and a rejection says "
                "nothing about eta.",
                f"Look for {causes} or a missing term, or transform {y}.",
            )
        z = self.law_residuals / self.law_residuals.std()
        skewness, kurtosis = np.mean(z**3), np.mean(z**4) - 3
        jarque_bera = count * (skewness**2 / 6 + kurtosis**2 / 24)
        if not self.binary and special.chdtrc(2, jarque_bera) < _NOT_NORMAL:
            yield Note(
                "non-normal",
                f"The residuals of the regression that imputes {c} are not normal (skewness "
                f"{skewness:.2f}, excess kurtosis {kurtosis:.2f}; Jarque-Bera p < {_NOT_NORMAL}). "
                "The shift that eta gives presumes that they are, so the estimates may be biased.",
                f"Try a transformation of {c} or of {y}.",
            )

    def describe(self) -> Description:
        y, c = self.design.outcome, self.label
        compared = f"the values of {y}"
        if self.beside.shape[1]:
            compared += " and of the complete covariates"
        if self.complete_rows:
            compared += " in the complete rows"
            identification = (
                f"eta is identified only by assuming that whether {c} is missing does not depend "
                f"on {y}, given the covariates, and that the regressions of {y} and of {c} are "
                "both right. The complete-case fit is then valid too, and the test only checks "
                f"agreement with it. If missingness does depend on {y}, the test accepts the "
                "wrong values of eta, and nothing in the results will show it."
            )
        else:
            compared += " in all rows"
            identification = (
                "Whatever the data say about eta rests on the assumption that the regressions of "
                f"{y} and of {c} are both right."
            )
        errors = "normal errors" if self.normal else "errors like the complete rows' residuals"
        model, imputation = "Regression with an incomplete covariate", "normal linear"
        if self.binary:
            model, imputation = "Regression with an incomplete binary covariate", "logistic"
        return Description(
            model=model,
            analysis=f"a linear regression of {y}, with the missing values of {c} imputed under a "
            "selection model",
            facts=(self.design.provenance.counts,),
            compared=compared,
            assumptions=(
                f"Given the other variables, the log odds that {c} is observed are linear in {c}, "
                "with slope eta.",
                f"{y} is linear in the covariates, with {errors}. In the complete rows, {c} "
                f"follows a {imputation} regression on {y} and the other covariates.",
            ),
            identification=identification,
            rounding=self.rounding.remark,
            std_errors=f"Standard errors are pooled over {self.imputations} imputations by Rubin's "
            "rules.",
            roles=self.design.roles,
            provenance=self.design.provenance,
            eta=self.eta,
            binary=self.binary,
        )
