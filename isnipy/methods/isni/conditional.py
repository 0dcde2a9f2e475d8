"""The distribution of a subject's missing outcomes given the observed ones, and its derivatives.

The shapes are those of `isnipy.models.normal`, with d missing rows a subject. A subject's joint
rows are its observed rows, padded to k, followed by its missing rows.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.models.batches import Batch, SubjectRows, gather, summed_products, times
from isnipy.models.covariance import Covariance
from isnipy.models.normal import NormalModel, invert_padded


@dataclass(frozen=True, eq=False)
class Gaps:
    """Some subjects' missing `rows`, (n, d), padded with -1. The `batch` has their joint rows."""

    batch: Batch
    rows: Indices


def stack_gaps(
    model: NormalModel, wanted: Mask, extra: Callable[[int], int], multiple: int = 1
) -> list[Gaps]:
    """Put the subjects into batches by their number d of `wanted` missing rows.

    ``extra(d)`` is the working memory that one subject needs, in array elements. d is first rounded
    up to a `multiple`, which makes fewer batches; by default no missing rows are padded.
    """
    missing = SubjectRows(model.subject, wanted)
    counts = np.ceil(missing.counts / multiple).astype(np.intp) * multiple
    return [
        Gaps(batch, missing.slots(batch.subjects))
        for count in np.flatnonzero(np.bincount(counts[counts > 0])).tolist()
        for batch in model.stack(np.flatnonzero(counts == count), extra(count), missing)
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
        self.own_contrast, residuals = self.contrast[batch.pattern], batch.residuals(x[:p])
        self.solved = times(self.precision[batch.pattern], residuals)  # (n, k + d)
        self.mean = -times(self.own_contrast, residuals)  # (n, d), as y is 0 where it is missing

    def _by_joint(self, by_mean: Array, by_covariance: Array) -> tuple[Array, Array]:
        """Turn gradients by the conditional mean and covariance into those by the joint ones.

        The first result is (n, k + d), and the second has a matrix for each pattern.
        """
        by_joint = times(self.own_contrast.mT, by_mean)
        S = self.batch.by_pattern(by_joint[:, :, None] * self.solved[:, None])
        S += self.contrast.mT @ self.batch.by_pattern(by_covariance) @ self.contrast
        return by_joint, (S + S.mT) / 2

    def gradient(self, by_mean: Array, by_covariance: Array) -> Array:
        """The gradient by the working parameters, from those by each subject's two moments."""
        (by_joint, S), total = self._by_joint(by_mean, by_covariance), np.zeros(self.size)
        total[self.columns] = np.append(np.tensordot(by_joint, self.batch.X), self.stacked.chain(S))
        return total

    def mean_gradients(self, weights: Array) -> Array:
        """The gradients of weighted sums of the means: `weights` (n, d, sums) give (x, sums)."""
        by_joint, batch = self.own_contrast.mT @ weights, self.batch
        by_fixed = summed_products(batch.X, by_joint)
        by_variance = self.stacked.between(by_joint, self.solved[:, :, None], batch.pattern)
        total = np.zeros((self.size, weights.shape[2]))
        total[self.columns] = np.vstack([by_fixed, by_variance[:, :, 0]])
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


class MissingMeans:
    """The conditional means of a model's missing outcomes, at the working parameters `x`.

    A summary asks for their gradient again for each way of grouping the subjects. The conditional
    distributions are therefore kept, where they are small enough to make one batch.
    """

    def __init__(self, model: NormalModel, x: Array) -> None:
        self.model, self.x = model, x
        self._kept: tuple[Mask, Gaps, Conditional] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_kept": None}

    def _distributions(self, wanted: Mask, sums: int) -> Iterator[tuple[Gaps, Conditional]]:
        if self._kept is not None and np.array_equal(self._kept[0], wanted):
            yield self._kept[1:]
            return
        covariance, size = self.model.covariance(self.x), self.model.structure.width + sums
        batches = stack_gaps(self.model, wanted, lambda count: count * size, multiple=4)
        for gaps in batches:
            conditional = Conditional(gaps, self.x, covariance)
            if len(batches) == 1:
                self._kept = wanted, gaps, conditional
            yield gaps, conditional

    def gradient(self, A: Array, group: Indices) -> Array:
        """Sum ``A[row] * dE(y[row] | observed) / dx`` over missing rows: (x, groups, columns)."""
        model, levels = self.model, np.arange(group.max() + 1)
        wanted = ~model.observed & (np.abs(A) @ np.ones(A.shape[1]) != 0)
        total = np.zeros((len(self.x), len(levels) * A.shape[1]))
        for gaps, conditional in self._distributions(wanted, total.shape[1]):
            in_level = group[gaps.rows[:, :1]] == levels
            frequencies = gaps.batch.weights[:, None] * in_level
            weights = gather(A, gaps.rows)[:, :, None] * frequencies[:, None, :, None]
            total += conditional.mean_gradients(weights.reshape(*gaps.rows.shape, -1))
        return model.scale * total.reshape(len(self.x), len(levels), -1)


def mean_gradient(model: NormalModel, x: Array, A: Array) -> Array:
    """`MissingMeans.gradient`, with all subjects in one group."""
    return MissingMeans(model, x).gradient(A, np.zeros(len(A), dtype=np.intp))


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
