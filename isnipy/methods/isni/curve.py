"""The exact estimates of one table's rows, as a function of γ₁."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from isnipy import parallel
from isnipy.arrays import Array
from isnipy.methods.isni.fit_interface import Path, Solution
from isnipy.methods.isni.separation import estimable_only
from isnipy.methods.isni.table import IsniTable, standard_errors


@dataclass(frozen=True, eq=False)
class Curve:
    """The nonignorable model's fits for the rows of a `table`. `points` keeps every fit made."""

    model: Path
    table: IsniTable
    points: dict[tuple[float, ...], Solution] = field(default_factory=dict)

    def __post_init__(self) -> None:
        with parallel.one_thread():
            origin = self.model.origin()
        self.points[tuple(origin.gamma)] = origin

    def solve(self, axes: Sequence[Array], n_jobs: int | None, progress: bool | None) -> None:
        """Fit every combination of the values in `axes`, moving outwards from MAR.

        The axes are taken in turn. From each point reached so far, the negative and the positive
        values of the next axis are two parallel tasks.
        """
        reached = [np.zeros(len(axes))]
        for axis, direction in zip(axes, np.eye(len(axes)), strict=True):
            sides = [side for side in (axis[axis < 0][::-1], axis[axis > 0]) if len(side)]
            tasks = [
                (start + np.outer(side, direction), self._nearest(start))
                for start in reached
                for side in sides
            ]
            runs = parallel.run(
                _Follower(self.model), tasks, n_jobs=n_jobs, progress=progress, label="profile"
            )
            self.points.update({tuple(point.gamma): point for run in runs for point in run})
            reached = [start + value * direction for start in reached for value in axis]

    def _nearest(self, gamma: Array) -> Solution:
        """The nearest fit that can serve as a start: one that converged, or else that of MAR."""
        if (own := self.points.get(tuple(gamma))) and own.converged:
            return own
        good = [point for point in self.points.values() if point.converged or not point.gamma.any()]
        distances = ((np.array([point.gamma for point in good]) - gamma) ** 2).sum(axis=1)
        return good[distances.argmin()]

    def at(self, gamma: Array) -> tuple[Array, Array]:
        """The estimates and their standard errors, NaN where the fit did not converge."""
        if (key := tuple(gamma)) not in self.points:
            with parallel.one_thread():
                self.points[key] = self.model.follow([gamma], self._nearest(gamma))[0]
        table, point = self.table, self.points[key]
        estimates, weights = table.at(point.estimates)
        estimates = estimable_only(table, estimates)
        errors = estimable_only(table, standard_errors(weights, point.covariance))
        if not table.errors.adjusted:
            return estimates, errors
        if not gamma.any():
            return table.estimates, table.se
        # Small-sample and survey errors are known only at MAR, so they keep their ratio there.
        at_mar = standard_errors(table.weights, self.points[tuple(0 * gamma)].covariance)
        return estimates, table.se * errors / at_mar

    def df(self, gamma: Array) -> Array:
        """The degrees of freedom, which stay those of MAR."""
        return self.table.df

    def converged(self, gamma: Array) -> bool:
        """Whether the fit converged, at a point that has been solved."""
        return self.points[tuple(gamma)].converged


@dataclass(frozen=True, eq=False)
class _Follower:
    """One parallel task. It is a class so that it can be pickled."""

    model: Path

    def __call__(self, task: tuple[Array, Solution]) -> Sequence[Solution]:
        return self.model.follow(*task)
