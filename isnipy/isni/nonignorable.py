"""The full nonignorable model at a fixed γ₁ (Xie et al., eq. 16), and the path of its maxima.

With one γ₁ for every kind of missingness, a row is missing with probability
``expit(alpha + γ₁ y)``, where alpha is the log of the sum of the kinds' odds, and its kind does
not depend on y. Only the first factor has to be integrated over the missing outcomes.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.linalg import block_diag

from isnipy.arrays import Array, Mask
from isnipy.isni.transitions import Stratum, Transitions
from isnipy.models.estimates import FLAT, Reported, informed_axes
from isnipy.models.newton import Derivatives, differences, maximise
from isnipy.models.quadrature import log_expit, normalise

Gradient = tuple[float, Array]
Integral = Callable[[Array, Array], tuple[float, Array, Array]]
"""From (theta, alpha) to the weighted sum of log P(missing | observed) and its two gradients."""

FINEST_LEVEL = 3  # of the integration rules, which grow finer from level 0
_ACCURATE, _ACCEPTABLE = 1e-3, 2e-2  # shift under a finer rule, in standard errors
_IMPOSSIBLE = 1e-9  # a fitted probability that is zero in the limit
_HESSIAN_LIFE = 10  # evaluations


class OutcomeModel(Protocol):
    """What the nonignorable model needs of a model for the outcome, with parameters theta."""

    start: Array  # theta under MAR
    filled: Array  # y, with a rough prediction where it is missing
    binary: bool  # y is a share of trials, each 0 or 1

    def observed_part(self, theta: Array) -> Derivatives: ...

    def integral(self, theta: Array, alpha: Array, gamma: float, level: int) -> Integral:
        """Place the nodes for parameters near these; they then stay fixed."""

    def report(self, theta: Array) -> Reported: ...


@dataclass(frozen=True, eq=False)
class Point:
    """The maximum at one γ₁. `estimates` and `covariance` are NaN unless it `converged`."""

    gamma: float
    converged: bool
    estimates: Array
    covariance: Array
    x: Array
    hessian: Array  # of the terms in the missingness model
    level: int


def integrated_rows(transitions: Transitions) -> Mask:
    """The missing rows whose outcome enters the likelihood."""
    wanted = np.zeros(len(transitions.S), dtype=bool)
    for stratum in transitions.strata:
        wanted[stratum.rows] = stratum.category > 0
    return wanted


class _Odds:
    """One stratum's log-odds, as a move from the MAR fit in the directions that the data inform.

    Separation sends some probabilities to zero for every γ₁, so those are held there.
    """

    def __init__(self, stratum: Stratum, S: Array, weights: Array, filled: Array) -> None:
        self.rows, fit = stratum.rows, stratum.fit
        self.weights = weights[self.rows]
        self.basis = fit.transform.T @ S[self.rows][:, stratum.columns].T
        self.kinds = stratum.category == np.arange(1, len(fit.coef) + 1)[:, None]
        self.missing = stratum.category > 0
        barrier = -300.0 * (fit.probabilities.T < _IMPOSSIBLE)
        self.origin = fit.coef @ self.basis + barrier[1:] - barrier[0]
        information, axes, _ = informed_axes(fit.information, 1.0)
        self.axes = axes / np.sqrt(information)
        # Measuring y from its regression on S keeps γ₀ from having to chase γ₁.
        self.centre = (
            self.basis @ (self.weights * filled[self.rows]) @ self.basis / self.weights.sum()
        )

    def at(self, move: Array) -> tuple[Array, Array, Array]:
        """The kinds' log-odds, their shares among the missing, and alpha."""
        log_odds = self.origin + (self.axes @ move).reshape(len(self.kinds), -1) @ self.basis
        shares, alpha = normalise(log_odds.T)
        return log_odds, shares.T, alpha


