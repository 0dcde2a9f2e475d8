"""Posterior draws: independent Gibbs chains, run as a batch. Only their last draws are kept.

The prior is flat on the coefficients, and inverse Wishart on each covariance, with the REML
estimate as its mean and visits + 2 degrees of freedom.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from isnipy import parallel
from isnipy.arrays import Array
from isnipy.errors import ConvergenceError
from isnipy.methods.refmi.reml import REMEDY, Parameters, Reml, runs

CHAINS, IMPUTATIONS = range(2)  # the two families of random streams
_MOST_SWEEPS = 2_000
_REMEMBERED = 0.001  # the influence that a chain's start may still have at its end


def sweeps(fit: Reml) -> int:
    """The number of iterations that a chain needs.

    Each multiplies the influence of the start by the largest fraction of missing information.
    """
    return math.ceil(math.log(_REMEMBERED) / math.log(max(fit.missing_information, 0.5)))


def posterior(fit: Reml, m: int, seed: int, workers: Mapping[str, Any]) -> Parameters:
    if sweeps(fit) > _MOST_SWEEPS:
        raise ConvergenceError(
            f"The data lack {fit.missing_information:.2%} of the information on some covariance, "
            f"so a chain needs {sweeps(fit):,} sweeps; the limit is {_MOST_SWEEPS:,}. {REMEDY}"
        )
    tasks = runs(m, fit.likelihood.batch)
    parts = list(parallel.run(_Chains(fit, seed), tasks, label="refmi chains", **workers))
    covariances = np.concatenate([part.covariances for part in parts], axis=1)
    return Parameters(np.concatenate([part.coef for part in parts]), covariances)


@dataclass(frozen=True, eq=False)
class _Chains:
    fit: Reml
    seed: int

    def __call__(self, run: slice) -> Parameters:
        rng, model = parallel.stream(self.seed, CHAINS, run.start), self.fit.likelihood
        prior, Z = self.fit.parameters.covariances, model.Z
        covariances = prior.repeat(run.stop - run.start, axis=1)
        for _ in range(sweeps(self.fit)):
            inverses = model.patterns.inverses(covariances)[0]
            beta = _coefficients(model.moments(inverses), rng)
            known = np.tensordot(np.column_stack([-beta, np.ones(len(beta))]), Z, (1, 2))
            noise = rng.standard_normal((len(beta), model.patterns.unknown_values))
            residuals = model.patterns.fill(covariances, known, noise, inverses)
            for group, subjects in enumerate(model.subjects):
                own, df = residuals[:, subjects], len(subjects) + Z.shape[1] + 2
                covariances[group] = inverse_wishart(df, prior[group] + own.mT @ own, rng)
        beta = _coefficients(model.moments(model.patterns.inverses(covariances)[0]), rng)
        return Parameters(model.coefficients(beta), covariances)


def _coefficients(M: Array, rng: np.random.Generator) -> Array:
    information, score = M[:, :-1, :-1], M[:, :-1, -1:]
    noise = np.linalg.cholesky(information) @ rng.standard_normal(score.shape)
    return np.linalg.solve(information, score + noise)[..., 0]


def inverse_wishart(df: int, scales: Array, rng: np.random.Generator) -> Array:
    """One draw for each of a batch of scales, by Bartlett's decomposition. scipy cannot batch."""
    factors, diagonal = np.tril(rng.standard_normal(scales.shape), -1), np.arange(scales.shape[1])
    factors[:, diagonal, diagonal] = np.sqrt(rng.chisquare(df - diagonal, scales.shape[:2]))
    roots = np.linalg.solve(factors, np.linalg.cholesky(scales).mT)
    return roots.mT @ roots
