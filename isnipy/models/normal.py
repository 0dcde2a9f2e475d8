"""The marginal normal likelihood of the observed outcomes, with two analytic derivatives.

Shapes: n subjects in a batch, k slots, P distinct patterns among them, p fixed effects, and
m columns of Z. Subjects of one pattern share their covariance matrix and its inverse.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from isnipy.arrays import Array, Indices, row_codes
from isnipy.errors import ConvergenceError, InputError, listing
from isnipy.models.basis import whitening
from isnipy.models.batches import SubjectRows, gather, times
from isnipy.models.covariance import Covariance, Structure
from isnipy.models.estimates import MarFit, Reported, invert, moved_by
from isnipy.models.newton import Derivatives, Optimum, maximise

# Small samples can have several modes. Starts are tried until their number times the subjects
# for each covariance parameter reaches this.
_ENOUGH = 40


@dataclass(frozen=True, eq=False)
class Batch:
    """Subjects' observed rows, sorted by pattern and padded with zeros."""

    subjects: Indices  # (n,)
    weights: Array  # (n,)
    y: Array  # (n, k)
    X: Array  # (n, k, p)
    pattern: Indices  # (n,)
    Z: Array  # (P, k, m)
    seen: Array  # (P, k), 1 in a slot that holds a row

    def precision(self, covariance: Covariance) -> tuple[Array, Array]:
        """Each pattern's inverse covariance, zero in the padding, and log determinant."""
        matrices = self.Z @ covariance.core @ self.Z.mT
        diagonal = np.arange(self.seen.shape[1])
        matrices[:, diagonal, diagonal] += covariance.residual * self.seen + (1 - self.seen)
        log_determinant = 2 * np.log(np.linalg.cholesky(matrices)[:, diagonal, diagonal]).sum(1)
        return np.linalg.inv(matrices) * self.seen[:, :, None], log_determinant


class NormalModel:
    """``y ~ N(offset + X b, Σ)`` for each subject, with NaN for a missing y.

    The work is done on ``(y - shift) / scale``, the standardised least-squares residuals, and
    on whitened predictors. The working parameters are their coefficients, then the structure's.
    """

    def __init__(
        self,
        y: Array,
        X: Array,
        offset: Array,
        subject: Indices,
        weights: Array,
        structure: Structure,
        names: tuple[str, ...],
    ) -> None:
        self.structure, self.names = structure, (*names, *structure.names)
        self.subject, self.weights = subject, weights
        self.observed = observed = ~np.isnan(y)
        self.transform = whitening(X[observed], weights[observed])
        self.X = X @ self.transform
        shares = weights[observed] / weights[observed].sum()
        least_squares = self.X[observed].T @ (shares * (y - offset)[observed])
        self.origin = self.transform @ least_squares
        self.shift = offset + self.X @ least_squares
        self.scale = float(np.sqrt(shares @ (y - self.shift)[observed] ** 2))
        if self.scale <= 1e-12 * np.abs(y[observed]).max():
            raise InputError("The predictors fit the outcome exactly: no variation is left.")
        self.y = (y - self.shift) / self.scale
        self.rows = SubjectRows(subject, observed)
        self.subject_weights = np.zeros(len(self.rows.counts))
        self.subject_weights[subject] = weights
        self.total_weight = float(self.subject_weights @ (self.rows.counts > 0))
        self.batches = self.stack(np.flatnonzero(self.rows.counts))

    def stack(self, subjects: Indices, extra: int = 0) -> list[Batch]:
        """Batches of `subjects`, each of whom needs `extra` elements of working space."""
        widest = max(self.X.shape[1], self.structure.loadings.shape[1])
        batches = []
        for members in self.rows.batches(subjects, lambda k: k * np.maximum(k, widest) + extra):
            slots = self.rows.slots(members)
            codes = np.where(slots < 0, -1, self.structure.code[slots])
            distinct, pattern = row_codes(codes)
            Z = gather(self.structure.loadings, codes[distinct])
            seen = (slots[distinct] >= 0).astype(float)
            order = np.argsort(pattern, kind="stable")
            members, slots = members[order], slots[order]
            y, X = gather(self.y, slots), gather(self.X, slots)
            batches.append(
                Batch(members, self.subject_weights[members], y, X, pattern[order], Z, seen)
            )
        return batches

    def split(self, x: Array) -> tuple[Array, Covariance]:
        return x[: self.X.shape[1]], self.structure.at(x[self.X.shape[1] :])

    def derivatives(self, x: Array) -> Derivatives:
        """The log-likelihood of y, with its gradient and Hessian by the working parameters."""
        beta, covariance = self.split(x)
        parts = [_terms(batch, batch.y - batch.X @ beta, covariance) for batch in self.batches]
        value, by_beta, by_core, by_residual, hessian = _add_up(parts)
        p = len(beta)
        hessian[p:, p:] += self.structure.curvature(x[p:], by_core, by_residual)
        value -= self.weights[self.observed].sum() * np.log(np.sqrt(2 * np.pi) * self.scale)
        return value, np.concatenate([by_beta, covariance.chain(by_core, by_residual)]), hessian

    def report(self, x: Array) -> Reported:
        p = self.X.shape[1]
        variance = self.structure.report(x[p:], self.scale)
        estimates = np.append(self.origin + self.scale * self.transform @ x[:p], variance.estimates)
        return Reported(estimates, block_diag(self.scale * self.transform, variance.jacobian))

    def starts(self) -> list[Array]:
        size = self.structure.loadings.shape[1]
        products, counts = np.zeros((size, size)), np.zeros((size, size))
        for batch in self.batches:
            residuals = times(batch.Z[batch.pattern].mT, batch.y)
            present = batch.Z.sum(axis=1)[batch.pattern]
            products += residuals.T * batch.weights @ residuals
            counts += present.T * batch.weights @ present
        zeros = np.zeros(self.X.shape[1])
        return [np.append(zeros, start) for start in self.structure.starts(products, counts)]

    def fit(self) -> MarFit:
        """Maximise from the best start, and from others after a failure or in a small sample."""
        starts, subjects = self.starts(), np.count_nonzero(self.rows.counts)
        mean_weight = self.total_weight / subjects
        best: Optimum | None = None
        highest = -np.inf
        for tried, start in enumerate(starts, 1):
            found = maximise(self.derivatives, start, tolerance=1e-13 * mean_weight, longest_step=1)
            if (
                not found.converged
                or np.linalg.eigvalsh(-found.hessian)[0] < 1e-5 * self.total_weight
            ):
                self._check_identified(starts[0])
            highest = max(highest, found.value)
            if found.converged and (best is None or found.value > best.value + 1e-9 * mean_weight):
                best = found
            if best is not None and subjects * tried >= _ENOUGH * len(self.structure.names):
                break
        if best is None:
            raise ConvergenceError(
                "The model did not converge: the likelihood rises towards a singular covariance "
                f"matrix, as it does when few subjects are seen at some visit. Its "
                f"{len(self.structure.names)} covariance parameters are too many for these data; "
                "choose a simpler cortype= or fewer random effects."
            )
        inverse, _ = invert(-best.hessian, self.total_weight)
        local = bool(highest > best.value + 1e-3 * mean_weight)
        return MarFit(self.names, best.x, inverse, self.report(best.x), best.value, local)

    def _check_identified(self, x: Array) -> None:
        """Refuse covariance parameters on which the observed visits cannot inform."""
        beta, covariance = self.split(x)
        p = len(beta)
        # With residuals of zero, what remains of the Hessian is the expected information.
        expected = _add_up([_terms(batch, 0 * batch.y, covariance) for batch in self.batches])[-1]
        _, flat = invert(expected[p:, p:], self.total_weight)
        if flat.size:
            lost = moved_by(np.nan_to_num(self.structure.report(x[p:], 1.0).jacobian), flat)
            names = listing(np.array(self.structure.names)[lost])
            raise InputError(
                f"The observed visits cannot identify {names}: "
                "too few visits are seen together in one subject. Check id=, or choose a simpler "
                "cortype= or fewer random effects."
            )


