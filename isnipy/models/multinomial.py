"""The multinomial logit, fitted for its probabilities.

The predictors may be rank-deficient and the categories separated. The coefficients then
have no unique or finite value, but the probabilities do, and those are converged.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from isnipy.arrays import Array, Indices, blocks
from isnipy.errors import ConvergenceError
from isnipy.models.basis import whitening
from isnipy.models.newton import Derivatives, maximise

_SOLVED = 1e-7  # a mean score below this, for orthonormal predictors, counts as zero
_CAUTIOUS_STEP = 5.0  # in the coefficients of orthonormal predictors


@dataclass(frozen=True, eq=False)
class MultinomialFit:
    """A fit, in which the log-odds against category 0 are ``coef @ (S @ transform).T``.

    `probabilities` is (rows, categories). `information` is per unit of weight, for `coef`
    flattened, and is nearly zero in any direction of separation.
    """

    transform: Array
    coef: Array
    probabilities: Array
    information: Array


def softmax(log_odds: Array) -> tuple[Array, Array]:
    """Probabilities of the categories after the reference (axis 0), and the log normaliser."""
    top = np.maximum(log_odds.max(axis=0), 0)
    odds = np.exp(log_odds - top)
    total = np.exp(-top) + odds.sum(axis=0)
    return odds / total, top + np.log(total)


def stack_information(basis: Array, weights: Array) -> Array:
    """The sum over rows of ``kron(weights[:, :, row], outer(basis[:, row], basis[:, row]))``."""
    count, width = len(weights), len(basis)
    total = np.zeros((count, width, count, width))
    for rows in blocks(basis.shape[1], width):
        part = basis[:, rows]
        for j, k in combinations_with_replacement(range(count), 2):
            total[j, :, k] += (part * weights[j, k, rows]) @ part.T
            total[k, :, j] = total[j, :, k]
    return total.reshape(count * width, count * width)


def category_covariance(probabilities: Array) -> Array:
    """diag(p) - p p' for probabilities whose first axis is the category."""
    covariance = -probabilities[:, None] * probabilities[None]
    for k, row in enumerate(probabilities):
        covariance[k, k] += row
    return covariance


def fit_multinomial(S: Array, category: Indices, weights: Array | None = None) -> MultinomialFit:
    """Fit categories 0, 1, ..., each of which occurs; two categories give a logistic regression."""
    shares = np.full(len(S), 1 / len(S)) if weights is None else weights / weights.sum()
    return fit_proportions(S, category == np.arange(category.max() + 1)[:, None], shares)


def fit_proportions(S: Array, outcomes: Array, shares: Array) -> MultinomialFit:
    """Fit each row's proportions, given as (categories, rows). The rows' `shares` add up to one."""
    transform = whitening(S, shares)
    basis = transform.T @ S.T
    chosen = outcomes[1:] * shares
    shape = (len(chosen), len(basis))
    totals = (chosen @ basis.T).ravel()

    def objective(coef: Array) -> Derivatives:
        probabilities, normaliser = softmax(coef.reshape(shape) @ basis)
        expected = probabilities * shares
        information = stack_information(basis, category_covariance(probabilities) * shares)
        gradient = ((chosen - expected) @ basis.T).ravel()
        return coef @ totals - normaliser @ shares, gradient, -information

    frequencies = chosen.sum(axis=1)
    start = np.outer(np.log(frequencies / (outcomes[0] @ shares)), basis @ shares)
    # With many small groups, a full Newton step can overshoot to where the likelihood is flat, and
    # no shorter step is then found. The search is repeated with steps of limited length.
    for longest_step in (np.inf, _CAUTIOUS_STEP):
        optimum = maximise(
            objective,
            start.ravel(),
            tolerance=1e-13,
            longest_step=longest_step,
            iterations=500,
            acceleration=8,
        )
        # Near separation, as in a spline's tail, Newton's method can go on without end in a
        # direction that is flat to within rounding error. The fit is accepted if the score is zero.
        if optimum.converged or np.abs(objective(optimum.x)[1]).max() < _SOLVED:
            break
    else:
        raise ConvergenceError(
            "The model for missingness did not converge.",
            "Give it fewer predictors, after the '|' in 'y ~ X | S'.",
        )
    coef = optimum.x.reshape(shape)
    probabilities, normaliser = softmax(coef @ basis)
    every = np.vstack([np.exp(-normaliser), probabilities]).T
    return MultinomialFit(transform, coef, every, -optimum.hessian)
