"""BFGS estimates of inverse Hessians, for a batch of searches that share their first estimate."""

import numpy as np

from isnipy.arrays import Array


class InverseHessians:
    """The estimates, kept as the `first` one and the steps taken since, so that none is formed.

    Vectors are (searches, parameters).
    """

    def __init__(self, first: Array) -> None:
        self.first = first
        self.history: list[tuple[Array, Array, Array]] = []

    def update(self, steps: Array, changes: Array) -> None:
        """Learn from the `changes` of gradient, except where a step shows no positive curvature."""
        curvature = np.vecdot(steps, changes)[:, None]
        self.history.append((steps, changes, 1 / np.where(curvature > 0, curvature, np.inf)))

    def times(self, vectors: Array) -> Array:
        """Each estimate times its vector, by the two-loop recursion."""
        shares = []
        for steps, changes, scale in reversed(self.history):
            shares.append(scale * np.vecdot(steps, vectors)[:, None])
            vectors = vectors - shares[-1] * changes
        vectors = vectors @ self.first
        for (steps, changes, scale), share in zip(self.history, reversed(shares), strict=True):
            vectors += (share - scale * np.vecdot(changes, vectors)[:, None]) * steps
        return vectors
