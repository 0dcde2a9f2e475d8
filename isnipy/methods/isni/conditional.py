"""The distribution of a subject's missing outcomes given the observed ones, and its derivatives.

The shapes are those of `isnipy.models.normal`, with d missing rows a subject. A subject's joint
rows are its observed rows, padded to k, followed by its missing rows.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.models.batches import Batch, SubjectRows, times
from isnipy.models.covariance import Covariance
from isnipy.models.normal import NormalModel, invert_padded


@dataclass(frozen=True, eq=False)
class Gaps:
    """Subjects with the same number of missing `rows`, (n, d). The `batch` has their joint rows."""

    batch: Batch
    rows: Indices


def stack_gaps(model: NormalModel, wanted: Mask, extra: Callable[[int], int]) -> list[Gaps]:
    """Put the subjects into batches by their number d of `wanted` missing rows.

    ``extra(d)`` is the working memory that one subject needs, in array elements.
    """
    missing = SubjectRows(model.subject, wanted)
    return [
        Gaps(batch, missing.slots(batch.subjects))
        for count in np.unique(missing.counts[missing.counts > 0]).tolist()
        for batch in model.stack(np.flatnonzero(missing.counts == count), extra(count), missing)
    ]


class Conditional:
    """The conditional distribution on the model's standardised scale (Xie et al., appendix C).

    `contrast` is (P, d, k + d). It takes the joint rows to the residuals of the missing rows'
    regression on the observed ones.
    """

    def __init__(self, gaps: Gaps, x: Array, covariance: Covariance) -> None:
        self.batch, d, self.size = gaps.batch, gaps.rows.shape[1], len(x)
        batch, self.stacked = gaps.batch, covariance(gaps.batch.codes)
        V, k, p = self.stacked.matrices, batch.codes.shape[1] - d, batch.X.shape[2]
        self.columns = np.append(np.arange(p), np.arange(p, len(x))[self.stacked.columns])
        self.precision = np.zeros_like(V)
        self.precision[:, :k, :k] = invert_padded(V[:, :k, :k], batch.codes[:, :k])[0]
        self.contrast = np.eye(k + d)[k:] - V[:, k:] @ self.precision
        self.covariance = self.contrast @ V[:, :, k:]  # (P, d, d)
        self.own_contrast, residuals = self.contrast[batch.pattern], batch.y - batch.X @ x[:p]
        self.solved = times(self.precision[batch.pattern], residuals)  # (n, k + d)
        self.mean = -times(self.own_contrast, residuals)  # (n, d), as y is 0 where it is missing

    def _by_joint(self, by_mean: Array, by_covariance: Array | None) -> tuple[Array, Array]:
        """Turn gradients by the conditional mean and covariance into those by the joint ones.

        The first result is (n, k + d), and the second has a matrix for each pattern.
        """
        by_joint = times(self.own_contrast.mT, by_mean)
        S = self.batch.by_pattern(by_joint[:, :, None] * self.solved[:, None])
        if by_covariance is not None:
            S += self.contrast.mT @ self.batch.by_pattern(by_covariance) @ self.contrast
        return by_joint, (S + S.mT) / 2

    def gradient(self, by_mean: Array, by_covariance: Array | None = None) -> Array:
        """The gradient by the working parameters, from those by each subject's two moments."""
        (by_joint, S), total = self._by_joint(by_mean, by_covariance), np.zeros(self.size)
        total[self.columns] = np.append(np.tensordot(by_joint, self.batch.X), self.stacked.chain(S))
        return total

    def curvature(self, by_mean: Array, by_covariance: Array) -> Array:
        """The part of the Hessian that comes from the two moments' own second derivatives."""
        (by_joint, S), batch, stacked = (
            self._by_joint(by_mean, by_covariance),
            self.batch,
            self.stacked,
        )
        solved_X, p = self.precision[batch.pattern] @ batch.X, batch.X.shape[2]
        mixed = -stacked.between(solved_X, by_joint[:, :, None], batch.pattern)[:, :, 0]
        variance = stacked.curvature(S) - 2 * stacked.paired(self.precision, S)
        total = np.zeros((self.size, self.size))
        block = np.block([[np.zeros((p, p)), mixed.T], [mixed, variance]])
        total[np.ix_(self.columns, self.columns)] = block
        return total

    def jacobians(self) -> tuple[Array, Array]:
        """The derivatives of the conditional mean and covariance by the working parameters.

        Their shapes are (n, d, parameters) and (P, d, d, parameters).
        """
        moved, batch = self.stacked.after(self.contrast), self.batch
        by_variance = np.einsum("nadk,nk->nda", moved[batch.pattern], self.solved)
        mean = np.zeros((*self.mean.shape, self.size))
        mean[..., self.columns] = np.concatenate([self.own_contrast @ batch.X, by_variance], axis=2)
        covariance = np.zeros((*self.covariance.shape, self.size))
        own = self.columns[batch.X.shape[2] :]
        covariance[..., own] = np.moveaxis(moved @ self.contrast.mT[:, None], 1, -1)
        return mean, covariance


def mean_gradient(model: NormalModel, x: Array, A: Array, group: Indices | None = None) -> Array:
    """Sum ``A[row] * dE(y[row] | observed) / dx`` over missing rows, as (x, groups, columns)."""
    covariance, weighted = model.covariance(x), A * model.weights[:, None] * model.scale
    group = np.zeros(len(A), dtype=np.intp) if group is None else group
    total, size = np.zeros((len(x), group.max() + 1, A.shape[1])), model.structure.width
    for gaps in stack_gaps(model, ~model.observed & A.any(axis=1), lambda count: count * size):
        conditional, own = Conditional(gaps, x, covariance), group[gaps.rows[:, :1]]
        for column, weights in enumerate(np.moveaxis(weighted[gaps.rows], 2, 0)):
            for level in np.unique(own[weights.any(axis=1)]):
                total[:, level, column] += conditional.gradient(weights * (own == level))
    return total


def sequential_variances(model: NormalModel, x: Array, wanted: Mask) -> Array:
    """Each `wanted` row's variance given the subject's *earlier* observed outcomes."""
    covariance, variances = model.covariance(x), np.full(len(wanted), np.nan)
    before = np.cumsum(model.observed) - model.rows.starts[model.subject]
    for gaps in stack_gaps(model, wanted, lambda count: count * model.structure.width):
        codes, pattern = gaps.batch.codes, gaps.batch.pattern
        V, k = covariance(codes).matrices, codes.shape[1] - gaps.rows.shape[1]
        factor = np.linalg.cholesky(V[:, :k, :k] + (codes[:, :k, None] < 0) * np.eye(k))
        explained = (
            np.linalg.solve(factor, V[:, :k, k:])[pattern] ** 2
        )  # by each observed row in turn
        earlier = np.arange(k)[:, None] < before[gaps.rows][:, None]
        total = np.diagonal(V, axis1=1, axis2=2)[pattern, k:]
        variances[gaps.rows] = total - (explained * earlier).sum(axis=1)
    return model.scale**2 * variances
