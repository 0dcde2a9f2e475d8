"""The normal law of a subject's missing outcomes given the observed ones, and its derivatives.

The shapes are those of `isnipy.models.normal`, with d missing rows a subject.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.models.batches import SubjectRows, times
from isnipy.models.covariance import Covariance
from isnipy.models.normal import Batch, NormalModel


@dataclass(frozen=True, eq=False)
class Gaps:
    """A batch of subjects with the same number of missing rows."""

    batch: Batch
    rows: Indices  # (n, d)
    X: Array  # (n, d, p)
    Z: Array  # (n, d, m)


def stack_gaps(model: NormalModel, wanted: Mask, extra: Callable[[int], int]) -> list[Gaps]:
    """Stack the `wanted` missing rows; a subject with d of them needs ``extra(d)`` elements."""
    missing, structure, stacks = SubjectRows(model.subject, wanted), model.structure, []
    for count in np.unique(missing.counts[missing.counts > 0]):
        for batch in model.stack(np.flatnonzero(missing.counts == count), extra(int(count))):
            rows = missing.slots(batch.subjects)
            stacks.append(
                Gaps(batch, rows, model.X[rows], structure.loadings[structure.code[rows]])
            )
    return stacks


class Conditional:
    """The conditional law on the model's standardised scale (Xie et al., appendix C)."""

    def __init__(self, gaps: Gaps, beta: Array, covariance: Covariance) -> None:
        batch = gaps.batch
        self.gaps, self.structure = gaps, covariance
        precision, _ = batch.precision(covariance)
        loaded = (precision @ batch.Z)[batch.pattern]
        Z = batch.Z[batch.pattern]
        residuals = batch.y - batch.X @ beta
        self.solved = times(precision[batch.pattern], residuals)  # (n, k)
        self.scores = times(Z.mT, self.solved)  # (n, m)
        self.slopes = gaps.Z @ covariance.core @ loaded.mT  # (n, d, k)
        self.unexplained = gaps.Z - self.slopes @ Z  # (n, d, m)
        self.mean = gaps.X @ beta + times(self.slopes, residuals)  # (n, d)

    def covariance(self) -> Array:
        shared = self.unexplained @ self.structure.core @ self.gaps.Z.mT
        return shared + self.structure.residual * np.eye(shared.shape[-1])

    def through_mean(self, weights: Array) -> Array:
        """The gradient of ``(weights * mean).sum()`` by the working parameters."""
        on_observed = times(self.slopes.mT, weights)
        by_beta = np.tensordot(weights, self.gaps.X) - np.tensordot(on_observed, self.gaps.batch.X)
        by_core = times(self.unexplained.mT, weights).T @ self.scores
        return np.append(by_beta, self.structure.chain(by_core, -(on_observed * self.solved).sum()))

    def through_covariance(self, weights: Array) -> Array:
        """The gradient of ``(weights * covariance).sum()`` by the working parameters."""
        by_core = np.tensordot(self.unexplained, weights @ self.unexplained, axes=([0, 1], [0, 1]))
        by_residual = np.einsum("nii->", weights) + np.vdot(self.slopes, weights @ self.slopes)
        return np.append(
            np.zeros(self.gaps.X.shape[-1]), self.structure.chain(by_core, by_residual)
        )


def mean_gradient(model: NormalModel, x: Array, A: Array) -> Array:
    """Sum ``A[row] * dE(y[row] | observed) / dx`` over missing rows, for each column of A."""
    beta, covariance = model.split(x)
    weighted = A * model.weights[:, None] * model.scale
    total = np.zeros((len(x), A.shape[1]))
    size = len(covariance.core)
    for gaps in stack_gaps(model, ~model.observed & A.any(axis=1), lambda count: count * size):
        conditional = Conditional(gaps, beta, covariance)
        total += np.column_stack([conditional.through_mean(a[gaps.rows]) for a in weighted.T])
    return total
