"""The marginal normal likelihood, plain or restricted (REML), with two analytic derivatives.

Shapes: n subjects in a batch, whose observed rows are padded to k slots; P distinct patterns of
observed visits among them; p fixed effects; and q covariance parameters. Subjects of one pattern
share their covariance matrix and its inverse.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from isnipy.arrays import Array, Indices, block_diagonal, row_codes
from isnipy.caller import Option, advice
from isnipy.errors import ConvergenceError, InputError, UnidentifiedError, listing
from isnipy.models.basis import whitening
from isnipy.models.batches import Batch, SubjectRows, gather, summed_products, times
from isnipy.models.covariance import Covariance, Structure
from isnipy.models.estimates import MarFit, Reported, invert, moved_by
from isnipy.models.newton import Derivatives, Optimum, maximise

# In a small sample the likelihood can have several maxima. Starting values are tried until their
# number, times the subjects for each covariance parameter, reaches this.
_ENOUGH = 40
# With at least this many subjects at the sparsest visit, base the number of starts on that count.
_MANY_SUBJECTS = 100


def simpler_covariance() -> tuple[str, str]:
    """The remedies for too many covariance parameters, in a marginal and in a mixed model."""
    return (
        advice("Choose a simpler {}.", Option("cortype")),
        advice("Give fewer random effects in {}.", Option("random")),
    )


def invert_padded(matrices: Array, codes: Indices) -> tuple[Array, Array]:
    """Each pattern's inverse covariance, zero in the padding, and its log determinant."""
    diagonal, filled = np.arange(codes.shape[1]), matrices.copy()
    filled[:, diagonal, diagonal] += codes < 0
    log_determinant = 2 * np.log(np.linalg.cholesky(filled)[:, diagonal, diagonal]).sum(axis=1)
    return np.linalg.inv(filled) * (codes >= 0)[:, :, None], log_determinant


class Solved:
    """A batch's residuals `u` (n, k) and predictors `U` (n, k, p), times the inverse covariance."""

    def __init__(self, batch: Batch, beta: Array, covariance: Covariance) -> None:
        self.batch, self.stacked = batch, covariance(batch.codes)
        self.precision, log_determinant = invert_padded(self.stacked.matrices, batch.codes)
        self._own_precision = self.precision.take(batch.pattern, axis=0)
        residuals = batch.residuals(beta)
        self.u = times(self._own_precision, residuals)
        counts = batch.by_pattern(batch.weights)
        self.expected = counts[:, None, None] * self.precision
        self.value = -(counts @ log_determinant + batch.weights @ np.vecdot(self.u, residuals)) / 2

    @cached_property
    def U(self) -> Array:
        return self._own_precision @ self.batch.X

    @cached_property
    def weighted_U(self) -> Array:
        return self.U * self.batch.weights[:, None, None]

    @property
    def score(self) -> Array:
        weighted = self.u * self.batch.weights[:, None]
        return summed_products(self.batch.X, weighted[:, :, None])[:, 0]

    @cached_property
    def information(self) -> Array:
        return summed_products(self.batch.X, self.weighted_U)

    def squares(self, phi: Array | None) -> Array:
        """The sum of u u' in each pattern, and under REML that of U phi U' too."""
        u = self.u[:, :, None]
        squares = self.batch.by_pattern(self.batch.weights[:, None, None] * u * u.mT)
        return squares if phi is None else squares + self.leverage(phi)

    def leverage(self, phi: Array) -> Array:
        """The sum of U phi U' in each pattern."""
        return self.batch.by_pattern(np.tensordot(self.weighted_U, phi, 1) @ self.U.mT)

    def weigh(self, matrices: Array) -> Array:
        """The sum of U' M U over subjects, for a matrix M in each pattern."""
        moved = matrices[self.batch.pattern] @ self.U
        return summed_products(self.weighted_U, moved)


