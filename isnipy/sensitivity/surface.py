"""Estimates and their intervals as a function of a sensitivity parameter's values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from isnipy.arrays import Array
from isnipy.design.terms_of_interest import Roles
from isnipy.models.estimates import critical_value, p_value
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.parameter import Parameter

ESTIMATE, LOW, HIGH = range(3)


def wald_lines(
    estimate: Array, std_error: Array, level: float, df: Array | float = np.inf
) -> Array:
    """Estimates with their lower and upper limits, as (..., 3, terms)."""
    half = critical_value(level, df) * std_error
    return np.stack([estimate, estimate - half, estimate + half], axis=-2)


def wald_columns(
    estimate: Array, std_error: Array, level: float, df: Array | float = np.inf
) -> dict[str, Array]:
    """The columns ``conf_low``, ``conf_high`` and ``p_value`` of a tidy table. It tests zero."""
    low, high = np.moveaxis(wald_lines(estimate, std_error, level, df), -2, 0)[1:]
    return {"conf_low": low, "conf_high": high, "p_value": p_value(estimate, std_error, df)}


@dataclass(frozen=True, eq=False)
class Surface:
    """Estimates and their limits as a function of a sensitivity parameter.

    A point has one coordinate for each of `axes`. A curve is the surface in one direction: the
    points ``t * direction``.

    Attributes
    ----------
    axes
        The sorted values examined, for each coordinate.
    lines
        Takes a point to (3, terms), with the rows `ESTIMATE`, `LOW` and `HIGH`. They are NaN where
        a fit failed.
    slopes
        The estimates' derivatives at MAR, as (axes, terms), if the method knows them.
    precision
        That of a tipping point, as a share of a step between the values examined.
    extra_steps
        Distances at which a search also looks, so that a coarse grid cannot hide a tipping point.
    """

    parameter: Parameter
    roles: Roles
    axes: tuple[Array, ...]
    level: float
    lines: Callable[[Array], Array]
    slopes: Array | None = None
    precision: float = 1e-6
    extra_steps: tuple[float, ...] = ()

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

    @property
    def searched_together(self) -> str:
        """The range of a search that gives every level the same value: where their axes overlap."""
        overlap = np.array([[self.ends[0].max()], [self.ends[1].min()]])
        return Grid((self.parameter.name,), overlap, (2,)).describe()

    def over(self, axes: Sequence[Array]) -> "Surface":
        """The same surface, examined at other values within its range."""
        return replace(self, axes=tuple(axes))

    def of_one_term(self, term: str, name: str) -> "Surface":
        """The surface of one term alone, under a new `name`."""
        index = [self.roles.index(term)]
        slopes = None if self.slopes is None else self.slopes[:, index]
        lines = partial(_some_terms, self.lines, index)
        return replace(self, roles=Roles.of([name]), lines=lines, slopes=slopes)

    def exponentiated(self) -> "Surface":
        """The surface of the ratios whose logarithms this one holds. Slopes keep their signs."""
        return replace(self, lines=partial(_exponentiated, self.lines))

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
        """The point at distance t. A coordinate stops when it reaches the end of its axis."""
        return np.clip(t * direction, *self.ends) + 0.0

    def steps(self, direction: Array, held: bool = False) -> Array:
        """Zero, and each distance within the grid at which a coordinate meets a value examined.

        If coordinates may be `held`, the steps go on until the last has reached its end.
        """
        own = [axis / weight for axis, weight in zip(self.axes, direction, strict=True) if weight]
        lows, highs = [t.min(initial=0) for t in own], [t.max(initial=0) for t in own]
        low, high = (min(lows), max(highs)) if held else (max(lows), min(highs))
        extra = np.divide(self.extra_steps, np.abs(direction).max())
        steps = np.concatenate([[0.0], *own, extra, -extra])
        steps = steps[(low * (1 + 1e-9) <= steps) & (steps <= high * (1 + 1e-9))]
        rounding = 1e-12 * np.ptp(steps)
        steps = np.unique(np.where(np.abs(steps) <= rounding, 0.0, steps))
        return steps[np.append(True, np.diff(steps) > rounding)]


def _some_terms(lines: Callable[[Array], Array], terms: list[int], point: Array) -> Array:
    return lines(point)[:, terms]


def _exponentiated(lines: Callable[[Array], Array], point: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(lines(point))


def _interpolate(axes: Sequence[Array], table: Array, point: Array) -> Array:
    for axis, value in zip(axes, point, strict=True):
        index, share = divmod(float(np.interp(value, axis, np.arange(len(axis)))), 1)
        near = table[int(index)]
        table = near + share * (table[int(index) + 1] - near) if share else near
    return table
