"""The table, the curve and the fit of an ISNI analysis, pooled over imputed predictors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from isnipy import parallel
from isnipy.arrays import Array, Mask
from isnipy.design.provenance import Provenance
from isnipy.design.treatment_terms import Arm
from isnipy.methods.isni.curve import Curve
from isnipy.methods.isni.fit_interface import BaseDetails, Path, Solution, Words
from isnipy.methods.isni.table import Errors, IsniTable
from isnipy.models.pooling import Pooled, rubin
from isnipy.sensitivity import citations
from isnipy.sensitivity.parameter import Parameter

STAY_FIXED = "The imputations of the predictors stay fixed as gamma moves."


def _pool(
    estimates: Sequence[Array], errors: Sequence[Array], tables: Sequence[IsniTable]
) -> Pooled:
    """Rubin's rules, with Barnard and Rubin's degrees of freedom where the fits have their own."""
    complete_df = np.mean([table.df for table in tables], axis=0)
    return rubin(np.array(estimates), np.square(errors), complete_df)


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledTable(IsniTable):
    """The mean estimates and slopes of the imputations' tables, with Rubin's standard errors."""

    parts: tuple[IsniTable, ...]

    @classmethod
    def of(cls, parts: Sequence[IsniTable]) -> "PooledTable":
        first = parts[0]

        def mean(name: str) -> Any:
            return np.mean([getattr(part, name) for part in parts], axis=0)

        remarks = first.remarks
        if any(part.remarks != remarks for part in parts):
            remarks += (
                "The values named here are those of the first imputation; each has its own.",
            )
        return cls(
            roles=first.roles,
            estimates=mean("estimates"),
            errors=Errors(np.empty((0, 0)), pooled=True),
            slopes=mean("slopes"),
            unit=float(mean("unit")),
            misni=first.misni,
            levels=first.levels,
            weights=None if first.weights is None else mean("weights"),
            sources=first.sources,
            remarks=remarks,
            responses=first.responses,
            parts=tuple(parts),
        )

    def __post_init__(self) -> None:
        parts = self.parts
        pooled = _pool([part.estimates for part in parts], [part.se for part in parts], parts)
        # The class is frozen, so its computed fields cannot simply be assigned.
        vars(self)["se"], vars(self)["df"] = pooled.std_error, pooled.df

    @property
    def each(self) -> tuple[IsniTable, ...]:
        return self.parts

    def combinations(self, *args: Any) -> IsniTable:
        return self.of([part.combinations(*args) for part in self.parts])


def pooled_table(tables: Sequence[IsniTable]) -> IsniTable:
    """The pooled table; or the one table, if the data were not imputed."""
    return tables[0] if len(tables) == 1 else PooledTable.of(tables)


def pooled_coefficients(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The coefficients of the imputations' models for missingness, pooled if there are several."""
    if len(tables) == 1:
        return tables[0]
    rows = tables[0][["step", "term"]]
    aligned = [rows.merge(table, how="left") for table in tables]
    estimates, errors = (
        np.array([own[name] for own in aligned]) for name in ("estimate", "std_error")
    )
    pooled = rubin(estimates, errors**2)
    return rows.assign(estimate=pooled.estimate, std_error=pooled.std_error)


@dataclass(frozen=True, eq=False)
class PooledCurve:
    """The exact curves of the imputations, pooled point by point."""

    curves: tuple[Curve, ...]

    def solve(self, axes: Sequence[Array], n_jobs: int | None, progress: bool | None) -> None:
        """Fit every combination of the values in `axes`. Each imputation is one parallel task."""
        solved = parallel.run(
            partial(_solved, axes), self.curves, n_jobs=n_jobs, progress=progress, label="profile"
        )
        for curve, points in zip(self.curves, solved, strict=True):
            curve.points.update(points)

    def _pooled(self, gamma: Array) -> Pooled:
        estimates, errors = zip(*(curve.at(gamma) for curve in self.curves), strict=True)
        return _pool(estimates, errors, [curve.table for curve in self.curves])

    def at(self, gamma: Array) -> tuple[Array, Array]:
        pooled = self._pooled(gamma)
        return pooled.estimate, pooled.std_error

    def df(self, gamma: Array) -> Array:
        return self._pooled(gamma).df

    def converged(self, gamma: Array) -> bool:
        return all(curve.converged(gamma) for curve in self.curves)


