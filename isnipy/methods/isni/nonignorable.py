"""The full nonignorable model at fixed γ₁ (Xie et al., eq. 16), and the path of its maxima.

Each group of subjects has a γ₁ of its own, for every kind of missingness. A row is then missing
with probability ``expit(alpha + γ₁ y)``, where alpha is the log of the sum of the kinds' odds, and
its kind does not depend on y. Only the first factor has to be integrated over the missing outcomes.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.linalg import lapack

from isnipy.arrays import Array, Indices
from isnipy.methods.isni.fit_interface import Solution
from isnipy.methods.isni.transitions import FittedStratum, Transitions
from isnipy.models.bfgs import InverseHessians
from isnipy.models.estimates import FLAT, Reported, informed_axes
from isnipy.models.multinomial import category_covariance, stack_information
from isnipy.models.newton import Derivatives, maximise
from isnipy.models.quadrature import log_expit, normalise

FINEST_LEVEL = 3  # the integration rules grow finer from level 0 to this
# Two limits on how far the next finer rule moves an estimate, in standard errors. Above the first,
# the finer rule is used. Above the second, at the finest level, the fit counts as failed.
_ACCURATE, _ACCEPTABLE = 1e-3, 2e-2
_IMPOSSIBLE = 1e-9  # a smaller fitted probability is taken as zero, from separation
_SHORT = 0.2  # a step this short, in standardised units, is taken without a line search
_NEAR = 6e-5  # the search stops this near the maximum; a last Newton step squares that distance
_APPROACH_STEPS = 6  # the most that are taken without a Hessian, if that is costly; else one
_CONTRACTION = 0.3  # the share of the distance to the maximum that such a step is expected to leave
_RESTART = 0.25  # under separation, each search starts at this share of the MAR fit's large values
_STEP = 1e-6  # for finite differences, in standardised units


@dataclass(frozen=True, eq=False)
class Odds:
    """The log-odds that each row is missing, ``alpha + gamma * y``.

    The missingness model has `size` parameters. `jacobian` gives the derivatives of some rows'
    alpha by them, and is None where no Hessian is wanted.
    """

    alpha: Array
    gamma: Array
    size: int
    jacobian: Callable[[Indices], Array] | None = None

    def no_curvature(self, others: int) -> Array:
        return np.zeros((others + self.size,) * 2)


Integral = Callable[[Array, Odds], tuple[float, Array, Array, Array]]
"""A function of theta and the odds, which integrates over the missing outcomes.

It returns the weighted sum of log P(missing | observed), its gradients by theta and by alpha, and
its Hessian by all parameters, computed as if alpha were linear in them.
"""


class OutcomeModel(Protocol):
    """What the nonignorable model needs of a model for the outcome, with parameters theta."""

    start: Array  # theta under MAR
    filled: Array  # y, with a rough prediction where it is missing
    binary: bool  # y is a share of trials, each 0 or 1
    discrete: bool  # y is binary or a count, so that a group may have no events
    costly_hessian: bool  # it takes as long as several gradients

    def observed_part(self, theta: Array) -> Derivatives: ...

    def observed_gradient(self, theta: Array) -> Array: ...

    def integral(self, theta: Array, odds: Odds, level: int) -> Integral:
        """The integral, with quadrature nodes that suit parameters near these and stay fixed."""

    def report(self, theta: Array) -> Reported: ...


@dataclass(frozen=True, eq=False)
class Point(Solution):
    """The maximum `x` of the likelihood at one `gamma`.

    `tangent` is the derivative of x by each group's γ₁, `inverse` the inverse of the information on
    x, and `level` the fineness of the integration rule that was needed. The tangent serves only for
    starting values, so a group whose γ₁ is zero keeps that of the previous point.
    """

    x: Array
    tangent: Array
    inverse: Array
    level: int


class _StratumLogOdds:
    """The log-odds of missingness in one stratum, parameterised by their move from the MAR fit.

    They move only in directions on which the data have information. A probability that separation
    sends to zero under MAR is zero for every γ₁, and is held there.
    """

    def __init__(self, stratum: FittedStratum, S: Array, weights: Array, filled: Array) -> None:
        """`filled` has a column for each group, with y in that group's rows."""
        self.rows, fit = stratum.rows, stratum.fit
        self.weights = weights[self.rows]
        self.basis = fit.transform.T @ S[self.rows][:, stratum.columns].T
        self.kinds = stratum.category == np.arange(1, len(fit.coef) + 1)[:, None]
        self.missing = stratum.category > 0
        barrier = -300.0 * (fit.probabilities.T < _IMPOSSIBLE)
        self.origin = fit.coef @ self.basis + barrier[1:] - barrier[0]
        information, axes, _ = informed_axes(fit.information, 1.0)
        self.axes = axes / np.sqrt(information)
        # With y centred at its regression on S, the other coefficients change little as γ₁ does.
        slopes = self.basis * self.weights @ filled[self.rows] / self.weights.sum()
        self.centre = slopes.T @ self.basis

    def at(self, move: Array) -> tuple[Array, Array, Array]:
        """The log-odds of each kind of missingness, each kind's share of the missing, and alpha."""
        log_odds = self.origin + (self.axes @ move).reshape(len(self.kinds), -1) @ self.basis
        if len(log_odds) == 1:
            return log_odds, np.ones_like(log_odds), log_odds[0]
        shares, alpha = normalise(log_odds.T)
        return log_odds, shares.T, alpha

    def jacobian(self, shares: Array) -> Array:
        """The derivatives of alpha by the move, in the missing rows."""
        both = shares[:, None, self.missing] * self.basis[:, self.missing]
        return both.reshape(len(self.axes), self.missing.sum()).T @ self.axes


