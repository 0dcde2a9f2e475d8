"""The chance that a subject's d correlated normal outcomes are all missed, with its derivatives.

They are integrated jointly, by adaptive Gauss-Hermite quadrature for up to three and on fixed
quasi-Monte Carlo points beyond. Where one or two random effects are all that links them, a rule for
each is nested in one for those. The arguments are the `slope` of the log-odds by an outcome,
(n, 1, 1), the `central` log-odds at the outcomes' mean, (n, d), and their `covariance`, (n, d, d).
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

_NODES = {1: (16, 32, 80, 200), 2: (8, 14, 26, 50), 3: (6, 9, 15, 25)}  # by level
_NESTED = {1: (16, 24, 40, 60), 2: (10, 14, 20, 28)}  # over the random effects
_STEP = 1e-6  # of differences
_FACTORS = 30  # in one product, which then cannot overflow
_WITHIN = (32, 48, 80, 200)
_NODES_AT_ONCE = 512
_CENTRED = 1e-3  # distance from the mode, in SDs, at which a rule loses nothing


class Chance(NamedTuple):
    """Each subject's log P(missing), with its gradients by the d log-odds at the mean and by the
    outcomes' covariance. `curvature` takes the derivatives of those two by the parameters, as
    (n, parameters, d) and (n, the first parameters, d, d), and the subjects' frequencies.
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
    """The elements that a subject with d missing outcomes needs under the coarsest rule."""
    return d * len(_rule(d, 0).log_weights)


def _is_spherical_but(effects: int, variances: Array) -> bool:
    """Whether all but the largest few eigenvalues are equal."""
    return bool((variances[:, -effects - 1] < variances[:, 0] * (1 + 1e-7)).all())


def _nested(effects: int, level: int, slope: Array, central: Array, covariance: Array) -> Chance:
    """For a covariance ``L L' + s I``. The gradient is by Price's theorem, and is differenced."""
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
    chance, first, second = np.zeros((3, *given.shape))
    for point, log_weight in zip(inner.points[0], inner.log_weights, strict=True):
        missed = special.expit(given + noise * point)
        chance += (term := np.exp(log_weight) * missed)
        first += (term := term * (1 - missed))
        second += term * (1 - 2 * missed)
    prior = outer.log_weights + ((outer.points**2).sum(axis=0) - (u**2).sum(axis=1)) / 2
    weights, log_total = normalise(prior + np.log(chance).sum(axis=1))
    first, d = first / chance, central.shape[1]
    pairs = first * weights[:, None] @ first.mT
    pairs[:, range(d), range(d)] = times(second / chance, weights)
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

    return Chance(log_total + np.linalg.slogdet(factor)[1], by_central, by_covariance, curvature)


@dataclass(frozen=True, eq=False)
class _QuadratureNodes:
    """A rule moved for each subject, whose standard normal variables are ``frame @ z``.

    `z` has the points under a row of ones, and `frame`, (n, d, d + 1), a centre beside a lower
    triangle. The log weights, (n, nodes), are too many to keep, and are ``tilt @ terms``.
    """

    z: Array
    frame: Array
    tilt: Array
    terms: Array

    @classmethod
    def placed(cls, rule: Rule, mode: Array, precision: Array) -> "_QuadratureNodes":
        """Gauss-Hermite nodes are also narrowed to the integrand; Sobol points lose by that."""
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


def _joint(nodes: _QuadratureNodes, slope: Array, central: Array, covariance: Array) -> Chance:
    """For any covariance. The log-odds at the nodes are ``affine @ z``."""
    (n, d), z = central.shape, nodes.z
    factor = np.sqrt(covariance) if d == 1 else np.linalg.cholesky(covariance)
    affine = factor @ (frame := slope * nodes.frame)
    affine[..., 0] += central
    odds = (-affine.reshape(-1, d + 1) @ z).reshape(n, d, -1)
    np.exp(odds, out=odds)
    odds += 1  # now one over the chance of being missed
    heights = nodes.tilt @ nodes.terms
    for k in range(0, d, _FACTORS):
        heights -= np.log(odds[:, k : k + _FACTORS].prod(axis=1))
    weights, log_total = normalise(heights)
    weighted = (weights[:, None] / odds).reshape(n * d, -1)
    seen = (weights @ z.T)[:, None] - (weighted @ z.T).reshape(n, d, d + 1)
    by_factor = np.tril(seen @ frame.mT)
    by_covariance = by_factor / (2 * factor) if d == 1 else cholesky_pullback(factor, by_factor)

    def curvature(of_central: Array, of_covariance: Array, frequencies: Array) -> Array:
        of_factor, size = cholesky_pushforward(factor, of_covariance), of_covariance.shape[1]
        moves = np.zeros((*of_central.shape, d + 1))  # of `affine`
        moves[:, :size] = of_factor @ frame[:, None]
        moves[..., 0] += of_central
        moves *= np.sqrt(frequencies)[:, None, None, None]
        total = _by_affine(z, weights, odds, seen, moves)
        bent = (frequencies[:, None, None] * by_covariance)[:, None] @ of_factor
        total[:size, :size] -= 2 * np.tensordot(of_factor, bent, axes=([0, 2, 3], [0, 2, 3]))
        return total

    return Chance(log_total, seen[..., 0], by_covariance, curvature)


def _by_affine(z: Array, weights: Array, odds: Array, gradient: Array, moves: Array) -> Array:
    """The Hessian along `moves`, (n, parameters, d, d + 1), of the map from z to the log-odds.

    By Louis's identity it is the covariance of the nodes' scores plus their mean derivative.
    """
    n, size, d, _ = moves.shape
    row, column = np.nonzero(np.tri(d, d + 1, 1))
    packed, total = moves[:, :, row, column], np.zeros((size, size))
    bend = np.zeros((n * d, (d + 1) ** 2))
    for start in range(0, z.shape[1], _NODES_AT_ONCE):
        nodes = slice(start, start + _NODES_AT_ONCE)
        missed, root = 1 / odds[..., nodes], np.sqrt(weights[:, None, nodes])
        seen = root * (1 - missed)
        scores = seen[:, row]
        scores *= z[column, nodes]
        if size < len(row):
            scores = packed @ scores
            total += (scores @ scores.mT).sum(axis=0)
        else:
            total += np.tensordot(packed @ (scores @ scores.mT), packed, axes=([0, 2], [0, 2]))
        squares = (z[:, None, nodes] * z[:, nodes]).reshape((d + 1) ** 2, -1)
        bend += (seen * missed * root).reshape(n * d, -1) @ squares.T
    mean, by_row = times(packed, gradient[:, row, column]), moves.swapaxes(1, 2)
    bent = by_row @ bend.reshape(n, d, d + 1, d + 1)
    return total - mean.T @ mean - np.tensordot(bent, by_row, axes=([0, 1, 3], [0, 1, 3]))


def integrator(level: int, slope: Array, central: Array, covariance: Array) -> partial[Chance]:
    """`_nested` or `_joint`, with its nodes placed for these arguments and awaiting the next."""
    if (d := central.shape[1]) not in _NODES:
        variances = np.linalg.eigvalsh(covariance)
        for effects in _NESTED:
            if _is_spherical_but(effects, variances):
                return partial(_nested, effects, level)
    peak = logistic_mode(central, slope * np.linalg.cholesky(covariance), _CENTRED)
    return partial(_joint, _QuadratureNodes.placed(_rule(d, level), *peak))
