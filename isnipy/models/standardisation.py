"""Standardised risks: each arm's mean prediction over all subjects, from a logistic regression."""

import numpy as np
from scipy import special

from isnipy.arrays import Array, Indices
from isnipy.models.completion import CompletedFit
from isnipy.models.proportional_odds import ProportionalOdds

_CERTAIN = 1e-8  # a risk this near to 0 or 1 is that of an arm without a success or a failure


def standardised_risks(
    model: ProportionalOdds, fit: CompletedFit, placed: Array, arm: Indices, y: Array
) -> tuple[Array, Array]:
    """Each arm's risk, and their covariance.

    `placed` has the working predictors of every subject in each arm, as (arms, subjects, columns).
    `y` is each subject's outcome, or its probability where it is imputed.
    """
    predictions = special.expit(model.log_odds(fit.x, placed)[..., 0])
    slopes = predictions * (1 - predictions) / len(y)
    gradients = np.column_stack([-slopes.sum(axis=1), (slopes[:, None] @ placed)[:, 0]])
    covariance = _complete_data_covariance(predictions, arm, y)
    covariance += gradients @ fit.between @ gradients.T
    risks = predictions.mean(axis=1)
    certain = np.minimum(risks, 1 - risks) < _CERTAIN
    return np.where(certain, risks.round(), risks), covariance * np.outer(~certain, ~certain)


def _complete_data_covariance(predictions: Array, arm: Indices, y: Array) -> Array:
    """The covariance of Ye et al. (2023). Under randomisation it holds even for a wrong model."""
    members = (arm == np.arange(len(predictions))[:, None]).astype(float)
    sizes = members.sum(axis=1)
    rates, df = members @ y / sizes, np.maximum(sizes - 1, 1)
    centred = predictions - predictions.mean(axis=1, keepdims=True)
    overall = centred @ centred.T / (len(y) - 1)
    with_outcome = (members * (y - rates[arm])) @ centred.T / df[:, None]
    residual = rates * (1 - rates) * sizes / df - 2 * np.diag(with_outcome) + np.diag(overall)
    return (with_outcome + with_outcome.T - overall) / len(y) + np.diag(residual / sizes)
