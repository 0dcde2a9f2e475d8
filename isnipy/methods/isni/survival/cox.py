"""Cox's partial likelihood, as observed and with the open records completed.

Subjects are i and steps j. An open subject has the hazard ``a_i h_j`` and the exposure R[i, j]. At
the coefficients in hand, w is the relative risk, g the completed baseline hazard, and z[i, j] the
subject's predictors less their mean in the completed risk set.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from isnipy.arrays import Array, Indices, Mask, blocks, independent_columns, triangular_factor
from isnipy.design.survival import Survival
from isnipy.errors import InputError
from isnipy.methods.isni.survival.exposure import Cover, Interpolated, Stored, exposure
from isnipy.methods.isni.survival.risk_sets import Steps, scatter
from isnipy.models.basis import whitening
from isnipy.models.newton import Derivatives


def _centred(X: Array, stratum: Indices, used: Mask) -> tuple[Array, Mask]:
    """X less each stratum's mean over the `used` subjects, and the columns that vary among them.

    In a column that does not, their rounding errors are replaced by zero.
    """
    members = scatter(stratum[:, None], used.astype(float), stratum.max() + 1)
    means = members @ X / np.maximum(members.sum(axis=1), 1)[:, None]
    centred = X - means[stratum]
    varies = np.abs(np.asfortranarray(centred[used])).max(axis=0) > 1e-10 * np.abs(means).max(
        axis=0
    )
    centred[np.ix_(used, ~varies)] = 0
    return centred, varies


def _check_estimable(design: Survival, varies: Mask) -> None:
    """Refuse a term that the strata determine, or that is constant among the subjects at risk.

    One level of a factor may have nobody at risk, as a small site may. That is no error.
    """
    X, everyone = design.X, np.ones(len(design.time), dtype=bool)
    estimable = independent_columns(_centred(X.values, design.stratum, everyone)[0])
    varying_terms = {term for term, own in zip(X.uses, varies, strict=True) if own}
    estimable &= [term in varying_terms for term in X.uses]
    if not estimable.all():
        where = " within each stratum" if design.stratum.any() else ""
        raise InputError(
            f"The term {X.names[estimable.argmin()]} cannot be estimated: among the subjects at "
            f"risk it is constant{where}, or a combination of the terms before it.",
            "Leave it out.",
        )


def _working_predictors(design: Survival, at_risk: Mask) -> tuple[Array, Array, Mask]:
    """X centred and whitened among the subjects at risk, and the matrix that whitens it.

    The mask marks the subjects of any level in which nobody is at risk at an event. Such a level
    gets a working column of zeros, on which the likelihood then has no information.
    """
    centred, varies = _centred(design.X.values, design.stratum, at_risk)
    rows = np.asfortranarray(centred[at_risk])
    if independent_columns(rows).all():
        transform = whitening(rows)
        return centred @ transform, transform, np.zeros(len(centred), dtype=bool)
    _check_estimable(design, varies)
    informed, units = whitening(rows), design.X.values.std(axis=0)
    uninformed = linalg.null_space(triangular_factor(rows / units), rcond=1e-9) / units[:, None]
    X = np.pad(centred @ informed, ((0, 0), (0, uninformed.shape[1])))
    in_empty_level = (np.abs(centred @ uninformed) > 1e-6).any(axis=1)
    return X, np.hstack([informed, uninformed]), in_empty_level


def _with_ones(weights: Array, X: Array) -> Array:
    """``weights`` times [1, X]."""
    columns = np.empty((len(X), X.shape[1] + 1))
    columns[:, 0] = weights
    np.multiply(weights[:, None], X, out=columns[:, 1:])
    return columns


class Cox:
    """The `completion.Model` of a Cox regression. Those open after their last step add nothing."""

    def __init__(self, design: Survival, efron: bool) -> None:
        self.steps = steps = Steps(design.time, design.event, design.stratum, efron)
        self.X, self.transform, in_empty_level = _working_predictors(design, steps.at_risk)
        self.names, self.start = design.X.names, np.zeros(len(design.X.names))
        self.events, self.event_sum = int(design.event.sum()), design.event @ self.X
        rows = np.flatnonzero(design.open & ~in_empty_level)  # such a level's hazard is zero
        rows = rows[np.argsort(steps.passed[rows])]
        stop = steps.until(design.stratum[rows], design.end[rows])
        covers = stop > steps.passed[rows]
        self.open, self._stop = rows[covers], stop[covers]
        self._stratum = design.stratum[self.open]
        idle = ~steps.at_risk
        idle[self.open] = False
        self.X[idle] = 0  # in no risk set, and so free to be extreme

    def risk_sets(self, x: Array, R: Stored | Interpolated | None = None) -> tuple[Array, ...]:
        """w; and each step's sum of w and weighted mean of X, with any exposure `R` added."""
        w = np.exp(self.X @ x)
        columns = _with_ones(w, self.X)
        sums = self.steps.over_subjects(columns)
        if R is not None:
            sums += R.over_subjects(columns[self.open])
        return w, sums[:, 0], sums[:, 1:] / sums[:, :1]

    def information(self, events: Array, expected: Array, mean: Array) -> Array:
        """From the steps' `events` and `mean`, and the subjects' `expected` events."""
        squares = (
            (self.X[rows].T * expected[rows]) @ self.X[rows] for rows in blocks(*self.X.shape)
        )
        return sum(squares) - (mean.T * events) @ mean

    def partial(
        self, x: Array, event_sum: Array, events: Array, expected: Array, size: Array, mean: Array
    ) -> Derivatives:
        hessian = -self.information(events, expected, mean)
        return event_sum @ x - events @ np.log(size), event_sum - events @ mean, hessian

    def derivatives(self, x: Array) -> Derivatives:
        (w, size, mean), events = self.risk_sets(x), self.steps.events
        expected = w * self.steps.over_steps(events / size)
        return self.partial(x, self.event_sum, events, expected, size, mean)

    def baseline(self, mar: Array) -> tuple[Array, Cover, Array]:
        """Under MAR: the open subjects' relative risks, their steps, and the steps' means of X."""
        (w, size, mean), steps = self.risk_sets(mar), self.steps
        hazard = steps.events / size
        cover = Cover(
            steps.passed[self.open], self._stop, hazard, steps.before(hazard), steps.inside
        )
        return w[self.open], cover, mean

    def complete(self, mar: Array, gamma: Array) -> "CompletedCox":
        return CompletedCox(self, mar, gamma)

    def tangent(self, mar: Array, members: Array) -> tuple[Array, Array]:
        """At γ = 0 the completed baseline hazard is that of MAR, so one product with R serves."""
        (w, cover, mean), X, events = self.baseline(mar), self.X[self.open], self.steps.events
        hazard, failing = cover.hazard[:, None], cover.failing(w)
        columns = w[:, None] * np.hstack([members, X])
        added = hazard * exposure(cover, w, once=True).over_subjects(columns)
        by_level, weighted = np.hsplit(added, [members.shape[1]])
        completed = events + by_level.sum(axis=1)
        mean = (events[:, None] * mean + weighted) / completed[:, None]
        expected = np.exp(self.X @ mar) * self.steps.over_steps(cover.hazard)
        expected[self.open] += failing
        pull = (X.T * failing) @ members - mean.T @ by_level
        return self.information(completed, expected, mean), pull

    def hazards(self, mar: Array, subjects: slice, times: Array) -> Array:
        w, cover, _ = self.baseline(mar)
        first, stop = cover.first[subjects, None], cover.stop[subjects, None]
        strata, own = np.unique(self._stratum[subjects], return_inverse=True)
        last = np.minimum(self.steps.until(strata[:, None], times)[own], stop) - 1
        passed = (cover.earlier + cover.hazard)[last] - cover.earlier[first]
        return w[subjects, None] * np.where(last >= first, passed, 0.0)


