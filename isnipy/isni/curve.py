"""The exact curve of the estimates against γ₁, in the terms of one table."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from isnipy import replicates
from isnipy.arrays import Array
from isnipy.isni.nonignorable import NonignorableModel, Point
from isnipy.isni.table import combine, combine_covariance


@dataclass(frozen=True, eq=False)
class Curve:
    """`weights` takes the model's parameters to the table's rows. `points` grows with use."""

    model: NonignorableModel
    weights: Array
    points: dict[float, Point] = field(default_factory=dict)

    def solve(
        self, gammas: Sequence[float], n_jobs: int | None = None, progress: bool | None = False
    ) -> None:
        """Fit a grid outwards from MAR; the two directions are independent tasks."""
        if not self.points:
            with replicates.one_thread():
                self.points[0.0] = self.model.origin()
        sides = [sorted((g for g in gammas if g * sign > 0), key=abs) for sign in (-1, 1)]
        runs = replicates.run(
            self._follow, sides, n_jobs=n_jobs, progress=progress, label="profile"
        )
        self.points.update({point.gamma: point for side in runs for point in side})

    def _follow(self, gammas: Sequence[float]) -> list[Point]:
        return self.model.follow(gammas, self.points[0.0])

    def at(self, gamma: float) -> tuple[Array, Array]:
        """The estimates and their standard errors, NaN where the fit did not converge."""
        if gamma not in self.points:
            good = [point for point in self.points.values() if point.converged or not point.gamma]
            nearest = min(good, key=lambda point: abs(point.gamma - gamma))
            self.points[gamma] = self.model.follow([gamma], nearest)[0]
        point = self.points[gamma]
        variances = np.diag(combine_covariance(self.weights, point.covariance))
        return combine(self.weights, point.estimates), np.sqrt(variances)
