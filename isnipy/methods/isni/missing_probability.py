"""The probability that all of a subject's d correlated normal outcomes are missing.

The outcomes are integrated out jointly: by adaptive Gauss-Hermite quadrature for up to three, and
on fixed quasi-Monte Carlo points for more. If they are independent given one or two random effects,
each is integrated alone, inside an integral over those effects.

The functions share three arguments, for n subjects. `slope`, (n, 1, 1), is the change in the
log-odds of being missing per unit of an outcome. `central`, (n, d), holds the log-odds at the
outcomes' mean. `covariance`, (n, d, d), is that of the outcomes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from isnipy.arrays import Array
from isnipy.models.batches import cholesky_pullback, cholesky_pushforward, times
from isnipy.models.quadrature import Rule, gauss_hermite, logistic_mode, normalise, sobol

# Numbers of nodes in each dimension, by the number of dimensions and then by the level of accuracy.
_NODES = {1: (16, 32, 80, 200), 2: (8, 14, 26, 50), 3: (6, 9, 15, 25)}
_NESTED = {1: (16, 24, 40, 60), 2: (10, 14, 20, 28)}  # for the random effects
_WITHIN = (32, 48, 80, 200)  # for one outcome, given the random effects
_STEP = 1e-6  # for finite differences
_FACTORS = 30  # the most that are multiplied together, so that a product cannot overflow
_NODES_AT_ONCE = 512
_CENTRED = 1e-3  # nodes centred within this many SDs of the mode are as accurate as at the mode


class MissingProbability(NamedTuple):
    """Each subject's log P(missing), and its derivatives.

    The gradients are by `central` and by `covariance`. `curvature` gives the Hessian by the model's
    parameters, summed over subjects. Its arguments are the derivatives of `central`, as
    (n, parameters, d); those of `covariance` by the leading parameters, as (n, leading, d, d); and
    the subjects' frequencies.
    """

    log: Array
    by_central: Array
    by_covariance: Array
    curvature: Callable[[Array, Array, Array], Array]


def _rule(dimensions: int, level: int) -> Rule:
    if dimensions in _NODES:
        return gauss_hermite(_NODES[dimensions][level], dimensions)
    return sobol(max(9, 4 + dimensions.bit_length()) + 2 * level, dimensions)


def working_space(d: int) -> int:
    """The array elements that a subject with d missing outcomes needs under the coarsest rule."""
    return d * len(_rule(d, 0).log_weights)


def _is_spherical_but(effects: int, variances: Array) -> bool:
    """Whether all but the largest few eigenvalues are equal."""
    return bool((variances[:, -effects - 1] < variances[:, 0] * (1 + 1e-7)).all())


def _nested(
    effects: int, level: int, slope: Array, central: Array, covariance: Array
) -> MissingProbability:
    """The probability where the covariance is ``L L' + s I``, with a column of L for each effect.

    The gradient comes from Price's theorem, and the Hessian from finite differences of it.
    """
    variances, axes = np.linalg.eigh(covariance)
    if not _is_spherical_but(effects, variances):
        raise np.linalg.LinAlgError
    residual = variances[:, :-effects].mean(axis=1)[:, None, None]
    loadings = (
        slope * axes[:, :, -effects:] * np.sqrt(np.abs(variances[:, None, -effects:] - residual))
    )
    noise, outer = slope * np.sqrt(residual), gauss_hermite(_NESTED[effects][level], effects)
    damping = np.sqrt(1 + np.pi * noise**2 / 8)
    mode, precision = logistic_mode(central / damping[:, 0], loadings / damping)
    factor = np.linalg.cholesky(np.linalg.inv(precision))
    u = mode[:, :, None] + factor @ outer.points
    given, inner = central[:, :, None] + loadings @ u, gauss_hermite(_WITHIN[level], 1)
    probability, first, second = np.zeros((3, *given.shape))  # with two derivatives by the log-odds
    for point, log_weight in zip(inner.points[0], inner.log_weights, strict=True):
        missed = special.expit(given + noise * point)
        term = np.exp(log_weight) * missed
        probability += term
        term *= 1 - missed
        first += term
        second += term * (1 - 2 * missed)
    prior = outer.log_weights + ((outer.points**2).sum(axis=0) - (u**2).sum(axis=1)) / 2
    weights, log_total = normalise(prior + np.log(probability).sum(axis=1))
    first, d = first / probability, central.shape[1]
    pairs = first * weights[:, None] @ first.mT
    pairs[:, range(d), range(d)] = times(second / probability, weights)
    by_central, by_covariance = times(first, weights), slope**2 * pairs / 2

    def curvature(of_central: Array, of_covariance: Array, frequencies: Array) -> Array:
        total, size = np.zeros((of_central.shape[1],) * 2), of_covariance.shape[1]
        for k, row in enumerate(total):
            widened = covariance + _STEP * of_covariance[:, k] if k < size else covariance
            moved = _nested(effects, level, slope, central + _STEP * of_central[:, k], widened)
            row += frequencies @ times(of_central, moved.by_central - by_central)
            change = moved.by_covariance - by_covariance
            row[:size] += frequencies @ np.einsum("npij,nij->np", of_covariance, change)
        return (total + total.T) / (2 * _STEP)

    return MissingProbability(
        log_total + np.linalg.slogdet(factor)[1], by_central, by_covariance, curvature
    )


@dataclass(frozen=True, eq=False)
class _QuadratureNodes:
    """A quadrature rule, shifted and scaled for each subject. Its nodes are ``frame @ z``.

    `z` is a row of ones above the rule's standard points. `frame`, (n, d, d + 1), is each subject's
    centre beside a lower triangular scale. The log weights, (n, nodes), would take too much memory,
    and are computed when needed as ``tilt @ terms``.
    """

    z: Array
    frame: Array
    tilt: Array
    terms: Array

    @classmethod
    def placed(cls, rule: Rule, mode: Array, precision: Array) -> "_QuadratureNodes":
        """Centre a rule at each subject's mode.

        Gauss-Hermite nodes are also scaled to the integrand. Sobol points do better unscaled.
        """
        (n, d), z = mode.shape, np.insert(rule.points, 0, 1, axis=0)
        if d not in _NODES:
            frame = np.dstack([mode, np.broadcast_to(np.eye(d), precision.shape)])
            return cls(z, frame, np.c_[rule.log_weights[0] - (mode**2).sum(axis=1) / 2, -mode], z)
        spread = np.linalg.cholesky(np.linalg.inv(precision))
        frame = np.dstack([mode, spread])
        form = (np.diag([0] + [1] * d) - frame.mT @ frame).reshape(n, -1) / 2
        form[:, 0] += np.log(np.diagonal(spread, axis1=1, axis2=2)).sum(axis=1)
        terms = np.vstack([*(z[:, None] * z), rule.log_weights])
        return cls(z, frame, np.c_[form, np.ones(n)], terms)


def _joint(
    nodes: _QuadratureNodes, slope: Array, central: Array, covariance: Array
) -> MissingProbability:
    """The probability for any covariance. The log-odds at the nodes are ``affine @ z``."""
    (n, d), z = central.shape, nodes.z
    factor = np.sqrt(covariance) if d == 1 else np.linalg.cholesky(covariance)
    frame = slope * nodes.frame
    affine = factor @ frame
    affine[..., 0] += central
    odds = (-affine.reshape(-1, d + 1) @ z).reshape(n, d, -1)
    np.exp(odds, out=odds)
    odds += 1  # now the reciprocal of the probability of being missing
    heights = nodes.tilt @ nodes.terms
    for k in range(0, d, _FACTORS):
        heights -= np.log(odds[:, k : k + _FACTORS].prod(axis=1))
    weights, log_total = normalise(heights)
    weighted = (weights[:, None] / odds).reshape(n * d, -1)
    seen = (weights @ z.T)[:, None] - (weighted @ z.T).reshape(n, d, d + 1)
    by_factor = np.tril(seen @ frame.mT)
    by_covariance = by_factor / (2 * factor) if d == 1 else cholesky_pullback(factor, by_factor)

    def curvature(of_central: Array, of_covariance: Array, frequencies: Array) -> Array:
        moving = np.flatnonzero(of_covariance.any(axis=(0, 2, 3)))  # not the fixed effects
        of_factor = cholesky_pushforward(factor, of_covariance[:, moving])
        moves = np.zeros((*of_central.shape, d + 1))  # the derivatives of `affine`
        by_row = of_factor.reshape(n, -1, d) @ frame
        moves[:, moving] = by_row.reshape(n, len(moving), d, d + 1)
        moves[..., 0] += of_central
        moves *= np.sqrt(frequencies)[:, None, None, None]
        total = _by_affine(z, weights, odds, seen, moves)
        bent = (frequencies[:, None, None] * by_covariance)[:, None] @ of_factor
        second = np.tensordot(of_factor, bent, axes=([0, 2, 3], [0, 2, 3]))
        total[np.ix_(moving, moving)] -= 2 * second
        return total

    return MissingProbability(log_total, seen[..., 0], by_covariance, curvature)


def _by_affine(z: Array, weights: Array, odds: Array, gradient: Array, moves: Array) -> Array:
    """The Hessian by the parameters, given the derivatives of `affine` as `moves`.

    By Louis's identity it is the covariance of the nodes' scores plus their mean derivative.
    """
    n, size, d, _ = moves.shape
    row, column = np.nonzero(np.tri(d, d + 1, 1))
    packed = moves.transpose(0, 2, 3, 1)[:, row, column]  # (n, entries of `affine`, parameters)
    by_entries = len(row) <= size  # else it is cheaper to take each score to the parameters first
    products = np.zeros((n, *(min(len(row), size),) * 2))
    bend = np.zeros((n * d, (d + 1) ** 2))
    for start in range(0, z.shape[1], _NODES_AT_ONCE):
        nodes = slice(start, start + _NODES_AT_ONCE)
        missed, root = 1 / odds[..., nodes], np.sqrt(weights[:, None, nodes])
        seen = root * (1 - missed)
        scores = seen[:, row]
        scores *= z[column, nodes]
        if not by_entries:
            scores = packed.mT @ scores
        products += scores @ scores.mT
        squares = (z[:, None, nodes] * z[:, nodes]).reshape((d + 1) ** 2, -1)
        bend += (seen * missed * root).reshape(n * d, -1) @ squares.T
    bend, mean = bend.reshape(n, d, d + 1, d + 1), gradient[:, row, column]
    if by_entries:
        products -= mean[:, :, None] * mean[:, None]
        products -= bend[:, row[:, None], column[:, None], column] * np.equal.outer(row, row)
        return packed.reshape(-1, size).T @ (products @ packed).reshape(-1, size)
    mean, by_row = times(packed.mT, mean), moves.swapaxes(1, 2)
    bent = np.tensordot(by_row @ bend, by_row, axes=([0, 1, 3], [0, 1, 3]))
    return products.sum(axis=0) - mean.T @ mean - bent


def integrator(
    level: int, slope: Array, central: Array, covariance: Array
) -> partial[MissingProbability]:
    """A function of `slope`, `central` and `covariance` that gives the `MissingProbability`.

    Its method and its nodes are chosen for the values given here, and it suits any nearby ones.
    """
    if (d := central.shape[1]) not in _NODES:
        variances = np.linalg.eigvalsh(covariance)
        for effects in _NESTED:
            if _is_spherical_but(effects, variances):
                return partial(_nested, effects, level)
    peak = logistic_mode(central, slope * np.linalg.cholesky(covariance), _CENTRED)
    return partial(_joint, _QuadratureNodes.placed(_rule(d, level), *peak))
