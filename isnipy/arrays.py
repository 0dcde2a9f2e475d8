"""The types of array that the stages pass on, and operations on arrays with many rows."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""Floating-point numbers."""
Indices: TypeAlias = NDArray[Any]
"""Integer positions or codes."""
Mask: TypeAlias = NDArray[Any]
"""Booleans."""

_CACHED_ELEMENTS = 50_000
_QR_BLOCK = 32  # columns that LAPACK may work on at once
_DEPENDENT = 1e-9  # a column is dependent if less than this share of its length is its own
_ROUNDING = 1e-14  # a singular value below this share of the largest is rounding error


def frozen(array: Any) -> NDArray[Any]:
    """A read-only view of `array`."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


def blocks(rows: int, width: int) -> Iterator[slice]:
    """Runs of rows small enough to stay in cache, which keeps time linear in the rows."""
    size = max(4 * width, _CACHED_ELEMENTS // max(width, 1))
    return (slice(start, start + size) for start in range(0, rows, size))


def weighted_products(matrix: Array, weights: Array) -> Array:
    """``matrix.T @ diag(weights) @ matrix``, with no copy of a tall matrix."""
    parts = (matrix[rows].T * weights[rows] @ matrix[rows] for rows in blocks(*matrix.shape))
    return sum(parts, np.zeros((matrix.shape[1],) * 2))


def block_diagonal(*matrices: Array) -> Array:
    """As scipy's ``block_diag``, which on small matrices spends its time checking them."""
    result = np.zeros((sum(m.shape[0] for m in matrices), sum(m.shape[1] for m in matrices)))
    row = column = 0
    for matrix in matrices:
        result[row : row + matrix.shape[0], column : column + matrix.shape[1]] = matrix
        row, column = row + matrix.shape[0], column + matrix.shape[1]
    return result


def triangular_factor(matrix: Array) -> Array:
    """R of the QR decomposition, up to the signs of its rows."""
    parts = [_triangle(matrix[rows]) for rows in blocks(*matrix.shape)]
    return parts[0] if len(parts) == 1 else _triangle(np.vstack(parts))


def _triangle(matrix: Array) -> Array:
    """R straight from LAPACK, which spares NumPy's copies of a tall matrix."""
    from scipy.linalg.lapack import dgeqrf

    if not (size := min(matrix.shape)):
        return np.zeros((0, matrix.shape[1]))
    return np.triu(dgeqrf(matrix, lwork=_QR_BLOCK * matrix.shape[1])[0][:size])


def row_codes(matrix: Array) -> tuple[Indices, Indices]:
    """One position of each distinct row, and each row's code."""
    order = np.lexsort(matrix.T)
    ordered = matrix.take(order, axis=0)
    new = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    codes = np.empty(len(matrix), dtype=np.intp)
    codes[order] = np.cumsum(new) - 1
    return order[new], codes


def independent_columns(matrix: Array) -> Mask:
    """The columns that are not linear combinations of earlier ones."""
    triangle = triangular_factor(matrix)
    own, lengths = np.abs(np.diag(triangle)), np.linalg.norm(triangle, axis=0)
    if len(own) == len(lengths) and (own > _DEPENDENT * lengths).all():
        return np.ones(len(lengths), dtype=bool)
    basis, kept = np.zeros((len(triangle), 0)), []
    for column in triangle.T:
        rest = column - basis @ (column @ basis)
        rest -= basis @ (rest @ basis)
        kept.append(np.linalg.norm(rest) > _DEPENDENT * np.linalg.norm(column))
        if kept[-1]:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return np.array(kept, dtype=bool)


def column_space(matrix: Array) -> Array:
    """Orthonormal columns that span those of `matrix`, to within rounding error."""
    columns = np.ascontiguousarray(matrix.T)
    distinct = {column.tobytes(): column for column in columns[columns.any(axis=1)]}
    if not distinct:
        return np.zeros((len(matrix), 0))
    columns = np.array(list(distinct.values()))
    columns /= np.abs(columns).max(axis=1, keepdims=True)
    basis, lengths, _ = np.linalg.svd(columns.T, full_matrices=False)
    return basis[:, lengths > _ROUNDING * lengths[0]]