class NonignorableModel:
    """The parameters x are theta, followed by each stratum's move."""

    def __init__(
        self, kind: Callable[..., OutcomeModel], model: Any, x: Array, transitions: Transitions
    ) -> None:
        """`kind` makes the outcome's part from the MAR `model` and its working parameters."""
        self.outcome = outcome = kind(model, x, integrated_rows(transitions))
        self.weights = weights = model.weights
        self.strata = [_Odds(s, transitions.S, weights, outcome.filled) for s in transitions.strata]
        self.bounds = np.cumsum([len(outcome.start), *(odds.axes.shape[1] for odds in self.strata)])
        self.seen = np.sort(np.hstack([0, *(o.rows[~o.missing] for o in self.strata)])[1:])
        self.spread = float(np.std(outcome.filled))

    def _odds(self, x: Array, gamma: float) -> tuple[Array, list[tuple[Array, Array, Array]]]:
        moves = np.split(x, self.bounds[:-1])[1:]
        parts = [odds.at(move) for odds, move in zip(self.strata, moves, strict=True)]
        alpha = np.zeros(len(self.weights))
        for odds, (_, _, own) in zip(self.strata, parts, strict=True):
            alpha[odds.rows] = own - gamma * odds.centre
        return alpha, parts

    def _missingness(self, centre: Array, gamma: float, level: int) -> Callable[[Array], Gradient]:
        """The terms of the log-likelihood beyond the MAR one, with nodes placed at `centre`."""
        size, seen = self.bounds[0], self.seen
        integral = self.outcome.integral(centre[:size], self._odds(centre, gamma)[0], gamma, level)
        y, weights = self.outcome.filled[seen], self.weights[seen]
        atoms = (
            [(1.0, weights * y), (0.0, weights * (1 - y))]
            if self.outcome.binary
            else [(y, weights)]
        )

        def evaluate(x: Array) -> Gradient:
            alpha, parts = self._odds(x, gamma)
            value, by_theta, by_alpha = integral(x[:size], alpha)
            for level_of_y, frequency in atoms:
                log_seen, missed = log_expit(-alpha[seen] - gamma * level_of_y)
                value += frequency @ log_seen
                by_alpha[seen] -= frequency * missed
            gradients = [by_theta]
            for odds, (log_odds, shares, own) in zip(self.strata, parts, strict=True):
                value += odds.weights @ ((log_odds - own) * odds.kinds).sum(axis=0)
                by_odds = (by_alpha[odds.rows] - odds.weights * odds.missing) * shares
                gradients.append(
                    ((by_odds + odds.weights * odds.kinds) @ odds.basis.T).ravel() @ odds.axes
                )
            return value, np.concatenate(gradients)

        return evaluate

    def _with_outcome(self, x: Array, value: float, gradient: Array, hessian: Array) -> Derivatives:
        size = self.bounds[0]
        own_value, own_gradient, own_hessian = self.outcome.observed_part(x[:size])
        rest = np.zeros(len(x) - size)
        total = hessian + block_diag(own_hessian, np.diag(rest))
        return value + own_value, gradient + np.append(own_gradient, rest), total

    def _solve(self, gamma: float, start: Array, hessian: Array | None, level: int) -> Point:
        """Maximise under one rule, and move to a finer one while that would change the answer."""
        missingness, age = self._missingness(start, gamma, level), 0

        def curvature(x: Array, gradient: Array) -> Array:
            estimate = differences(lambda x: missingness(x)[1], x, gradient)
            return (estimate + estimate.T) / 2

        def objective(x: Array) -> Derivatives:  # a differenced Hessian serves for several steps
            nonlocal hessian, age
            value, gradient = missingness(x)
            age += 1
            if (hessian is None or age > _HESSIAN_LIFE) and np.isfinite(gradient).all():
                hessian, age = curvature(x, gradient), 0
            return self._with_outcome(
                x, value, gradient, np.nan * x if hessian is None else hessian
            )

        tolerance = 1e-13 * max(self.weights.mean(), self.weights.sum() / 1e3)
        optimum = maximise(objective, start, tolerance=tolerance, longest_step=1, iterations=100)
        if not optimum.converged:
            return self._failure(gamma)
        x, size = optimum.x, self.bounds[0]
        hessian = curvature(x, missingness(x)[1])
        finer = self._missingness(x, gamma, level + 1)(x)
        _, gradient, total = self._with_outcome(x, *finer, hessian)
        information, axes = np.linalg.eigh(-total)
        informed = np.abs(information) > FLAT * self.weights.sum()
        inverse = (axes[:, informed] / information[informed]) @ axes[:, informed].T
        reported = self.outcome.report(x[:size])
        covariance = reported.propagate(inverse[:size, :size])
        shift = (
            reported.jacobian @ (inverse @ gradient)[:size] / np.sqrt(np.abs(np.diag(covariance)))
        )
        error = np.abs(shift[np.isfinite(shift)]).max(initial=0) / np.sqrt(self.weights.mean())
        if error > _ACCURATE and level + 1 < FINEST_LEVEL:
            return self._solve(gamma, x, hessian, level + 1)
        if (
            error > _ACCEPTABLE
            or information[informed].min() < 0
            or not np.isfinite(gradient).all()
        ):
            return self._failure(gamma)
        return Point(gamma, True, reported.estimates, covariance, x, hessian, level)

    def _failure(self, gamma: float) -> Point:
        unknown = np.nan * self.outcome.report(self.outcome.start).estimates
        return Point(gamma, False, unknown, np.outer(unknown, unknown), unknown, unknown, 0)

    def _attempt(self, gamma: float, start: Array, hessian: Array | None, level: int) -> Point:
        try:
            with np.errstate(all="ignore"):
                return self._solve(gamma, start, hessian, level)
        except np.linalg.LinAlgError:
            return self._failure(gamma)

    def origin(self) -> Point:
        """The MAR fit, as a point of the path."""
        start = np.append(self.outcome.start, np.zeros(self.bounds[-1] - self.bounds[0]))
        return self._attempt(0.0, start, None, 0)

    def follow(self, gammas: Iterable[float], known: Point) -> list[Point]:
        """The maxima at `gammas` in turn, each reached from the last by steps of moderate size."""
        before, points, stuck = known, [], not known.converged
        for target in gammas:
            caution = 1.0
            while known.gamma != target and not stuck:
                reach = caution * max(0.51 / self.spread, 0.4 * abs(known.gamma))
                gap = target - known.gamma
                gamma = target if abs(gap) <= reach else known.gamma + np.sign(gap) * reach
                travelled = known.gamma - before.gamma
                onward = min((gamma - known.gamma) / travelled, 2.0) if travelled else 0.0
                start = known.x + onward * (known.x - before.x)
                point = self._attempt(gamma, start, known.hessian, known.level)
                if point.converged:
                    before, known = known, point
                else:
                    before, caution = known, caution * abs(gamma - known.gamma) / reach / 2
                    stuck = caution < 0.1
            points.append(known if known.gamma == target else self._failure(target))
        return points