class NormalModel:
    """``y ~ N(offset + X b, Σ)`` for each subject, with NaN for a missing y.

    The work is done on ``(y - shift) / scale``, the standardised least-squares residuals, and
    on whitened predictors. The working parameters are their coefficients, then the structure's.
    With `restricted`, the log-likelihood has REML's penalty: half the log of ``|2 pi Phi|``.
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
        restricted: bool = False,
    ) -> None:
        self.structure, self.names = structure, (*names, *structure.names)
        self.subject, self.weights, self.restricted = subject, weights, restricted
        self.observed = observed = ~np.isnan(y)
        self.transform = whitening(X.compress(observed, axis=0), weights[observed])
        self.X = X @ self.transform
        shares = weights[observed] / weights[observed].sum()
        least_squares = self.X.compress(observed, axis=0).T @ (shares * (y - offset)[observed])
        self.origin = self.transform @ least_squares
        self.shift = offset + self.X @ least_squares
        self.scale = float(np.sqrt(shares @ (y - self.shift)[observed] ** 2))
        if self.scale <= 1e-12 * np.abs(y[observed]).max():
            raise InputError("The predictors fit the outcome exactly: no variation is left.")
        self.y = np.where(observed, y - self.shift, 0.0) / self.scale
        self._constant = -weights[observed].sum() * np.log(np.sqrt(2 * np.pi) * self.scale)
        self.rows = SubjectRows(subject, observed)
        self.subject_weights = np.zeros(len(self.rows.counts))
        self.subject_weights[subject] = weights
        self.total_weight = float(self.subject_weights @ (self.rows.counts > 0))
        self.batches = self.stack(np.flatnonzero(self.rows.counts))
        self._condensed = [
            batch.condensed(gather(X, self.rows.slots(batch.subjects))) for batch in self.batches
        ]

    def stack(
        self, subjects: Indices, extra: int = 0, more: SubjectRows | None = None
    ) -> list[Batch]:
        """Put `subjects` into batches. Each needs `extra` array elements of working memory.

        A subject's rows in `more` are placed after its observed ones.
        """
        structure, batches = self.structure, []
        widest, groups = max(self.X.shape[1], structure.width), [subjects]
        if structure.group is not None:
            group = np.zeros(len(self.rows.counts))
            group[self.subject] = structure.group
            groups = [subjects[group[subjects] == g] for g in np.unique(group[subjects])]
        for own in groups:
            for members in self.rows.batches(own, lambda k: k * np.maximum(k, widest) + extra):
                slots = np.hstack([rows.slots(members) for rows in (self.rows, more) if rows])
                codes = np.where(slots < 0, -1, structure.code[slots])
                distinct, pattern = row_codes(codes)
                order = np.argsort(pattern, kind="stable")
                y, X = gather(self.y, slots[order]), gather(self.X, slots[order])
                weights = self.subject_weights[members[order]]
                batches.append(
                    Batch(members[order], weights, y, X, pattern[order], codes[distinct])
                )
        return batches

    def covariance(self, x: Array) -> Covariance:
        return self.structure.at(x[self.X.shape[1] :])

    def solve(self, x: Array) -> Iterator[Solved]:
        covariance = self.covariance(x)
        return (Solved(batch, x[: self.X.shape[1]], covariance) for batch in self.batches)

    def solve_condensed(self, x: Array) -> Iterator[Solved]:
        """As `solve`, but quicker, and good only for sums over subjects."""
        covariance = self.covariance(x)
        return (Solved(batch, x[: self.X.shape[1]], covariance) for batch in self._condensed)

    def information_slopes(self, parts: Sequence[Solved], root: Array | None = None) -> Array:
        """P, the derivatives of the fixed effects' information, as (q, p, p); or root' P root."""
        total = np.zeros((len(self.structure.names), *parts[0].information.shape))
        for part in parts:
            U = part.U if root is None else np.tensordot(part.U, root, 1)
            U = U * np.sqrt(part.batch.weights)[:, None, None]
            total[part.stacked.columns] -= part.stacked.within(U, part.batch.pattern)
        return total

    def _penalty(self, parts: Sequence[Solved]) -> tuple[float, Array, Array]:
        """REML's penalty, Phi, and the part of the penalty's Hessian that is not a sum by subject.

        Phi is the covariance of the generalised least-squares estimate of the fixed effects.
        """
        phi = np.linalg.inv(sum(part.information for part in parts))
        log_units = np.linalg.slogdet(np.sqrt(2 * np.pi) * self.scale * self.transform)[1]
        slopes = self.information_slopes(parts, np.linalg.cholesky(phi))
        flat = slopes.reshape(len(slopes), -1)
        hessian = flat @ flat.T / 2
        return np.linalg.slogdet(phi)[1] / 2 + log_units, phi, hessian

    def derivatives(self, x: Array) -> Derivatives:
        """The log-likelihood of y, with its gradient and Hessian by the working parameters."""
        p, gradient, hessian = self.X.shape[1], np.zeros(len(x)), np.zeros((len(x), len(x)))
        value = self._constant
        parts: Any = self.solve_condensed(x)
        phi = None
        if self.restricted:
            parts = list(parts)
            penalty, phi, hessian[p:, p:] = self._penalty(parts)
            value += penalty
        for part in parts:
            batch, stacked, u = part.batch, part.stacked, part.u[:, :, None]
            own = stacked.columns
            squares = part.squares(phi)
            by_matrices = (squares - part.expected) / 2
            value += part.value
            gradient[:p] += part.score
            gradient[p:][own] += stacked.chain(by_matrices)
            hessian[:p, :p] -= part.information
            hessian[p:, :p][own] -= stacked.between(part.weighted_U, u, batch.pattern)[:, :, 0]
            paired = stacked.paired(part.precision, squares - part.expected / 2)
            hessian[p:, p:][own, own] += stacked.curvature(by_matrices) - paired
        hessian[:p, p:] = hessian[p:, :p].T
        return value, gradient, hessian

    def gradient(self, x: Array) -> Array:
        """The log-likelihood's gradient alone, which costs much less than its Hessian."""
        p, gradient, parts = self.X.shape[1], np.zeros(len(x)), list(self.solve_condensed(x))
        phi = np.linalg.inv(sum(part.information for part in parts)) if self.restricted else None
        for part in parts:
            by_matrices = (part.squares(phi) - part.expected) / 2
            gradient[:p] += part.score
            gradient[p:][part.stacked.columns] += part.stacked.chain(by_matrices)
        return gradient

    def expected_information(self, x: Array) -> Array:
        """The expected information on the covariance parameters."""
        parts, total = list(self.solve_condensed(x)), np.zeros((len(self.structure.names),) * 2)
        if self.restricted:
            _, phi, total = self._penalty(parts)
        for part in parts:
            own, lost = part.stacked.columns, part.leverage(phi) if self.restricted else 0
            total[own, own] += part.stacked.paired(part.precision, part.expected / 2 - lost)
        return total

    def report(self, x: Array) -> Reported:
        p = self.X.shape[1]
        variance = self.structure.report(x[p:], self.scale)
        estimates = np.append(self.origin + self.scale * self.transform @ x[:p], variance.estimates)
        return Reported(estimates, block_diagonal(self.scale * self.transform, variance.jacobian))

    def starts(self) -> list[Array]:
        residuals = [(batch.codes[batch.pattern], batch.y, batch.weights) for batch in self.batches]
        zeros = np.zeros(self.X.shape[1])
        return [np.append(zeros, start) for start in self.structure.starts(residuals)]

    def fit(self) -> MarFit:
        """Maximise from the best start, and from others after a failure or in a small sample."""
        starts, subjects = self.starts(), np.count_nonzero(self.rows.counts)
        mean_weight = self.total_weight / subjects
        needed = _ENOUGH * len(self.structure.names) / int(subjects)
        seen = np.bincount(self.structure.code[self.observed])
        if (sparsest := seen[seen > 0].min()) >= _MANY_SUBJECTS:
            needed = min(needed, _ENOUGH * self.structure.width / int(sparsest), 3.0)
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
            if best is not None and tried >= needed:
                break
        if best is None:
            raise ConvergenceError(
                "The model did not converge: the likelihood rises towards a singular covariance "
                f"matrix, as it does when few subjects are observed at some visit. Its "
                f"{len(self.structure.names)} covariance parameters are too many for these data.",
                *simpler_covariance(),
            )
        inverse, _ = invert(-best.hessian, self.total_weight)
        local = bool(highest > best.value + 1e-3 * mean_weight)
        return MarFit(self.names, best.x, inverse, self.report(best.x), best.value, local)

    def _check_identified(self, x: Array) -> None:
        """Refuse covariance parameters that the observed visits cannot identify."""
        p, flat = self.X.shape[1], invert(self.expected_information(x), self.total_weight)[1]
        if flat.size:
            lost = moved_by(np.nan_to_num(self.structure.report(x[p:], 1.0).jacobian), flat)
            names = listing(np.array(self.structure.names)[lost])
            raise UnidentifiedError(
                f"The observed visits cannot identify {names}: "
                "too few visits are observed together in one subject.",
                advice("Check {}.", Option("id")),
                *simpler_covariance(),
            )