def _solved(axes: Sequence[Array], curve: Curve) -> dict[tuple[float, ...], Solution]:
    curve.solve(axes, n_jobs=1, progress=False)
    return curve.points


def _provenance(parts: Sequence[BaseDetails], imputed: str) -> Provenance:
    """The first imputation's, without counts by group if the groups were themselves imputed."""
    own: Provenance = parts[0].design.provenance
    patterns = own.patterns
    others = (part.design.provenance.patterns for part in parts)
    if patterns and not all(np.array_equal(other.counts, patterns.counts) for other in others):
        patterns = patterns.overall()
    return replace(own, patterns=patterns, counts=f"{own.counts} {imputed}")


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledDetails(BaseDetails):
    """The fits to the imputations. What they have in common is taken from the first."""

    parts: tuple[BaseDetails, ...]

    @classmethod
    def of(cls, parts: Sequence[BaseDetails], imputed: str) -> "PooledDetails":
        """`imputed` is a sentence on which predictors were imputed."""
        first = parts[0]
        said = [
            imputed,
            f"Pooled over {len(parts):,} imputations: estimates and ISNI are their means, and "
            "standard errors are by Rubin's rules.",
            STAY_FIXED,
        ]
        fitted = first.fitted
        if any(
            (part.counts, part.fitted.remarks) != (first.counts, fitted.remarks) for part in parts
        ):
            said.append("The other figures in this footer are those of the first imputation.")
        return cls(
            design=replace(first.design, provenance=_provenance(parts, imputed)),
            fitted=fitted,
            counts=(*first.counts, *said),
            loglik=np.nan,
            parameters=first.parameters,
            observations=first.observations,
            no_curve=next((part.no_curve for part in parts if part.no_curve), ""),
            parts=tuple(parts),
        )

    @property
    def each(self) -> tuple[BaseDetails, ...]:
        return self.parts

    @property
    def words(self) -> Words:
        own = self.parts[0].words
        return replace(
            own,
            refit=f"is pooled over the imputations, and in each {own.refit}",
            assumption=f"{own.assumption} {STAY_FIXED}",
        )

    @property
    def reach(self) -> float:
        return self.parts[0].reach

    @property
    def unseen(self) -> Mask:
        return self.parts[0].unseen

    @property
    def extent(self) -> str:
        extent = self.parts[0].extent
        return extent and f"{extent} {STAY_FIXED}"

    @property
    def references(self) -> tuple[str, ...]:
        return *self.parts[0].references, citations.RUBIN

    def procedure(self, examined: str, exact: bool) -> str:
        return (
            f"{replace(self.parts[0], is_imputation=True).procedure(examined, exact)} This was "
            f"done in each of {len(self.parts):,} imputations of the predictors, and the results "
            "were pooled by Rubin's (1987) rules. Those imputations were held fixed as gamma "
            "varied."
        )

    def gamma(self, unit: float, by_level: bool = False, shifts: bool = True) -> Parameter:
        own = [part.gamma(unit, by_level, shifts) for part in self.parts]
        mean_shifts = np.mean([parameter.shifts for parameter in own], axis=0)
        return replace(own[0], shifts=tuple(mean_shifts.tolist()))

    def nonignorable(self, by_level: bool) -> Path:
        raise TypeError("Each imputation has a nonignorable model of its own.")

    def slopes_by(self, arm: Arm) -> Array | None:
        slopes = []
        for part in self.parts:
            same = [own for own in part.design.arms.groupings if own.label == arm.label]
            if not same or same[0].factor.levels != arm.factor.levels:
                return None
            if (own := part.slopes_by(same[0])) is None:
                return None
            slopes.append(own)
        return np.mean(slopes, axis=0)

    def benchmark(self) -> tuple[float, float] | None:
        found = [known for part in self.parts if (known := part.benchmark())]
        if len(found) < len(self.parts):
            return None
        slopes, errors = np.array(found).T
        pooled = rubin(slopes, errors**2)
        return float(pooled.estimate), float(pooled.std_error)