@dataclass(frozen=True, eq=False)
class _RiskSums:
    """Sums of R z, or with `tilde` of R̃ z."""

    R: Stored | Interpolated
    X: Array
    mean: Array

    def by_subject(self, per_step: Array, tilde: bool = False) -> Array:
        sums = self.R.over_steps(_with_ones(per_step, self.mean), tilde)
        return self.X * sums[:, :1] - sums[:, 1:]

    def by_step(self, per_subject: Array, tilde: bool = False) -> Array:
        sums = self.R.over_subjects(_with_ones(per_subject, self.X), tilde)
        return sums[:, 1:] - self.mean * sums[:, :1]


class CompletedCox:
    """The `completion.Completed` records of a Cox model."""

    def __init__(self, model: Cox, mar: Array, gamma: Array) -> None:
        w, self._cover, self._mar_mean = model.baseline(mar)
        self._model, self._X, self._a = model, model.X[model.open], np.exp(gamma) * w
        self._R = exposure(self._cover, self._a)
        added = self._cover.hazard * self._R.over_subjects(self._a[:, None])[:, 0]
        self._events = model.steps.events + added
        self._event_sum = model.event_sum + self._cover.failing(self._a) @ self._X
        self._last: tuple[Array, tuple[Array, ...]] | None = None

    def _risk_sets(self, x: Array) -> tuple[Array, ...]:
        if self._last is None or not np.array_equal(self._last[0], x):
            self._last = x, self._model.risk_sets(x, self._R)
        return self._last[1]

    def derivatives(self, x: Array) -> Derivatives:
        model, (w, size, mean) = self._model, self._risk_sets(x)
        g = self._events / size
        exposed = model.steps.over_steps(g)
        exposed[model.open] += self._R.over_steps(g[:, None])[:, 0]
        return model.partial(x, self._event_sum, self._events, w * exposed, size, mean)

    def uncertainty(self, x: Array, covariance: Array) -> Array:
        """A record's score has the drift ``mu[i, j] = (a_i h_j - w_i g_j) z[i, j]`` in a step.

        `u` is its mean. `b` is its covariance with the derivative of the record's log-probability
        by log h_j, which is needed summed by subject and by step.
        """
        steps, cover, X, a = self._model.steps, self._cover, self._X, self._a
        w, size, mean = self._risk_sets(x)
        w, g, h, sums = (
            w[self._model.open],
            self._events / size,
            cover.hazard,
            _RiskSums(self._R, X, mean),
        )
        A, W, first = a[:, None], w[:, None], cover.first

        def drift_by_subject(per_step: Array, tilde: bool = False) -> Array:
            return A * sums.by_subject(h * per_step, tilde) - W * sums.by_subject(
                g * per_step, tilde
            )

        def drift_by_step(per_subject: Array, tilde: bool = False) -> Array:
            gained, lost = (sums.by_step(risk * per_subject, tilde) for risk in (a, w))
            return h[:, None] * gained - g[:, None] * lost

        events_by_subject, events_by_step = A * sums.by_subject(h), h[:, None] * sums.by_step(a)
        u = events_by_subject - W * sums.by_subject(g)

        # P pairs the drift with the compensator that has built up since the censoring.
        G, K = steps.before(g), steps.before(g[:, None] * mean)
        built = drift_by_subject(G) + drift_by_subject(g, True) - u * G[first, None]
        P = (W * built).T @ X + (W * u).T @ K[first]
        P -= drift_by_step(w).T @ K + drift_by_step(w, True).T @ (g[:, None] * mean)
        M = events_by_subject.T @ X - events_by_step.T @ mean - P - P.T - u.T @ u

        H = cover.earlier
        later = drift_by_subject(H) + drift_by_subject(h, True) - u * H[first, None]
        b_subject = events_by_subject - A * later
        entering = scatter(first[:, None], a, steps.size) @ u
        later = steps.accumulate(entering - drift_by_step(a)) + drift_by_step(a, True)
        b_step = events_by_step - h[:, None] * later
        B = b_subject.T @ X - b_step.T @ self._mar_mean
        return M + B @ covariance @ B.T + (b_step.T / steps.events) @ b_step
