"""Orthonormal versions of a design matrix, so that no fit depends on its columns' units."""

import numpy as np
from scipy import linalg

from isnipy.arrays import Array, triangular_factor

_RANK_TOLERANCE = 1e-9


def whitening(matrix: Array, weights: Array | None = None) -> Array:
    """T such that the columns of ``matrix @ T`` are orthogonal with mean square one.

    Coefficients b of the new columns are ``T @ b`` on the old. T is upper triangular for a
    matrix of full rank, and has a column fewer for each column that the others determine.
    """
    count, width = matrix.shape
    if not width:
        return np.zeros((0, 0))
    shares = np.full(count, 1 / count) if weights is None else weights / weights.sum()
    triangle = triangular_factor(matrix * np.sqrt(shares)[:, None])
    lengths = np.linalg.norm(triangle, axis=0)
    if count >= width and (np.abs(np.diag(triangle)) > _RANK_TOLERANCE * lengths).all():
        return linalg.lapack.dtrtri(triangle * np.sign(np.diag(triangle))[:, None])[0]
    lengths[lengths == 0] = 1
    _, singular, axes = np.linalg.svd(triangle / lengths, full_matrices=False)
    kept = singular > _RANK_TOLERANCE
    return axes[kept].T / singular[kept] / lengths[:, None]
