"""What a strategy assumes of each subject, for endpoints that impute whole distributions."""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.design.events import Events, Texts
from isnipy.methods.refmi.model import estimable, fit_model
from isnipy.methods.refmi.reml import Parameters, Reml, runs
from isnipy.methods.refmi.retrieved import with_retrieved_terms
from isnipy.methods.refmi.strategies import Imputer
from isnipy.methods.refmi.trial_arrays import Layout
from isnipy.notes import Warn
from isnipy.parallel import single_threaded

_STEP = 1e-3  # in standard errors


@dataclass(frozen=True, eq=False)
class ImputationDesign:
    """An imputation model's design, and the outcomes that it is `fitted` to.

    The `imputer` has the predictors that the strategies give each subject.
    """

    layout: Layout
    fitted: Mask
    matrix: Indices
    imputer: Imputer

    @classmethod
    def of(
        cls, layout: Layout, events: Events, strategies: Texts, warn: Warn, by_arm: bool = False
    ) -> "ImputationDesign":
        """With `by_arm`, each arm has a covariance of its own."""
        fitted = layout.observed & ~events.off_model(strategies)
        layout = estimable(with_retrieved_terms(layout, events, strategies), fitted, warn)
        matrix = layout.arm if by_arm else np.zeros_like(layout.arm)
        return cls(layout, fitted, matrix, Imputer.of(layout, events.first, strategies, matrix))

    @property
    def model(self) -> bytes:
        """Equal for strategies that can share one fit."""
        layout = self.layout
        retrieved = layout.X[0, ..., len(layout.names) - layout.retrieved :]
        return self.fitted.tobytes() + retrieved.tobytes()

    @single_threaded
    def fit_normal(self) -> Reml:
        return fit_model(self.layout, self.fitted, self.matrix, jackknife=False)

    @single_threaded
    def normal_moments(self, fit: Reml, visit: int, subjects: Indices) -> tuple[Array, Array]:
        """Some subjects' mean and SD at a visit, given their observed outcomes, as (subjects, 2).

        Their derivatives follow, as (subjects, 2, parameters). The parameters are the coefficients
        and the covariances, transformed so that their estimates have an identity covariance.
        """
        nearby, found = _nearby(fit), []
        for run in runs(len(nearby.coef), fit.likelihood.batch):
            means = self.imputer.complete(nearby.take(run))[:, subjects, visit]
            variances = self.imputer.variances(nearby.take(run), visit)[:, subjects]
            found.append(np.stack([means, np.sqrt(variances)], axis=-1))
        moments = np.concatenate(found)
        above, below = np.split(moments[1:], 2)
        return moments[0], ((above - below) / (2 * _STEP)).transpose(1, 2, 0)


def _nearby(fit: Reml) -> Parameters:
    """The estimates, and then a small step up and one down in each independent direction.

    The coefficients are refitted at each step of the covariances, which allows for the correlation
    of the two under dropout.
    """
    likelihood = fit.likelihood
    inverses = likelihood.patterns.inverses(likelihood.covariances(fit.x[None]))[0]
    by_beta = np.linalg.inv(np.linalg.cholesky(likelihood.moments(inverses)[0, :-1, :-1]))
    by_x = np.linalg.inv(np.linalg.cholesky(fit.information))
    size = len(by_beta) + len(by_x)
    steps = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    x = fit.x + steps[:, len(by_beta) :] @ by_x
    beta = np.concatenate(
        [likelihood.evaluate(x[run])[2] for run in runs(len(x), likelihood.batch)]
    )
    beta += steps[:, : len(by_beta)] @ by_beta
    return Parameters(likelihood.coefficients(beta), likelihood.covariances(x))