class NonignorableModel:
    """The joint likelihood of the outcomes and their missingness, maximised at fixed γ₁.

    Its parameters x are the outcome model's theta, then each stratum's move from its MAR fit.
    """

    def __init__(
        self,
        kind: Callable[..., OutcomeModel],
        model: Any,
        x: Array,
        transitions: Transitions,
        group: Indices,
    ) -> None:
        """`kind` makes the outcome's part from the MAR `model` and its working parameters."""
        self.outcome = outcome = kind(model, x, transitions.informative)
        self.weights, self.group = model.weights, group
        filled = outcome.filled[:, None] * (group[:, None] == np.arange(group.max() + 1))
        self.strata = [
            _StratumLogOdds(s, transitions.S, self.weights, filled) for s in transitions.strata
        ]
        self.bounds = np.cumsum([len(outcome.start), *(s.axes.shape[1] for s in self.strata)])
        self.seen = np.hstack([0, *(s.rows[~s.missing] for s in self.strata)])[1:]
        self.place = np.zeros(len(group), dtype=np.intp)  # each missing row's rank among them
        missing = np.hstack([0, *(s.rows[s.missing] for s in self.strata)])[1:]
        self.place[missing] = np.arange(len(missing))
        self.spread = float(np.std(outcome.filled))
        self.separated = np.zeros((len(outcome.start), 0))  # directions of theta, as columns
        if outcome.discrete:
            information = -outcome.observed_part(outcome.start)[2]
            self.separated = informed_axes(information, model.total_weight)[2]

    def _odds(self, x: Array, gamma: Array, curved: bool) -> tuple[Odds, list[Any]]:
        moves = np.split(x, self.bounds[:-1])[1:]
        parts = [stratum.at(move) for stratum, move in zip(self.strata, moves, strict=True)]
        alpha, size = np.zeros(len(self.weights)), self.bounds[-1] - self.bounds[0]
        jacobian = np.zeros((self.place.max() + 1 if curved else 0, size))
        for stratum, (_, shares, own), start in zip(self.strata, parts, self.bounds, strict=False):
            alpha[stratum.rows] = own - gamma @ stratum.centre
            if curved:
                first, rows = start - self.bounds[0], self.place[stratum.rows[stratum.missing]]
                jacobian[rows, first : first + stratum.axes.shape[1]] = stratum.jacobian(shares)
        if not curved:
            return Odds(alpha, gamma[self.group], size), parts
        return Odds(alpha, gamma[self.group], size, lambda rows: jacobian[self.place[rows]]), parts

    def _integral(self, x: Array, gamma: Array, level: int) -> Integral:
        return self.outcome.integral(x[: self.bounds[0]], self._odds(x, gamma, False)[0], level)

    def _missingness(self, integral: Integral, x: Array, gamma: Array, curved: bool) -> Derivatives:
        """The missingness part of the log-likelihood, its gradient and, if `curved`, Hessian."""
        (odds, parts), seen = self._odds(x, gamma, curved), self.seen
        value, by_theta, by_alpha, hessian = integral(x[: self.bounds[0]], odds)
        y, weights, curvature = (
            self.outcome.filled[seen],
            self.weights[seen],
            np.zeros(len(by_alpha)),
        )
        outcomes: list[tuple[Any, Array]] = [(y, weights)]
        if self.outcome.binary:  # a proportion stands for its successes and its failures
            outcomes = [(1, weights * y), (0, weights * (1 - y))]
        for outcome, frequency in outcomes:
            log_seen, missed = log_expit(-odds.alpha[seen] - odds.gamma[seen] * outcome)
            value += frequency @ log_seen
            by_alpha[seen] -= frequency * missed
            curvature[seen] -= frequency * missed * (1 - missed)
        gradients = [by_theta]
        for index, (s, (log_odds, shares, own)) in enumerate(zip(self.strata, parts, strict=True)):
            value += s.weights @ ((log_odds - own) * s.kinds).sum(axis=0)
            by_own = by_alpha[s.rows] - s.weights * s.missing
            gradients.append(((by_own * shares + s.weights * s.kinds) @ s.basis.T).ravel() @ s.axes)
            if curved:
                by_odds = (
                    by_own * category_covariance(shares)
                    + curvature[s.rows] * shares[:, None] * shares
                )
                block = slice(*self.bounds[index : index + 2])
                hessian[block, block] += s.axes.T @ stack_information(s.basis, by_odds) @ s.axes
        return value, np.concatenate(gradients), hessian

    def _approach(self, integral: Integral, x: Array, gamma: Array, guess: Array) -> Array:
        """Move towards the maximum by BFGS, from a `guess` at the inverse information.

        These steps need no Hessian, and after them one Hessian is usually enough.
        """
        inverse, size, last = InverseHessians(guess), self.bounds[0], None
        for _ in range(_APPROACH_STEPS if self.outcome.costly_hessian else 1):
            gradient = self._missingness(integral, x, gamma, False)[1]
            gradient[:size] += self.outcome.observed_gradient(x[:size])
            if last is not None:
                inverse.update((x - last[0])[None], (last[1] - gradient)[None])
            step = inverse.times(gradient[None])[0]
            if not np.abs(step).max() < _SHORT:
                break
            last, x = (x, gradient), x + step
            if _CONTRACTION**2 * (gradient @ step) < _NEAR**2 * self.weights.sum():
                break
        return x

    def _solve(self, gamma: Array, start: Array, level: int, guess: Array | None) -> Point:
        """Maximise with one integration rule, and again with a finer one if that would matter."""
        integral, size = self._integral(start, gamma, level), self.bounds[0]
        last: list[Array] = []

        def objective(x: Array) -> Derivatives:
            value, extra, hessian = self._missingness(integral, x, gamma, True)
            own_value, own_gradient, own_hessian = self.outcome.observed_part(x[:size])
            hessian[:size, :size] += own_hessian
            last[:] = x, extra, extra + np.append(own_gradient, np.zeros(len(x) - size))
            return value + own_value, last[2], hessian

        if guess is not None:
            start = self._approach(integral, start, gamma, guess)
        tolerance = _NEAR**2 * self.weights.sum()
        optimum = maximise(objective, start, tolerance=tolerance, longest_step=1, iterations=100)
        if not optimum.converged:
            return self._failure(gamma)
        x, extra, gradient = last
        inverse, is_maximum = _invert(-optimum.hessian, FLAT * self.weights.sum())

        def move(integral: Integral, gamma: Array) -> Array:
            """How far the maximum would move with another integration rule, or another γ₁."""
            return inverse @ (self._missingness(integral, x, gamma, False)[1] - extra)

        reported = self.outcome.report((x + inverse @ gradient)[:size])
        covariance = reported.propagate(inverse[:size, :size])
        finer = move(self._integral(x, gamma, level + 1), gamma)
        shift = reported.jacobian @ finer[:size] / np.sqrt(np.abs(np.diag(covariance)))
        error = np.abs(shift[np.isfinite(shift)]).max(initial=0) / np.sqrt(self.weights.mean())
        if error > _ACCURATE and level + 1 < FINEST_LEVEL:
            return self._solve(gamma, x + finer, level + 1, None)
        if error > _ACCEPTABLE or not is_maximum or not np.isfinite(finer).all():
            return self._failure(gamma)
        step = _STEP / self.spread
        tangent = np.zeros((len(gamma), len(x)))
        for group in np.flatnonzero(gamma) if gamma.any() else range(len(gamma)):
            tangent[group] = move(integral, gamma + step * np.eye(len(gamma))[group]) / step
        x = x + inverse @ gradient
        return Point(gamma, True, reported.estimates, covariance, x, tangent, inverse, level)

    def _failure(self, gamma: Array) -> Point:
        unknown = np.nan * self.outcome.report(self.outcome.start).estimates
        return Point(
            gamma, False, unknown, np.outer(unknown, unknown), unknown, unknown, unknown, 0
        )

    def _attempt(self, gamma: Array, level: int, start: Array, guess: Array | None = None) -> Point:
        if self.separated.size and gamma.any():
            start, guess = self._away_from_the_limit(start), None
        try:
            with np.errstate(all="ignore"):
                return self._solve(gamma, start, level, guess)
        except np.linalg.LinAlgError:
            return self._failure(gamma)

    def _away_from_the_limit(self, start: Array) -> Array:
        """A start at which a group with no observed events has a small, but not vanishing, risk.

        Away from MAR the likelihood may be highest if some of the group's missing outcomes are
        events. At a risk of zero the gradient is zero too, so Newton's method would never find out.
        """
        theta, others = np.split(start, self.bounds[:1])
        move = self.separated @ (self.separated.T @ (_RESTART * self.outcome.start - theta))
        return np.append(theta + move, others)

    def origin(self) -> Point:
        """The MAR fit, as a point of the path."""
        start = np.append(self.outcome.start, np.zeros(self.bounds[-1] - self.bounds[0]))
        return self._attempt(np.zeros(self.group.max() + 1), 0, start)

    def follow(self, targets: Iterable[Array], known: Point) -> list[Point]:
        """The maxima at `targets`, which lie on one line, each reached from the one before.

        A long way is taken in several steps. A step is halved if its fit fails, and after a few
        halvings this target and all later ones count as failed.
        """
        before, points, stuck = known, [], not known.converged
        for target in targets:
            shrinkage = 1.0
            while (gap := np.abs(target - known.gamma).max()) and not stuck:
                longest = shrinkage * max(0.51 / self.spread, 0.4 * np.abs(known.gamma).max())
                gamma = target
                if gap > longest:
                    gamma = known.gamma + (target - known.gamma) * longest / gap
                point = self._attempt(gamma, known.level, *_predict(before, known, gamma))
                if point.converged:
                    tangent = np.where(gamma[:, None] == 0, known.tangent, point.tangent)
                    before, known = known, replace(point, tangent=tangent)
                else:
                    before, shrinkage = known, shrinkage * min(gap / longest, 1) / 2
                    stuck = shrinkage < 0.1
            points.append(self._failure(target) if gap else known)
        return points


