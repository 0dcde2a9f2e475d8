"""The generalised linear model of the observed outcomes.

statsmodels' GLM supplies the score and the information. Its own iterations can leave
the family's domain and still report convergence, so a line search keeps the steps inside.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from isnipy.arrays import Array, Mask, blocks, weighted_products
from isnipy.caller import Option, advice
from isnipy.errors import ConvergenceError, InputError
from isnipy.models.basis import whitening
from isnipy.models.estimates import MarFit, Reported, Separation, invert
from isnipy.models.families import Family
from isnipy.models.newton import Derivatives, maximise_to_limit, outside
from isnipy.threads import silenced


def statsmodels_glm(
    y: Any, X: Any, offset: Array, weights: Array | None, family: Family, **options: Any
) -> Any:
    from statsmodels.genmod.generalized_linear_model import GLM

    with silenced():  # statsmodels warns of links that can give impossible means
        return GLM(y, X, family.statsmodels, offset=offset, freq_weights=weights, **options)


def _whitened(X: Array, rows: Mask, transform: Array) -> Array:
    chosen = np.flatnonzero(rows)
    result = np.empty((len(chosen), transform.shape[1]), order="F")
    for block in blocks(*result.shape):
        result[block] = X[chosen[block]] @ transform
    return result


class Glm:
    """The model ``link(E y) = offset + X b``, with frequency weights and NaN for a missing y.

    The working parameters are the coefficients of X after it is made orthogonal and rescaled.
    `observed_X` holds that matrix in the rows with an observed y.
    """

    def __init__(
        self,
        y: Array,
        X: Array,
        offset: Array,
        weights: Array,
        family: Family,
        names: tuple[str, ...],
    ) -> None:
        self.y, self.offset, self.weights = y, offset, weights
        self.family, self.names = family, names
        self.observed = seen = ~np.isnan(y)
        self.total_weight = float(weights[seen].sum())
        self.centre = float(np.average(y[seen], weights=weights[seen]))
        spread = float(np.std(y[seen]))
        if spread == 0:
            raise InputError(
                f"Every observed outcome is {self.centre:g}: there is nothing to model."
            )
        # One working unit of the linear predictor moves the mean by about one SD.
        with np.errstate(all="ignore"):
            typical = np.array([max(abs(self.centre), 0.0 if family.discrete else spread / 10)])
            unit = float(spread * np.abs(family.statsmodels.link.deriv(typical))[0])
        self.transform = whitening(X, weights * seen) * unit
        self.X, self.observed_X = X, _whitened(X, seen, self.transform)

    @cached_property
    def _model(self) -> Any:
        seen = self.observed
        parts = (self.y[seen], self.observed_X[:, :1], self.offset[seen], self.weights[seen])
        model = statsmodels_glm(*parts, self.family, hasconst=False)
        model.exog = self.observed_X  # set late, or statsmodels copies it to find its rank
        return model

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_model"}

    def mean(self, x: Array) -> tuple[Array, Array]:
        """Every row's mean, and its derivative by the linear predictor."""
        linear = self.X @ (self.transform @ x)
        linear[self.observed] = self.observed_X @ x
        return self.family.mean(self.offset + linear)

    def deviance(self, x: Array) -> float:
        model = self._model
        mean, _ = self.family.mean(model.offset + model.exog @ x)
        return float(model.freq_weights @ self.family.unit_deviance(model.endog, mean))

    def derivatives(self, x: Array, dispersion: float) -> Derivatives:
        """The log-likelihood at a fixed dispersion, less that of the saturated model."""
        deviance = self.deviance(x)
        if not np.isfinite(deviance):
            return outside(len(x))
        model = self._model
        information = model.hessian_factor(x, scale=1.0, observed=False)
        if not self.family.canonical:
            correction = self.family.information_correction(
                model.endog, model.offset + model.exog @ x
            )
            information = information - model.freq_weights * correction
        hessian = -weighted_products(self.observed_X, information) / dispersion
        return -deviance / (2 * dispersion), model.score(x, scale=1.0) / dispersion, hessian

    def report(self, x: Array) -> Reported:
        return Reported(self.transform @ x, self.transform)

    def _start(self, given: Array | None) -> Array:
        """Starting values: those `given`; or R's, from a regression of link(y); or a constant."""
        model, family = self._model, self.family
        y, constant = model.endog, np.full(len(model.endog), self.centre)
        near_y = {"binomial": (y + 0.5) / 2, "poisson": y + 0.1}.get(family.name, y)
        for target, mean in ((y, near_y), (constant, constant)):
            if given is None:
                x = self._scoring_step(target, mean)
            else:
                x = np.linalg.solve(self.transform, given)
            if np.isfinite(self.deviance(x)):
                return x
        raise InputError(
            f"The starting values give means that {family.name}(link='{family.link}') does not "
            "allow.",
            "Choose another link.",
            advice("Or give other starting values as {}.", Option("start")),
        )

    def _scoring_step(self, y: Array, mean: Array) -> Array:
        model, family = self._model, self.family.statsmodels
        weights = model.freq_weights * family.weights(mean)
        target = family.link(mean) - model.offset + (y - mean) * family.link.deriv(mean)
        log_of_negative = self.family.link == "log" and not mean.min() > 0
        if log_of_negative or not np.isfinite(weights * target).all():
            return np.full(model.exog.shape[1], np.nan)
        products = weighted_products(self.observed_X, weights)
        return np.linalg.lstsq(products, weights * target @ self.observed_X, rcond=None)[0]

    def dispersion(self, x: Array) -> float:
        """The maximum-likelihood dispersion at `x`."""
        if self.family.discrete:
            return 1.0
        deviance = self.deviance(x)
        null = self.family.unit_deviance(self._model.endog, np.array(self.centre)).mean()
        if deviance <= 1e-22 * null * self.total_weight:
            raise InputError("The predictors fit the outcome exactly: no variation is left.")
        return self.family.ml_dispersion(deviance / self.total_weight)

    def fit(self, start: Array | None = None) -> MarFit:
        """The maximum-likelihood fit, from R's starting values unless `start` gives others."""
        with np.errstate(all="ignore"):
            x = self._start(start)
            rough = self.dispersion(x)
        optimum = maximise_to_limit(lambda x: self.derivatives(x, rough), x, self.total_weight)
        if not optimum.converged:
            raise ConvergenceError(
                f"The {self.family.name} model with the {self.family.link} link did not converge: "
                "the likelihood is highest at the edge of the means that the family allows.",
                "Choose another link or fewer terms.",
                advice("Or give starting values as {}.", Option("start")),
            )
        dispersion = self.dispersion(optimum.x)
        inverse, flat = invert(-optimum.hessian * rough / dispersion, self.total_weight)
        reported, loglik = self.report(optimum.x), self.loglik(optimum.x, dispersion)
        separation = Separation.of(self.transform, flat)
        return MarFit(self.names, optimum.x, inverse, reported, loglik, separation=separation)

    def loglik(self, x: Array, dispersion: float) -> float:
        y, weights = self._model.endog, self._model.freq_weights
        value = weights @ self.family.log_density(y, self.mean(x)[0][self.observed], dispersion)
        if self.family.name == "binomial":  # add each row's log binomial coefficient
            grouped = (y > 0) & (y < 1)
            trials, share = weights[grouped], y[grouped]
            ways = special.betaln(trials * share + 1, trials * (1 - share) + 1) + np.log1p(trials)
            value -= ways.sum()
        return float(value)

    def pearson_dispersion(self, x: Array, observations: float) -> float:
        """The dispersion of R's ``summary.glm``."""
        if observations <= len(x):
            raise InputError(
                f"The observed rows have a total weight of {observations:g}, too little for "
                f"{len(x)} coefficients.",
                "Weights are frequencies: scale them to the sample size.",
            )
        model, mean = self._model, self.mean(x)[0][self.observed]
        squares = (model.endog - mean) ** 2 / self.family.statsmodels.variance(mean)
        return float(model.freq_weights @ squares / (observations - len(x)))

    def printed_dispersion(self, x: Array) -> float:
        """The dispersion behind R isni's standard errors: ML for gaussian, else as in ``glm``."""
        y = self.y[self.observed]
        if self.family.quasi and self.family.name == "binomial" and (y % 1).any():
            return self.pearson_dispersion(x, len(y))  # each proportion is one observation
        if self.family.name in ("Gamma", "inverse.gaussian") or self.family.quasi:
            return self.pearson_dispersion(x, self.total_weight)
        return self.dispersion(x)

    def _inverse_information(self, fit: MarFit, dispersion: float) -> Array:
        with np.errstate(over="ignore"):  # under separation
            factors = self._model.hessian_factor(fit.x, scale=1.0, observed=False) / dispersion
        return invert(weighted_products(self.observed_X, factors), self.total_weight)[0]

    def printed_covariance(self, fit: MarFit, dispersion: float) -> Array:
        """The inverse expected information, from which R takes its standard errors."""
        return fit.reported.propagate(self._inverse_information(fit, dispersion))

    def sandwich(self, fit: MarFit, variance: Callable[[Array], Array]) -> Array:
        """The covariance by linearisation, given the `variance` of a sum of the rows' scores."""
        scores = np.zeros((len(self.y), len(fit.x)))
        with np.errstate(over="ignore"):
            scores[self.observed] = self._model.score_obs(fit.x, scale=1.0)
        dispersion = self.dispersion(fit.x)  # it cancels, but sets the scale that counts as flat
        bread = self._inverse_information(fit, dispersion) / dispersion
        return fit.reported.propagate(bread @ variance(scores) @ bread)

    def variance_parts(self, fit: MarFit, columns: list[int], sampled: bool) -> Iterator[Array]:
        """For some coefficients, each observed row's part of the variance, up to a common factor.

        The rows are taken as independent. Their weights are frequencies, unless they are `sampled`.
        """
        with np.errstate(over="ignore"):  # under separation
            variances = self._model.hessian_factor(fit.x, scale=1.0, observed=False)
        if sampled:
            variances = variances * self.weights[self.observed]
        for row in self.transform[columns] @ fit.inverse_information:
            yield variances * (self.observed_X @ (row / np.linalg.norm(row))) ** 2

    def mean_gradient(self, x: Array, A: Array) -> Array:
        """Sum ``A[row] * dE(y[row]) / dx`` over the missing rows, for each column of A."""
        slopes = self.weights * self.mean(x)[1] * ~self.observed
        return self.transform.T @ (self.X.T @ (A * slopes[:, None]))
