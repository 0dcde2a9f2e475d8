"""Cox's partial likelihood."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import linalg

from isnipy.arrays import Array, Indices, Mask, blocks, independent_columns, triangular_factor
from isnipy.errors import InputError
from isnipy.models.basis import whitening
from isnipy.models.newton import Derivatives
from isnipy.models.risk_sets import HazardJumps, scatter


class Columns(Protocol):
    """The predictors, with each column's name and the variables that it is made of."""

    @property
    def values(self) -> Array: ...

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def uses(self) -> tuple[tuple[int, ...], ...]: ...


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


def _check_estimable(X: Columns, stratum: Indices, varies: Mask) -> None:
    """Refuse a term that the strata determine, or that is constant among the subjects at risk.

    One level of a factor may have nobody at risk, as a small site may. That is no error.
    """
    everyone = np.ones(len(stratum), dtype=bool)
    estimable = independent_columns(_centred(X.values, stratum, everyone)[0])
    varying_terms = {term for term, own in zip(X.uses, varies, strict=True) if own}
    estimable &= [term in varying_terms for term in X.uses]
    if not estimable.all():
        where = " within each stratum" if stratum.any() else ""
        raise InputError(
            f"The term {X.names[estimable.argmin()]} cannot be estimated: among the subjects at "
            f"risk it is constant{where}, or a combination of the terms before it.",
            "Leave it out.",
        )


def _working_predictors(X: Columns, stratum: Indices, at_risk: Mask) -> tuple[Array, Array, Mask]:
    """X centred and whitened among the subjects at risk, and the matrix that whitens it.

    The mask marks the subjects of any level in which nobody is at risk at an event. Such a level
    gets a working column of zeros, on which the likelihood then has no information.
    """
    centred, varies = _centred(X.values, stratum, at_risk)
    rows = np.asfortranarray(centred[at_risk])
    if independent_columns(rows).all():
        transform = whitening(rows)
        return centred @ transform, transform, np.zeros(len(centred), dtype=bool)
    _check_estimable(X, stratum, varies)
    informed, units = whitening(rows), X.values.std(axis=0)
    uninformed = linalg.null_space(triangular_factor(rows / units), rcond=1e-9) / units[:, None]
    working = np.pad(centred @ informed, ((0, 0), (0, uninformed.shape[1])))
    in_empty_level = (np.abs(centred @ uninformed) > 1e-6).any(axis=1)
    return working, np.hstack([informed, uninformed]), in_empty_level


def with_ones(weights: Array, X: Array) -> Array:
    """The matrix [1, X], with each row multiplied by its weight."""
    columns = np.empty((len(X), X.shape[1] + 1))
    columns[:, 0] = weights
    np.multiply(weights[:, None], X, out=columns[:, 1:])
    return columns


class PartialLikelihood:
    """A Cox regression of the data as observed. `transform` takes its parameters to coefficients.

    `in_empty_level` marks the subjects of a level in which nobody is at risk at an event.
    """

    def __init__(self, X: Columns, jumps: HazardJumps, event: Mask, stratum: Indices) -> None:
        self.jumps, self.names, self.start = jumps, X.names, np.zeros(len(X.names))
        self.X, self.transform, self.in_empty_level = _working_predictors(X, stratum, jumps.at_risk)
        self.events, self.event_sum = int(event.sum()), event @ self.X

    def risk_sets(
        self, x: Array, added: Callable[[Array], Array] | None = None
    ) -> tuple[Array, ...]:
        """The relative risks w, their sum in each risk set, and each risk set's weighted mean of X.

        `added` takes the subjects' rows of ``w * [1, X]`` to any further sums for each risk set.
        """
        w = np.exp(self.X @ x)
        columns = with_ones(w, self.X)
        sums = self.jumps.over_subjects(columns)
        if added is not None:
            sums += added(columns)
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
