"""Deltas, and the closed forms by which a further one moves an estimate and its variance."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from isnipy.arrays import Array, Mask
from isnipy.caller import Option
from isnipy.design import options
from isnipy.design.treatment_terms import by_level
from isnipy.errors import InputError, counted, listing
from isnipy.methods.refmi.trial_arrays import Layout
from isnipy.models.pooling import from_variances
from isnipy.sensitivity.surface import wald_columns


@dataclass(frozen=True, eq=False)
class Shifts:
    """The deltas that are added to imputed values.

    `delta` is (arms, visits), and `given` is what it adds to (subjects, visits).
    `units` is what a further delta of one in each arm would add, (arms, subjects, visits).
    """

    delta: Array
    cumulative: bool
    given: Array
    units: Array

    @classmethod
    def of(cls, layout: Layout, affected: Mask, delta: Any, cumulative: bool) -> "Shifts":
        def added(table: Array) -> Array:
            steps = table[layout.arm] * affected
            return (steps.cumsum(axis=1) if cumulative else steps) * ~layout.observed

        table = _read_delta(layout, delta)
        units = [added(np.ones_like(table) * arm[:, None]) for arm in np.eye(len(table))]
        return cls(table, cumulative, added(table), np.array(units))


def _read_delta(layout: Layout, delta: Any) -> Array:
    table = np.zeros((len(layout.arms), len(layout.visits)))
    if delta is None:
        return table
    check_by_arm(delta, layout.arms, 2)
    for row, given in enumerate(by_level(delta, layout.arms, "delta", 0.0)):
        given = given.tolist() if isinstance(given, np.ndarray) else given
        several = isinstance(given, list | tuple | range)
        if isinstance(given, Sized) and not (several and len(given) == table.shape[1]):
            found = counted(len(given), "value") if several else f"a {type(given).__name__}"
            raise InputError(
                f"{Option('delta')} has {found} for {layout.arms[row]}.",
                f"Give one number, or a list with one for each of the visits "
                f"{listing(layout.visits, 30)}.",
            )
        table[row] = [options.number(x, "delta") for x in (given if several else [given])]
    return table


def check_by_arm(delta: Any, arms: tuple[str, ...], example: object) -> None:
    if not isinstance(delta, Mapping):
        raise InputError(f"Name the arms to shift, as in {Option('delta', {arms[-1]: example})}.")


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """Estimates and variances as exact functions of a further delta for each arm.

    With u = (1, the deltas), an estimate is ``linear @ u`` and its variance ``u @ quadratic @ u``,
    where `linear` is (visits, terms, 1 + arms). After `m` imputations that is the variance within
    them; no delta changes the variance `between` them.
    """

    linear: Array
    quadratic: Array
    between: Array | None = None
    m: int = 0
    df: float = np.inf

    def columns(self, points: Array, visit: int, level: float, terms: Any) -> dict[str, Array]:
        """The numbers of a tidy table, each (points, terms)."""
        u = np.column_stack([np.ones(len(points)), points])
        estimate = u @ self.linear[visit, terms].T
        variance = np.maximum(np.einsum("tpa,pa->pt", u @ self.quadratic[visit, terms], u), 0)
        if self.between is not None:
            between = np.broadcast_to(self.between[visit, terms], variance.shape)
            return from_variances(estimate, variance, between, self.m, self.df).columns(level)
        error = np.sqrt(variance)
        return {"estimate": estimate, "std_error": error, **wald_columns(estimate, error, level)}
