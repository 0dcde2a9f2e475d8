"""Impute each level of `by` as a study of its own. Without `by`, all rows form one stratum."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.caller import Option, advice
from isnipy.design.regression import Regression
from isnipy.errors import InputError, counted
from isnipy.methods.nnmi.binary import BinaryStratum, EventDraw
from isnipy.methods.nnmi.cells import Cells
from isnipy.methods.nnmi.donors import Neighbours, Resample
from isnipy.methods.nnmi.matching import Matching
from isnipy.models.basis import whitening
from isnipy.models.least_squares import with_constant
from isnipy.notes import Warn

_FEWEST_OBSERVED = 4  # of a level with values to impute


@dataclass(frozen=True, eq=False)
class Stratum:
    """One level's `rows`, and the positions of its `recipients` among all the missing rows."""

    level: int
    rows: Indices
    recipients: Indices
    neighbours: Neighbours | BinaryStratum
    matching: Matching

    def values(self, points: Array) -> tuple[Array, Indices]:
        """This level's distinct values of rho, and which of them each point has.

        If `points` has one column, all levels share it.
        """
        own = points[:, self.level if points.shape[1] > 1 else 0]
        return np.unique(own, return_inverse=True)


@dataclass(frozen=True, eq=False)
class Strata:
    """The strata that have some of the `missing` values."""

    parts: tuple[Stratum, ...]
    missing: int

    @classmethod
    def of(cls, design: Regression, cells: Cells, seed: int, residuals: bool) -> "Strata":
        """Each cell must lie within one level. Donors give `residuals`, or else their values."""
        y, by, predictors = design.outcome.values, design.arms.by, _predictors(design)
        missing, parts = np.isnan(y), []
        for level, own in _incomplete_levels(design):
            key = (level,) if by else ()
            neighbours = (
                BinaryStratum.of(y, predictors, seed, own, key)
                if design.outcome.is_binary
                else Neighbours.of(y, predictors if residuals else None, cells, seed, own, key)
            )
            matching = Matching.of(y[own], predictors[own], seed, key)
            places = (np.flatnonzero(own), np.flatnonzero(own[missing]))
            parts.append(Stratum(level, *places, neighbours, matching))
        return cls(tuple(parts), int(missing.sum()))

    @property
    def overshoot(self) -> Array:
        """How far each prediction for a donated residual lies beyond its stratum's outcomes."""
        found = np.zeros(self.missing)
        for part in self.parts:
            if isinstance(part.neighbours, Neighbours) and part.neighbours.regression:
                found[part.recipients] = part.neighbours.regression.overshoot
        return found

    def resample(self, imputation: int) -> "Imputation":
        resamples = [part.neighbours.resample(imputation) for part in self.parts]
        return Imputation(self, imputation, resamples)


@dataclass(frozen=True, eq=False)
class Imputation:
    """The random numbers of one imputation, in every stratum."""

    strata: Strata
    index: int
    resamples: list[Resample | EventDraw]

    def __iter__(self) -> Iterator[tuple[Stratum, Resample | EventDraw]]:
        return zip(self.strata.parts, self.resamples, strict=True)

    def donors(self, points: Array) -> Indices:
        """The row that gives its outcome to each missing row: (points, missing rows)."""
        donors = np.empty((len(points), self.strata.missing), dtype=np.intp)
        for part, resample in self:
            values, which = part.values(points)
            donors[:, part.recipients] = resample.donors(values)[which]
        return donors

    def matched(self) -> Indices:
        """The donors by predictive mean matching."""
        donors = np.empty(self.strata.missing, dtype=np.intp)
        for part in self.strata.parts:
            donors[part.recipients] = part.rows[part.matching.donors(self.index)]
        return donors


def check_levels(design: Regression) -> None:
    """Refuse a level that could not supply its own donors."""
    if (by := design.arms.by) is None:
        return
    for code, level in enumerate(by.factor.levels):
        seen = design.outcome.observed[by.factor.codes == code]
        if not seen.all() and seen.sum() < _FEWEST_OBSERVED:
            raise InputError(
                f"The level '{level}' of {by.label} has {counted(seen.sum(), 'observed value')} "
                f"of {design.outcome.label}. Each level is imputed on its own, so it needs at "
                f"least {_FEWEST_OBSERVED}.",
                "Merge it with another level.",
                advice("Or leave it out with {}.", Option("subset")),
            )


def _predictors(design: Regression) -> Array:
    parts = [design.X.values]
    if design.S is not design.X:
        new = [name not in design.X.names for name in design.S.names]
        parts.append(design.S.values[:, np.array(new, dtype=bool)])
    return np.column_stack(parts)


def _incomplete_levels(design: Regression) -> Iterator[tuple[int, Mask]]:
    """The code and the rows of each stratum that has a missing value."""
    observed, by = design.outcome.observed, design.arms.by
    codes = by.factor.codes if by else np.zeros(len(observed), np.intp)
    return ((level, codes == level) for level in np.unique(codes[~observed]).tolist())


def can_predict(design: Regression, warn: Warn) -> bool:
    """Whether a regression on each stratum's observed rows can predict its missing ones.

    If not, donors can give their values instead, with a warning. With `by` or a binary outcome
    that is an error.
    """
    observed, by, predictors = design.outcome.observed, design.arms.by, _predictors(design)
    for level, rows in _incomplete_levels(design):
        W, seen = with_constant(predictors[rows]), observed[rows]
        width, observed_rank = whitening(W).shape[1], whitening(W[seen]).shape[1]
        if observed_rank == width and width < seen.sum():
            continue
        where = f" in the level '{by.factor.levels[level]}' of {by.label}" if by else ""
        problem = (
            f"The {counted(seen.sum(), 'observed value')} of {design.outcome.label}{where} cannot "
            f"predict the missing ones: they are too few for {counted(width, 'coefficient')}, or "
            "some level or term occurs only where it is missing."
        )
        remedy = "Merge levels, or use fewer terms."
        if by or design.outcome.is_binary:
            raise InputError(problem, remedy)
        warn(
            "imputation-model",
            f"{problem} Here donors give their values instead of their residuals, which is biased "
            "where covariates vary within a cell.",
            remedy,
        )
        return False
    return True