def _invert(information: Array, flat: float) -> tuple[Array, bool]:
    """The inverse in the directions that are not `flat`, and whether all those curve downwards."""
    if not lapack.dpotrf(information - flat * np.eye(len(information)), lower=True)[1]:
        root = lapack.dtrtri(np.linalg.cholesky(information), lower=True)[0]  # no direction is flat
        return root.T @ root, True
    curvature, axes = np.linalg.eigh(information)
    informed = np.abs(curvature) > flat
    inverse = (axes[:, informed] / curvature[informed]) @ axes[:, informed].T
    return inverse, bool(curvature[informed].min() > 0)


def _predict(before: Point, known: Point, gamma: Array) -> tuple[Array, Array]:
    """Starting values of x and of the inverse information at `gamma`.

    x is extrapolated by the cubic through the last two points and their derivatives. If the new
    step is much longer than the last, it is extrapolated linearly.
    """
    step, back = gamma - known.gamma, known.gamma - before.gamma
    start = known.x + step @ known.tangent
    t = np.abs(step).max() / np.abs(back).max() if back.any() else np.inf
    if t > 2:
        return start, known.inverse
    value_error = before.x - known.x + back @ known.tangent
    slope_error = back @ (before.tangent - known.tangent)
    cubic = start + (3 * value_error + slope_error) * t**2 + (2 * value_error + slope_error) * t**3
    return cubic, known.inverse + t * (known.inverse - before.inverse)
