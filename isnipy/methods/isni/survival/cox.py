"""Cox's partial likelihood, of the data as observed and with the censored records completed.

Subjects are indexed by i, and the jumps of the baseline hazard by j. Under MAR jump j has the size
h_j. After an informative censoring, subject i has the hazard ``a_i h_j``, where a_i is e^γ times
its MAR relative risk, and is at risk for the expected share R[i, j] of the jump (see `exposure`).

At the current coefficients, w is the relative risk, g the baseline hazard of the completed data,
and z[i, j] the subject's predictors less their mean in the completed risk set.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from isnipy.arrays import Array, Indices, Mask, blocks, independent_columns, triangular_factor
from isnipy.design.survival import Survival
from isnipy.errors import InputError
from isnipy.methods.isni.survival.exposure import AddedFollowUp, Interpolated, Stored, exposure
from isnipy.methods.isni.survival.risk_sets import HazardJumps, scatter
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
    """The matrix [1, X], with each row multiplied by its weight."""
    columns = np.empty((len(X), X.shape[1] + 1))
    columns[:, 0] = weights
    np.multiply(weights[:, None], X, out=columns[:, 1:])
    return columns


class Cox:
    """The `completion.Model` of a Cox regression.

    A censored subject is completed only if its stratum has an event between its censoring and its
    end of follow-up, since the baseline hazard is zero everywhere else.
    """

    def __init__(self, design: Survival, efron: bool) -> None:
        self.jumps = jumps = HazardJumps(design.time, design.event, design.stratum, efron)
        self.X, self.transform, in_empty_level = _working_predictors(design, jumps.at_risk)
        self.names, self.start = design.X.names, np.zeros(len(design.X.names))
        self.events, self.event_sum = int(design.event.sum()), design.event @ self.X
        rows = np.flatnonzero(design.open & ~in_empty_level)  # such a level's hazard is zero
        rows = rows[np.argsort(jumps.passed[rows])]
        stop = jumps.until(design.stratum[rows], design.end[rows])
        covers = stop > jumps.passed[rows]
        self.to_complete, self._stop = rows[covers], stop[covers]
        self._stratum = design.stratum[self.to_complete]
        never_at_risk = ~jumps.at_risk
        never_at_risk[self.to_complete] = False
        self.X[never_at_risk] = 0  # their predictors play no part, and could overflow exp()
        self._baseline: tuple[Array, tuple[Array, AddedFollowUp, Array]] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_baseline": None}

    def risk_sets(self, x: Array, R: Stored | Interpolated | None = None) -> tuple[Array, ...]:
        """The relative risks w, their sum in each risk set, and each risk set's weighted mean of X.

        With `R`, the risk sets include the expected exposure after the informative censorings.
        """
        w = np.exp(self.X @ x)
        columns = _with_ones(w, self.X)
        sums = self.jumps.over_subjects(columns)
        if R is not None:
            sums += R.over_subjects(columns[self.to_complete])
        return w, sums[:, 0], sums[:, 1:] / sums[:, :1]

    def information(self, events: Array, expected: Array, mean: Array) -> Array:
        """The information, from each jump's `events` and `mean` of X.

        `expected` is each subject's expected number of events.
        """
        squares = (
            (self.X[rows].T * expected[rows]) @ self.X[rows] for rows in blocks(*self.X.shape)
        )
        return sum(squares) - (mean.T * events) @ mean

    def partial(
        self, x: Array, event_sum: Array, events: Array, expected: Array, size: Array, mean: Array
    ) -> Derivatives:
        """The log partial likelihood and its derivatives, from the sums over the risk sets."""
        hessian = -self.information(events, expected, mean)
        return event_sum @ x - events @ np.log(size), event_sum - events @ mean, hessian

    def derivatives(self, x: Array) -> Derivatives:
        (w, size, mean), events = self.risk_sets(x), self.jumps.events
        expected = w * self.jumps.over_jumps(events / size)
        return self.partial(x, self.event_sum, events, expected, size, mean)

    def baseline(self, mar: Array) -> tuple[Array, AddedFollowUp, Array]:
        """What the completion needs of the MAR fit.

        That is the relative risks of the subjects to complete, the follow-up that they are given,
        and each risk set's mean of X. It is kept, as every point of a curve or a map needs it.
        """
        if self._baseline is None or not np.array_equal(self._baseline[0], mar):
            self._baseline = mar.copy(), self._find_baseline(mar)
        return self._baseline[1]

    def _find_baseline(self, mar: Array) -> tuple[Array, AddedFollowUp, Array]:
        (w, size, mean), jumps = self.risk_sets(mar), self.jumps
        hazard = jumps.events / size
        follow_up = AddedFollowUp(
            jumps.passed[self.to_complete], self._stop, hazard, jumps.before(hazard), jumps.inside
        )
        return w[self.to_complete], follow_up, mean

    def complete(self, mar: Array, gamma: Array) -> "CompletedCox":
        return CompletedCox(self, mar, gamma)

    def linearise(self, mar: Array, members: Array) -> tuple[Array, Array]:
        # At γ = 0 the completed baseline hazard is that of MAR, so one product with R is enough.
        (w, follow_up, mean), X, events = (
            self.baseline(mar),
            self.X[self.to_complete],
            self.jumps.events,
        )
        hazard, failing = follow_up.hazard[:, None], follow_up.failing(w)
        columns = w[:, None] * np.hstack([members, X])
        added = hazard * exposure(follow_up, w, once=True).over_subjects(columns)
        by_level, weighted = np.hsplit(added, [members.shape[1]])
        completed = events + by_level.sum(axis=1)
        mean = (events[:, None] * mean + weighted) / completed[:, None]
        expected = np.exp(self.X @ mar) * self.jumps.over_jumps(follow_up.hazard)
        expected[self.to_complete] += failing
        by_gamma = (X.T * failing) @ members - mean.T @ by_level
        return self.information(completed, expected, mean), by_gamma

    def hazards(self, mar: Array, subjects: slice, times: Array) -> Array:
        w, follow_up, _ = self.baseline(mar)
        first, stop = follow_up.first[subjects, None], follow_up.stop[subjects, None]
        strata, own = np.unique(self._stratum[subjects], return_inverse=True)
        last = np.minimum(self.jumps.until(strata[:, None], times)[own], stop) - 1
        passed = (follow_up.earlier + follow_up.hazard)[last] - follow_up.earlier[first]
        return w[subjects, None] * np.where(last >= first, passed, 0.0)


@dataclass(frozen=True, eq=False)
class _RiskSums:
    """Weighted sums of R[i, j] z[i, j] over the jumps or over the subjects. `tilde` uses R̃."""

    R: Stored | Interpolated
    X: Array
    mean: Array

    def by_subject(self, *per_jump: Array, tilde: bool = False) -> list[Array]:
        """The sums for each of several sets of weights, from one pass over R."""
        columns = np.hstack([_with_ones(weights, self.mean) for weights in per_jump])
        sums = np.hsplit(self.R.over_jumps(columns, tilde), len(per_jump))
        return [self.X * own[:, :1] - own[:, 1:] for own in sums]

    def by_jump(self, *per_subject: Array, tilde: bool = False) -> list[Array]:
        columns = np.hstack([_with_ones(weights, self.X) for weights in per_subject])
        sums = np.hsplit(self.R.over_subjects(columns, tilde), len(per_subject))
        return [own[:, 1:] - self.mean * own[:, :1] for own in sums]


class CompletedCox:
    """The `completion.Completed` records of a Cox model.

    `moved` is a change in the working predictors after censoring, as under jump to reference. It
    sets the imputed hazard, and leaves the predictors of the analysis alone.
    """

    def __init__(self, model: Cox, mar: Array, gamma: Array, moved: Array | None = None) -> None:
        w, self._follow_up, self._mar_mean = model.baseline(mar)
        self._model, self._X = model, model.X[model.to_complete]
        self._imputed_X = self._X if moved is None else self._X + moved
        self._a = np.exp(gamma if moved is None else gamma + moved @ mar) * w
        self._R = exposure(self._follow_up, self._a)
        added = self._follow_up.hazard * self._R.over_subjects(self._a[:, None])[:, 0]
        self._events = model.jumps.events + added
        self._event_sum = model.event_sum + self._follow_up.failing(self._a) @ self._X
        self._last: tuple[Array, tuple[Array, ...]] | None = None

    def _risk_sets(self, x: Array) -> tuple[Array, ...]:
        if self._last is None or not np.array_equal(self._last[0], x):
            self._last = x, self._model.risk_sets(x, self._R)
        return self._last[1]

    def derivatives(self, x: Array) -> Derivatives:
        model, (w, size, mean) = self._model, self._risk_sets(x)
        g = self._events / size
        exposed = model.jumps.over_jumps(g)
        exposed[model.to_complete] += self._R.over_jumps(g[:, None])[:, 0]
        return model.partial(x, self._event_sum, self._events, w * exposed, size, mean)

    def uncertainty(self, x: Array, covariance: Array) -> Array:
        """The variance that the unobserved times and the MAR fit add to the score.

        In jump j, a completed record's score has the expected increment, or drift,
        ``(a_i h_j - w_i g_j) z[i, j]``. `u` is the mean of the whole score. `b` is its covariance
        with the derivative of the record's log-probability by log h_j, and is needed only summed
        by subject and by jump.
        """
        jumps, follow_up, X, a = self._model.jumps, self._follow_up, self._X, self._a
        w, size, mean = self._risk_sets(x)
        w, g, h = w[self._model.to_complete], self._events / size, follow_up.hazard
        sums = _RiskSums(self._R, X, mean)
        A, W, first = a[:, None], w[:, None], follow_up.first

        def drift_by_subject(per_jump: Array, tilde: bool = False) -> Array:
            gained, lost = sums.by_subject(h * per_jump, g * per_jump, tilde=tilde)
            return A * gained - W * lost

        def drift_by_jump(per_subject: Array, tilde: bool = False) -> Array:
            gained, lost = sums.by_jump(a * per_subject, w * per_subject, tilde=tilde)
            return h[:, None] * gained - g[:, None] * lost

        imputed, fitted = sums.by_subject(h, g)
        events_by_subject, events_by_jump = A * imputed, h[:, None] * sums.by_jump(a)[0]
        u = events_by_subject - W * fitted

        # P is the expected product of the drift and the score's compensator since the censoring.
        G, K = jumps.before(g), jumps.before(g[:, None] * mean)
        built = drift_by_subject(G) + drift_by_subject(g, True) - u * G[first, None]
        P = (W * built).T @ X + (W * u).T @ K[first]
        P -= drift_by_jump(w).T @ K + drift_by_jump(w, True).T @ (g[:, None] * mean)
        M = events_by_subject.T @ X - events_by_jump.T @ mean - P - P.T - u.T @ u

        H = follow_up.earlier
        later = drift_by_subject(H) + drift_by_subject(h, True) - u * H[first, None]
        b_subject = events_by_subject - A * later
        entering = scatter(first[:, None], a, jumps.size) @ u
        later = jumps.accumulate(entering - drift_by_jump(a)) + drift_by_jump(a, True)
        b_jump = events_by_jump - h[:, None] * later
        B = b_subject.T @ self._imputed_X - b_jump.T @ self._mar_mean
        return M + B @ covariance @ B.T + (b_jump.T / jumps.events) @ b_jump
