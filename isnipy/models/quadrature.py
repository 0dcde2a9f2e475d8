"""Quadrature rules for the expectation of a product of logistic functions of normal variables."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from isnipy.arrays import Array, frozen

_NEGLIGIBLE = -90.0  # nodes of a product rule with a lower log weight are left out


@dataclass(frozen=True, eq=False)
class Rule:
    """A rule for the standard normal. `points` is (dimensions, nodes); the weights sum to one."""

    points: Array
    log_weights: Array


@cache
def gauss_hermite(nodes: int, dimensions: int) -> Rule:
    """The product rule with `nodes` in each dimension."""
    points, weights = special.roots_hermitenorm(nodes)
    index = np.indices([nodes] * dimensions).reshape(dimensions, -1)
    with np.errstate(divide="ignore"):
        log_weights = np.log(weights / weights.sum())[index].sum(axis=0)
    kept = log_weights > (-700 if dimensions == 1 else _NEGLIGIBLE)
    return Rule(frozen(points[index[:, kept]]), frozen(log_weights[kept]))


@cache
def sobol(log2_nodes: int, dimensions: int) -> Rule:
    """Fixed quasi-random points in opposite pairs, with the normal's first two moments."""
    from scipy.stats import qmc

    uniform = qmc.Sobol(dimensions, seed=0).random_base2(log2_nodes - 1)
    half = special.ndtri(np.clip(uniform, 1e-12, 1 - 1e-12)).T
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half)
    return Rule(
        frozen(np.hstack([half, -half])), frozen(np.full(2**log2_nodes, -log2_nodes * np.log(2)))
    )


def log_expit(t: Array) -> tuple[Array, Array]:
    """log expit(t) and its derivative, 1 - expit(t), from one exponential."""
    log_chance, small = np.minimum(t, 0), np.exp(-np.abs(t))
    total = 1 + small
    np.maximum(small, t <= 0, out=small)
    small /= total
    log_chance -= np.log(total, out=total)
    return log_chance, small


def normalise(log_weights: Array) -> tuple[Array, Array]:
    """Weights that sum to one along the last axis, and the log of what they summed to."""
    top = log_weights.max(axis=-1, keepdims=True)
    weights = log_weights - top
    total = np.exp(weights, out=weights).sum(axis=-1, keepdims=True)
    weights /= total
    return weights, (top + np.log(total))[..., 0]


def logistic_mode(
    intercepts: Array, loadings: Array, tolerance: float = 1e-11, start: Array | None = None
) -> tuple[Array, Array]:
    """Maximise ``sum(log expit(intercepts + loadings @ u)) - u @ u / 2`` for each of a stack.

    `intercepts` is (n, k) and `loadings` (n, k, q). Returns the modes and the negative Hessians.
    """

    def evaluate(u: Array) -> tuple[Array, Array]:
        log_fit, misfit = log_expit(intercepts + np.einsum("nkq,nq->nk", loadings, u))
        return log_fit.sum(axis=1) - (u**2).sum(axis=1) / 2, misfit

    u = np.zeros((len(loadings), loadings.shape[2])) if start is None else start
    value, misfit = evaluate(u)
    length, identity = np.ones((len(u), 1)), np.eye(u.shape[1])
    for _ in range(200):
        gradient = np.einsum("nkq,nk->nq", loadings, misfit) - u
        variances = (misfit * (1 - misfit))[:, None, :]
        curvature = loadings.mT * variances @ loadings + identity
        if u.shape[1] == 1:
            step = gradient / curvature[:, 0]
        else:
            step = np.linalg.solve(curvature, gradient[:, :, None])[:, :, 0]
        if not np.abs(step).max() > tolerance:
            break
        moved = u + length * step
        trial, trial_misfit = evaluate(moved)
        better = (trial >= value - 1e-12 * (1 - value))[:, None]
        if better.all():  # as is usual
            u, misfit, value, length[:] = moved, trial_misfit, trial, 1.0
            continue
        u, misfit = np.where(better, moved, u), np.where(better, trial_misfit, misfit)
        value, length = np.where(better[:, 0], trial, value), np.where(better, 1.0, length / 2)
    return u, curvature
