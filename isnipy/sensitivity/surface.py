"""Estimates and their intervals as a function of a sensitivity parameter's values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from isnipy.arrays import Array
from isnipy.design.treatment_terms import Roles
from isnipy.models.estimates import critical_value
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.parameter import Parameter

ESTIMATE, LOW, HIGH = range(3)


def wald_lines(
    estimate: Array, std_error: Array, level: float, df: Array | float = np.inf
) -> Array:
    """Estimates with their lower and upper limits, as (..., 3, terms)."""
    half = critical_value(level, df) * std_error
    return np.stack([estimate, estimate - half, estimate + half], axis=-2)


@dataclass(frozen=True, eq=False)
class Surface:
    """`lines` takes a point, with a coordinate for each of `axes`, to (3, terms).

    Its rows are `ESTIMATE`, `LOW` and `HIGH`, and NaN where a fit failed. `axes` hold the sorted
    values examined. A curve is the surface along a ray: the points ``t * direction``.
    `slopes` are the estimates' derivatives at MAR, (axes, terms), where the method knows them.
    A search also stops at the distances in `ladder`, so that a coarse grid cannot hide a turn.
    """

    parameter: Parameter
    roles: Roles
    axes: tuple[Array, ...]
    level: float
    lines: Callable[[Array], Array]
    slopes: Array | None = None
    precision: float = 1e-6  # of a search, as a share of a step between the values examined
    ladder: tuple[float, ...] = ()

    @classmethod
    def known(
        cls, parameter: Parameter, roles: Roles, axes: Sequence[Array], level: float, lines: Array
    ) -> "Surface":
        """Interpolate (points, 3, terms), which are known where the axes cross."""
        table = lines.reshape(*map(len, axes), *lines.shape[1:])
        return cls(parameter, roles, tuple(axes), level, partial(_interpolate, axes, table))

    @classmethod
    def curve(
        cls, parameter: Parameter, roles: Roles, x: Array, level: float, lines: Array, mar: Array
    ) -> "Surface":
        """As `known`, for one axis `x`, which may lack the zero that `mar` supplies."""
        x, first = np.unique(np.append(x, 0.0), return_index=True)
        return cls.known(parameter, roles, [x], level, np.array([*lines, mar])[first])

    @property
    def mar(self) -> Array:
        return self.lines(np.zeros(len(self.axes)))

    @cached_property
    def ends(self) -> Array:
        """The least and the greatest value of each coordinate, MAR included, as (2, axes)."""
        return np.array([(axis.min(initial=0), axis.max(initial=0)) for axis in self.axes]).T

    @property
    def searched(self) -> str:
        """The range that a search covers, such as "gamma from -1 to 1"."""
        alike = (self.ends == self.ends[:, :1]).all()
        names = (self.parameter.name,) if alike else self.parameter.columns
        return Grid(names, self.ends[:, : len(names)], (2,)).describe()

    def over(self, axes: Sequence[Array]) -> "Surface":
        """The same surface, examined at other values within its range."""
        return replace(self, axes=tuple(axes))

    def slopes_of(self, term: int) -> Array:
        """How fast an estimate moves along each axis, from the values next to MAR."""
        if self.slopes is not None:
            return self.slopes[:, term]
        slopes = []
        for direction in np.eye(len(self.axes)):
            steps = self.steps(direction)
            low, high = np.clip(np.searchsorted(steps, 0) + np.array([-1, 1]), 0, len(steps) - 1)
            ends = [self.lines(steps[i] * direction)[ESTIMATE, term] for i in (low, high)]
            slopes.append((ends[1] - ends[0]) / (steps[high] - steps[low]) if high > low else 0.0)
        return np.array(slopes)

    def along(self, t: float, direction: Array) -> Array:
        """A ray's point, with each coordinate held once it reaches the end of its axis."""
        return np.clip(t * direction, *self.ends) + 0.0

    def steps(self, direction: Array, held: bool = False) -> Array:
        """Zero, and each t at which the ray meets a value examined while inside them all.

        If coordinates may be `held`, it goes on until the last has reached its end.
        """
        own = [axis / weight for axis, weight in zip(self.axes, direction, strict=True) if weight]
        lows, highs = [t.min(initial=0) for t in own], [t.max(initial=0) for t in own]
        low, high = (min(lows), max(highs)) if held else (max(lows), min(highs))
        rungs = np.divide(self.ladder, np.abs(direction).max())
        steps = np.concatenate([[0.0], *own, rungs, -rungs])
        steps = steps[(low * (1 + 1e-9) <= steps) & (steps <= high * (1 + 1e-9))]
        rounding = 1e-12 * np.ptp(steps)
        steps = np.unique(np.where(np.abs(steps) <= rounding, 0.0, steps))
        return steps[np.append(True, np.diff(steps) > rounding)]


def _interpolate(axes: Sequence[Array], table: Array, point: Array) -> Array:
    for axis, value in zip(axes, point, strict=True):
        index, share = divmod(float(np.interp(value, axis, np.arange(len(axis)))), 1)
        near = table[int(index)]
        table = near + share * (table[int(index) + 1] - near) if share else near
    return table
