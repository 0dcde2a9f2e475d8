"""Cox's partial likelihood with the censored records completed.

Subjects are indexed by i, and the jumps of the baseline hazard by j. Under MAR jump j has the size
h_j. After an informative censoring, subject i has the hazard ``a_i h_j``, where a_i is e^γ times
its MAR relative risk, and is at risk for the expected share R[i, j] of the jump (see `exposure`).

At the current coefficients, w is the relative risk, g the baseline hazard of the completed data,
and z[i, j] the subject's predictors less their mean in the completed risk set.
"""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array
from isnipy.design.survival import Survival
from isnipy.methods.isni.survival.exposure import AddedFollowUp, Interpolated, Stored, exposure
from isnipy.models.cox import PartialLikelihood, with_ones
from isnipy.models.newton import Derivatives
from isnipy.models.risk_sets import HazardJumps, scatter


class Cox(PartialLikelihood):
    """The `completion.Model` of a Cox regression.

    A censored subject is completed only if its stratum has an event between its censoring and its
    end of follow-up, since the baseline hazard is zero everywhere else.
    """

    def __init__(self, design: Survival, efron: bool) -> None:
        jumps = HazardJumps(design.time, design.event, design.stratum, efron)
        super().__init__(design.X, jumps, design.event, design.stratum)
        rows = np.flatnonzero(design.open & ~self.in_empty_level)  # such a level's hazard is zero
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
        columns = np.hstack([with_ones(weights, self.mean) for weights in per_jump])
        sums = np.hsplit(self.R.over_jumps(columns, tilde), len(per_jump))
        return [self.X * own[:, :1] - own[:, 1:] for own in sums]

    def by_jump(self, *per_subject: Array, tilde: bool = False) -> list[Array]:
        columns = np.hstack([with_ones(weights, self.X) for weights in per_subject])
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
            self._last = x, self._model.risk_sets(x, self._added_sums)
        return self._last[1]

    def _added_sums(self, columns: Array) -> Array:
        """What the expected exposure after the informative censorings adds to each risk set."""
        return self._R.over_subjects(columns[self._model.to_complete])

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