def _add_up(parts: list[tuple]) -> list[Any]:
    return [sum(terms) for terms in zip(*parts, strict=True)]


def _terms(batch: Batch, residuals: Array, covariance: Covariance) -> tuple:
    """One batch's value, its gradients by b, core and residual, and its Hessian.

    The Hessian lacks the term in the structure's second derivatives.
    """
    weights, pattern, (n, k, p) = batch.weights, batch.pattern, batch.X.shape
    starts = np.flatnonzero(np.diff(pattern, prepend=-1))
    counts = np.add.reduceat(weights, starts)
    precision, log_determinant = batch.precision(covariance)
    loaded = precision @ batch.Z  # (P, k, m)
    inner = batch.Z.mT @ loaded  # (P, m, m)

    own_precision, own_loaded = precision[pattern], loaded[pattern]
    solved = times(own_precision, residuals)  # (n, k)
    solved_X = own_precision @ batch.X  # (n, k, p)
    scores = times(own_loaded.mT, residuals)  # (n, m)
    weighted, weighted_scores = solved * weights[:, None], scores * weights[:, None]
    outer = np.add.reduceat(weighted_scores[:, :, None] * scores[:, None, :], starts)
    expected = counts[:, None, None] * inner

    value = -(counts @ log_determinant + np.vdot(weighted, residuals)) / 2
    flat_X = batch.X.reshape(n * k, p)
    by_core = (outer - expected).sum(axis=0) / 2
    by_residual = (np.vdot(weighted, solved) - counts @ np.trace(precision, axis1=1, axis2=2)) / 2

    fixed = flat_X.T @ (solved_X * weights[:, None, None]).reshape(n * k, p)
    fixed_by_core = np.tensordot(batch.X.mT @ own_loaded, weighted_scores, axes=(0, 0))
    mixed = covariance.chain(fixed_by_core, weighted.ravel() @ solved_X.reshape(n * k, p))
    variance = _paired_traces(inner, outer - expected / 2, covariance.core_derivatives)
    if covariance.residual_derivatives.any():
        squared = np.tensordot(loaded * counts[:, None, None], loaded, axes=([0, 1], [0, 1]))
        with_core = times(own_loaded.mT, solved).T @ weighted_scores - squared / 2
        alone = np.vdot(weighted, times(own_precision, solved))
        alone -= counts @ (precision**2).sum(axis=(1, 2)) / 2
        half = np.outer(covariance.chain(with_core, alone / 2), covariance.residual_derivatives)
        variance += half + half.T
    hessian = -np.block([[fixed, mixed], [mixed.T, variance]])
    return value, weighted.ravel() @ flat_X, by_core, by_residual, hessian


def _paired_traces(left: Array, right: Array, derivatives: Array) -> Array:
    """The sum over patterns of tr(left D_a right D_b), by whichever route is cheaper."""
    count, size = derivatives.shape[:2]
    if size <= max(count, 8):
        kronecker = np.tensordot(left, right, axes=(0, 0)).transpose(1, 2, 0, 3)
        flat = derivatives.reshape(count, size**2)
        return flat @ kronecker.reshape(size**2, size**2) @ flat.T
    sandwiches = np.array([(left @ derivative @ right).sum(axis=0) for derivative in derivatives])
    return np.tensordot(sandwiches, derivatives, axes=([1, 2], [1, 2]))
