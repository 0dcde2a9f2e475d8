"""A binary outcome with random effects in the nonignorable model.

Given the random effects, each missing outcome is summed over 0 and 1. The effects are integrated
on adaptive nodes for their distribution given the observed outcomes. Shapes are as in
`isnipy.models.logistic_mixed`, with d missing rows a subject.
"""

import numpy as np
from scipy import special

from isnipy.arrays import Array, Mask
from isnipy.methods.isni.nonignorable import Integral, Odds
from isnipy.models.batches import SubjectRows, times
from isnipy.models.logistic_mixed import (
    NODE_COUNTS,
    LogisticMixedModel,
    PaddedRows,
    Posterior,
    louis,
)
from isnipy.models.newton import Derivatives
from isnipy.models.quadrature import log_expit, normalise


class LogisticOutcome:
    """The `OutcomeModel` of a logistic mixed model."""

    binary = discrete = True
    costly_hessian = False

    def __init__(self, model: LogisticMixedModel, start: Array, wanted: Mask) -> None:
        self.model, self.start, self.report = model, start, model.report
        self.missing = SubjectRows(model.subject, wanted)
        self.filled = (model.signs + 1) / 2
        self.node_counts: tuple[int, ...] = NODE_COUNTS[model.effects]
        if not model.coarse:  # the fit agreed with that of the rule before its own, so start there
            self.node_counts = self.node_counts[self.node_counts.index(model.nodes) - 1 :]

    def observed_gradient(self, theta: Array) -> Array:
        return self.observed_part(theta)[1]

    def observed_part(self, theta: Array) -> Derivatives:
        return self.model.as_fitted(theta)

    def integral(self, theta: Array, odds: Odds, level: int) -> Integral:
        model, subjects = self.model, np.flatnonzero(self.missing.counts)
        nodes = self.node_counts[min(level, len(self.node_counts) - 1)]
        placed = list(model.posteriors(theta, nodes, subjects))

        def evaluate(theta: Array, odds: Odds) -> tuple[float, Array, Array, Array]:
            value, by_theta, by_alpha = 0.0, np.zeros(len(theta)), np.zeros(len(odds.alpha) + 1)
            hessian = odds.no_curvature(len(theta))
            for members, posterior in placed:
                missing = model.stack(self.missing, members)
                frequencies = model.weights[missing.slots[:, 0]]
                terms = _terms(posterior, missing, frequencies, theta, odds)
                value, by_theta, hessian = value + terms[0], by_theta + terms[1], hessian + terms[3]
                by_alpha[missing.slots] = terms[2]
            return value, by_theta, by_alpha[:-1], hessian

        return evaluate


def _terms(
    posterior: Posterior, missing: PaddedRows, frequencies: Array, theta: Array, odds: Odds
) -> tuple[float, Array, Array, Array | float]:
    """A batch's sum of log P(missing | observed), with the derivatives that `Integral` returns.

    That probability is the ratio of two integrals over the random effects: of the observed
    outcomes' likelihood times the probabilities of being missing, and of the likelihood alone.
    """
    rows, u, signs = posterior.rows, posterior.u, posterior.signs[:, :, None]
    log_fit, misfit = log_expit(signs * rows.predictor(theta, u))
    log_joint = posterior.log_measure + (np.abs(signs) * log_fit).sum(axis=1)
    used, alpha = (missing.slots >= 0)[:, :, None], odds.alpha[missing.slots][:, :, None]
    if_one = special.expit(alpha + odds.gamma[missing.slots][:, :, None])  # P(missing | y = 1)
    if_zero = special.expit(alpha)
    mean = special.expit(missing.predictor(theta, u))
    probability = mean * if_one + (1 - mean) * if_zero
    one = mean * if_one / probability  # the probability of a 1, given that the value is missing
    plain, log_plain = normalise(log_joint)
    tilted, log_tilted = normalise(log_joint + (used * np.log(probability)).sum(axis=1))
    observed = rows.scores(signs * misfit, u)
    scores = observed + missing.scores(one - mean, u)
    by_alpha = used * (1 - one * if_one - (1 - one) * if_zero)
    gradient = frequencies @ (times(scores, tilted) - times(observed, plain))
    terms = (
        frequencies @ (log_tilted - log_plain),
        gradient,
        times(by_alpha, tilted) * frequencies[:, None],
    )
    if odds.jacobian is None:
        return *terms, 0.0

    # At a node, each row's Hessian is a weighted sum of outer products. Each entry below gives one
    # product's derivatives by the fixed effects, by the missingness model and by the SDs, and then
    # its weight.
    J, p, size = used * odds.jacobian(missing.slots), rows.X.shape[2], len(theta)
    squares = [
        (rows.X, 0 * rows.X[:, :, :1] * J[:, :1], rows.Z, misfit * (1 - misfit)),
        (missing.X, 0 * J, missing.Z, mean * (1 - mean)),
        (missing.X, (if_zero - if_one) * J, missing.Z, -one * (1 - one)),
        (
            0 * missing.X,
            J,
            0 * missing.Z,
            one * if_one * (1 - if_one) + (1 - one) * if_zero * (1 - if_zero),
        ),
    ]
    X, moves, Z, curvature = (np.concatenate(part, axis=1) for part in zip(*squares, strict=True))
    scores = np.concatenate([scores[:, :p], J.mT @ by_alpha, scores[:, p:]], axis=1)
    hessian = louis(
        np.concatenate([X, moves], axis=2), Z, u, curvature, scores, tilted, frequencies
    )
    order = np.r_[:p, p + J.shape[2] : len(hessian), p : p + J.shape[2]]
    hessian = hessian[np.ix_(order, order)]
    hessian[:size, :size] -= louis(rows.X, rows.Z, u, squares[0][3], observed, plain, frequencies)
    return *terms, hessian
