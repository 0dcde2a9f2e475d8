"""M, the sum over subjects of Z'WZ, as a linear function of each pattern's inverse covariance W.

Z is [X y]. In a trial, a subject's X at all visits is a combination of a few fixed matrices, with
weights such as 1, the baseline value and the arm. These are the subject's *scores*. The patterns'
cross-products of X are then combinations of a few *components*, and only those are stored.
"""

import numpy as np

from isnipy import limits
from isnipy.arrays import Array, column_space
from isnipy.methods.refmi.conditioning import Patterns


class MomentSums:
    """The sums over subjects from which M follows for any covariance.

    A *cell* is a component with a pair of visits. Inverse covariances come as (patterns, batch,
    visits, visits), and are zero at a pattern's unknown visits.
    """

    def __init__(self, X: Array, root: Array, y: Array, patterns: Patterns) -> None:
        """The predictors are ``X @ root``. `y` is zero at the unknown visits."""
        scores, X = column_space(X.reshape(len(X), -1)), X @ root
        self.loadings = np.tensordot(scores, X, (0, 0))  # (scores, visits, predictors)
        self.y_by_scores = np.array([y[own].T @ scores[own] for own in patterns.members])
        self.y_by_y = np.array([y[own].T @ y[own] for own in patterns.members])
        self.components = _components(scores, patterns)  # (patterns, components)
        together = patterns.known[:, :, None] & patterns.known[:, None]
        self.cells = np.nonzero(np.triu(np.tensordot(self.components != 0, together, (0, 0))))
        self.upper = np.triu_indices(width := X.shape[2])
        # Where the upper triangle lies in a flattened matrix, and each entry in that triangle.
        self._packed = np.ravel_multi_index(self.upper, (width, width))
        self._unpacked = np.empty((width, width), dtype=np.intp)
        self._unpacked[self.upper] = self._unpacked.T[self.upper] = np.arange(len(self._packed))
        limits.check_limit(
            len(self.cells[0]) * len(self.upper[0]),
            limits.CROSS_PRODUCTS,
            "cross-products of visits and predictors",
            "Use fewer visits or predictors.",
        )
        self.products = np.empty((len(self.cells[0]), len(self.upper[0])))
        for component, weights in enumerate(self.components[patterns.code].T):
            self._add_products(component, X[weights != 0], weights[weights != 0])

    def _add_products(self, component: int, X: Array, weights: Array) -> None:
        """For each cell, store the upper triangle of what multiplies its entry of W in X'WX."""
        (n, visits, width), (k, a, b) = X.shape, self.cells
        for visit in range(visits):
            cells = np.flatnonzero((k == component) & (a == visit))
            others = X[:, b[cells]].reshape(n, len(cells) * width)
            one_way = (others.T @ (X[:, visit] * weights[:, None])).reshape(-1, width, width)
            both_ways = (one_way + one_way.mT)[:, *self.upper]
            self.products[cells] = both_ways / (1 + (b[cells] == visit))[:, None]

    def __call__(self, inverses: Array) -> Array:
        """M for each member of a batch."""
        (patterns, batch, visits, _), width = inverses.shape, self.loadings.shape[2]
        (k, a, b), M = self.cells, np.empty((batch, width + 1, width + 1))
        by_component = np.tensordot(self.components, inverses, (0, 0))
        M[:, :-1, :-1] = (by_component[k, :, a, b].T @ self.products).take(self._unpacked, axis=1)
        by_score = (inverses.reshape(patterns, -1, visits) @ self.y_by_scores).sum(axis=0)
        by_score = by_score.reshape(batch, visits, -1)
        M[:, -1, :-1] = M[:, :-1, -1] = np.tensordot(by_score, self.loadings, ([2, 1], [0, 1]))
        flat = inverses.reshape(patterns, batch, -1)
        M[:, -1, -1] = (flat @ self.y_by_y.reshape(patterns, -1, 1)).sum(axis=0)[:, 0]
        return M

    def residual_products(self, beta: Array, spread: Array) -> Array:
        """Each pattern's expected sum of ``outer(r, r)``, for the residuals ``r = y - X @ b``.

        b has the mean `beta` and the covariance `spread`. The result has the shape of the inverse
        covariances. Only its symmetric part, at the pattern's known visits, has any meaning.
        """
        (k, a, b), (patterns, visits, _) = self.cells, self.y_by_y.shape
        squares = (spread + beta[:, :, None] * beta[:, None]).reshape(len(beta), -1)
        squares = squares.take(self._packed, axis=1) * (2 - np.equal(*self.upper))
        traces = self.products @ squares.T
        by_component = np.zeros((self.components.shape[1], len(beta), visits, visits))
        by_component[k, :, a, b] = traces
        total = np.tensordot(self.components, by_component, 1)
        means = (self.loadings @ beta.T).T.reshape(len(beta) * visits, -1)
        total += (-2 * means @ self.y_by_scores.mT).reshape(patterns, len(beta), visits, visits)
        total += self.y_by_y[:, None]
        return total


def _components(scores: Array, patterns: Patterns) -> Array:
    """Orthonormal columns that span the patterns' cross-products of the scores.

    Where those would be nearly as many as the patterns, each pattern is its own component.
    """
    count, upper = len(patterns.members), np.triu_indices(scores.shape[1])
    if 2 * len(upper[0]) > count:
        return np.eye(count)
    products = np.array([(scores[own].T @ scores[own])[upper] for own in patterns.members])
    return np.linalg.qr(products)[0]
