"""The values of the sensitivity parameters that an analysis examines."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isnipy import limits
from isnipy.arrays import Array, Indices, Mask, frozen
from isnipy.caller import Option
from isnipy.design import options
from isnipy.display.numbers import format_number
from isnipy.errors import InputError

_LARGEST_PER_SD = 1e4


@dataclass(frozen=True, eq=False)
class Grid:
    """A set of values of the sensitivity parameters.

    `points` is (points, parameters), and fills an array of `shape` in C order.
    `shape` has an axis for each parameter, or a single one where the points form a path.
    """

    names: tuple[str, ...]
    points: Array
    shape: tuple[int, ...]

    @classmethod
    def product(cls, axes: Mapping[str, Any], most: int = limits.GRID_POINTS) -> "Grid":
        values = [options.grid(value, name) for name, value in axes.items()]
        shape = tuple(map(len, values))
        limits.check_limit(math.prod(shape), most, "grid points", "Thin the grid.")
        points = np.stack(np.meshgrid(*values, indexing="ij"), axis=-1).reshape(-1, len(values))
        return cls(tuple(axes), frozen(points), shape)

    @classmethod
    def path(cls, names: Sequence[str], rows: Any) -> "Grid":
        limits.check_limit(len(rows), limits.GRID_POINTS, "grid points", "Thin the grid.")
        try:
            points = np.array(rows, dtype=float)
        except (TypeError, ValueError):
            points = np.empty(0)
        if points.shape != (len(rows), len(names)) or not np.isfinite(points).all():
            raise InputError(
                f"Each row of {Option('eta')} needs {len(names)} finite numbers, one for each "
                "visit."
            )
        return cls(tuple(names), frozen(points), (len(points),))

    def __len__(self) -> int:
        return len(self.points)

    @property
    def axes(self) -> tuple[Array, ...]:
        return tuple(np.unique(values) for values in self.points.T)

    def with_mar(self) -> "Grid":
        """The same grid with 0, which is MAR, added to every axis."""
        axes = zip(self.names, self.axes, strict=True)
        return Grid.product({name: np.union1d(axis, 0.0) for name, axis in axes})

    @property
    def across(self) -> int:
        """The parameter that a curve follows: the first that varies, or else that is not 0."""
        return int(self.varied[0] if len(self) > 1 else np.argmax(self.points[0] != 0))

    @property
    def held(self) -> str:
        """The parameters that stay at one value other than 0, beside those of the curve or map."""
        shown = self.varied if len(self) > 1 else self.across
        names, values = np.delete(self.names, shown), np.delete(self.points[0], shown)
        return Grid(tuple(names[values != 0]), values[None, values != 0], (1,)).describe()

    def frame(self, terms: Sequence[str], **columns: Array) -> pd.DataFrame:
        """One row for each point and term. The `columns` broadcast to (points, terms)."""
        shape = (len(self), len(terms))
        place = dict(zip(self.names, self.points.repeat(len(terms), axis=0).T, strict=True))
        numbers = {name: np.broadcast_to(x, shape).flatten() for name, x in columns.items()}
        return pd.DataFrame({**place, "term": list(terms) * len(self), **numbers})

    def value(self, index: int) -> float | tuple[float, ...]:
        """A point as a model receives it: a number, or a tuple of several."""
        point = self.points[index].tolist()
        return point[0] if len(point) == 1 else tuple(point)

    @property
    def varied(self) -> Indices:
        """The parameters that take more than one value, or else the first."""
        varies = np.flatnonzero(np.ptp(self.points, axis=0) > 0)
        return varies if len(varies) else np.zeros(1, dtype=np.intp)

    @property
    def edge(self) -> Mask:
        """The points at either end of an axis that has more than one value."""
        position = np.indices(self.shape).reshape(len(self.shape), -1).T
        last = np.array(self.shape) - 1
        return (((position == 0) | (position == last)) & (last > 0)).any(axis=1)

    def pieces(self, chosen: Mask) -> list[Indices]:
        """The chosen points, in groups of neighbours."""
        from scipy import ndimage

        labels, count = ndimage.label(chosen.reshape(self.shape))
        return [np.flatnonzero(labels.ravel() == label + 1) for label in range(count)]

    def describe(self, indices: Indices | Sequence[int] | None = None) -> str:
        """Write ``a from -3 to 0, b = 0.8`` for some points, or for all."""
        points = self.points if indices is None else self.points[indices]
        spans = zip(self.names, points.min(axis=0), points.max(axis=0), strict=True)
        return ", ".join(
            f"{name} = {format_number(low)}"
            if low == high
            else f"{name} from {format_number(low)} to {format_number(high)}"
            for name, low, high in spans
        )


def spread(size: int, most: int | None) -> Indices:
    """At most `most` evenly spread positions among `size`, with both ends."""
    return np.unique(np.linspace(0, size - 1, min(size, most or size)).round().astype(int))


def around_zero(limit: float, count: int) -> Array:
    """`count` values in even steps on both sides of zero, to a round number of at least `limit`."""
    unit = 10.0 ** math.floor(math.log10(limit))
    half = count // 2
    return np.arange(-half, half + 1) * (math.ceil(limit / unit) * unit) / half


def eta_grid(eta: Any, sd: float, reach: float, count: int) -> Grid:
    """The user's values, or about `reach` per SD either side of zero in round steps."""
    if eta is None:
        half = count // 2
        step = float(f"{reach / sd / half:.2g}")
        eta = [float(f"{step * i:.10g}") for i in range(-half, half + 1)]
    return in_scale(Grid.product({"eta": eta}), sd)


def in_scale(grid: Grid, sd: float) -> Grid:
    """Refuse an eta so large that its units must have been mistaken."""
    largest = np.abs(grid.points).max()
    if largest > _LARGEST_PER_SD / sd:
        raise InputError(
            f"eta is a log odds ratio per unit of a variable whose SD is {sd:.3g}, so {largest:g} "
            f"is out of scale. A strong effect, of one per SD, is {1 / sd:.2g}."
        )
    return grid
