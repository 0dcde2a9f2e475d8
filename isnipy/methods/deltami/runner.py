"""Impute and analyse at every point of the grid, a batch of chains at a time.

Only the estimates are kept, so memory does not grow with the grid.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from isnipy import parallel
from isnipy.errors import IsnipyError
from isnipy.methods.deltami.analyses import Analysis, UsersOwn
from isnipy.methods.deltami.imputer import ChainImputer, GroupRun
from isnipy.methods.deltami.mixing import Drift
from isnipy.sensitivity.grid import Grid
from isnipy.user_analysis import Fits

_POINTS_AT_ONCE = 25  # where groups have their own values, and so share imputations between points


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The `fits` as (imputations, points, terms), NaN at the points that have `failures`.

    `drifting` names the variables whose chains had not converged.
    """

    fits: Fits
    failures: dict[int, IsnipyError] = field(default_factory=dict)
    drifting: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class ChainRunner:
    imputer: ChainImputer
    analysis: Analysis
    grid: Grid

    def run(self, m: int, n_jobs: int | None, progress: bool | None) -> Outcomes:
        count, batches = len(self.grid), self.imputer.batches(m)
        by_group = any(shift.group is not None for shift in self.imputer.shifts)
        size = _POINTS_AT_ONCE if by_group else 1
        runs_of_points = [range(start, min(start + size, count)) for start in range(0, count, size)]
        tasks = [(points, chains) for points in runs_of_points for chains in batches]
        answers = parallel.run(self, tasks, n_jobs=n_jobs, progress=progress, label="deltami")

        estimates, variances = np.full((2, m, count, len(self.analysis.terms)), np.nan)
        failures, warned, is_mixed = dict[int, IsnipyError](), Counter[str](), False
        drifts, drifting, names = dict[int, Drift](), list[str](), self.imputer.moment_names()
        for answer, (points, chains) in zip(answers, tasks, strict=True):
            for point, found in zip(points, answer, strict=True):
                if isinstance(found, IsnipyError):
                    failures.setdefault(point, found)
                    continue
                fits, drift = found
                estimates[chains, point], variances[chains, point] = fits.estimates, fits.variances
                warned.update(fits.warned)
                is_mixed = fits.is_mixed
                drifts[point] = drifts[point] + drift if point in drifts else drift
                if drifts[point].count == m:
                    drifting += drifts.pop(point).drifting(names, count)
        estimates[:, list(failures)] = variances[:, list(failures)] = np.nan
        fits = Fits(estimates, variances, warned, is_mixed)
        return Outcomes(fits, failures, tuple(dict.fromkeys(drifting)))

    def __call__(self, task: tuple[range, range]) -> list[tuple[Fits, Drift] | IsnipyError]:
        points, chains = task
        known: dict[tuple[float, ...], GroupRun] = {}
        return [self._at(point, chains, known) for point in points]

    def _at(
        self, index: int, chains: range, known: dict[tuple[float, ...], GroupRun]
    ) -> tuple[Fits, Drift] | IsnipyError:
        """One point's fits, or why there are none. A group is imputed once at each value."""
        imputer, point, runs = self.imputer, self.grid.points[index], []
        try:
            for group in imputer.groups:
                own = (
                    x
                    for x, s in zip(point, imputer.shifts, strict=False)
                    if s.group in (None, group.group)
                )
                if (key := (group.group, *own)) not in known:
                    known[key] = imputer.run_group(group, chains, point)
                runs.append(known[key])
            where = self.grid.describe([index])
            fits = self.analysis.analyse(imputer.joined(runs, chains), chains, where)
        except IsnipyError as error:
            if isinstance(self.analysis, UsersOwn) or not point.any():
                raise
            return error
        return fits, Drift.of(np.concatenate([run.moments for run in runs], axis=2))
