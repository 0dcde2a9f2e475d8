"""Find the bounds on every mean, SD and correlation, and bootstrap those without a formula."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from isnipy import parallel
from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.errors import InputError
from isnipy.methods.heir import means, pattern_ranges, uncertainty_regions
from isnipy.methods.heir.assumptions import Assumed, Assumptions
from isnipy.methods.heir.correlation import extreme_correlations
from isnipy.methods.heir.evaluation import Evaluation, Positions
from isnipy.methods.heir.means import Pair
from isnipy.methods.heir.resampling import Sampler
from isnipy.methods.heir.sd_bounds import greatest_spread, least_spread
from isnipy.methods.heir.study import Group, Study

_TASK_REPLICATES = 1_000
_BATCH_CELLS = 3_000_000
_POSSIBLE = {"sd": (0.0, np.inf), "correlation": (-1.0, 1.0)}


@dataclass(frozen=True, eq=False)
class Target:
    """One quantity, the ends of its HEIR and their standard errors.

    For an SD or a correlation, `positions` says where in the assumed ranges each end is reached
    (see `pattern_ranges`). `undefined` counts the resamples in which it could not be computed.
    """

    group: int
    variables: tuple[int, ...]
    parameter: str
    ends: Pair
    errors: Pair
    positions: Array | None = None
    mc_errors: Pair = (0.0, 0.0)
    undefined: int = 0

    @property
    def is_mean_or_difference(self) -> bool:
        return self.parameter in ("mean", "mean_difference")

    def region(self, region: str, level: float) -> Pair:
        """The limits of the HEIR or of a EURO, cut to the values that are possible."""
        low, high = uncertainty_regions.limits_of(region, self.ends, self.errors, level)
        least, most = _POSSIBLE.get(self.parameter, (-np.inf, np.inf))
        return max(low, least), min(high, most)

    def depends_on(self, assumptions: Sequence[Assumptions]) -> list[Assumed]:
        """The assumed means, SDs and correlations that enter this quantity."""
        own = assumptions[self.group]
        parts = [own.means[j] for j in self.variables]
        if self.parameter == "mean_difference":
            parts.append(assumptions[0].means[self.variables[0]])
        if not self.is_mean_or_difference:
            parts += [own.sds[j] for j in self.variables]
        if self.parameter == "correlation":
            parts.append(own.correlations[self.variables[0], self.variables[1]])
        return parts

    def labels(self, study: Study) -> tuple[str, str, str]:
        """The group, variable and parameter, as `tidy` names them."""
        group = study.groups[self.group].name
        if self.parameter == "mean_difference":
            group += f" - {study.groups[0].name}"
        return group, ":".join(study.variables[j] for j in self.variables), self.parameter

    def term(self, study: Study) -> str | None:
        """A regression's name for a difference or for the first group's mean; else None."""
        if self.parameter != ("mean_difference" if self.group else "mean"):
            return None
        term = study.groups[self.group].term
        if len(study.variables) > 1:
            return f"{study.variables[self.variables[0]]}:{term}"
        return term


def locate_bounds(group: Group, assumed: Assumptions) -> Positions:
    """Optimise each SD and correlation over its own parameters."""
    moments, shares = group.moments, group.moments.shares
    mean_boxes = [
        pattern_ranges.mean_box(moments, j, m, group.quantile) for j, m in enumerate(assumed.means)
    ]
    sd_boxes = [pattern_ranges.sd_box(moments, j, sd) for j, sd in enumerate(assumed.sds)]
    positions: Positions = {}
    for j, box in enumerate(mean_boxes):
        least, greatest = least_spread(shares, box), greatest_spread(shares, box)
        positions[j,] = np.array([[least, np.zeros_like(least)], [greatest, np.ones_like(least)]])
    problems = []
    for (j, k), correlation in assumed.correlations.items():
        box = np.stack([mean_boxes[j], mean_boxes[k], sd_boxes[j], sd_boxes[k]], axis=1)
        low, high = moments.pattern_correlations(j, k) + correlation.ends
        problems += [(box, low, -1), (box, high, 1)]
    found = extreme_correlations(shares, problems).reshape(-1, 2, 4, len(shares))
    return positions | dict(zip(assumed.correlations, found, strict=True))


@dataclass(frozen=True, eq=False)
class _Task:
    """A share of one group's bootstrap. Replicates are centred on `estimates`, and in `units`."""

    sampler: Sampler
    batch: int
    evaluate: Evaluation
    positions: Positions
    estimates: Array
    units: Array
    key: tuple[int, int]
    size: int


def _power_sums(seed: int, task: _Task) -> Array:
    """(5, targets, 2): the sums of the replicates' powers 0 to 4."""
    rng, sums = parallel.stream(seed, *task.key), np.zeros((5, *task.estimates.shape))
    for start in range(0, task.size, task.batch):
        moments, quantile = task.sampler.draw(rng, min(task.batch, task.size - start))
        with np.errstate(all="ignore"):
            drawn = task.evaluate(moments, quantile)
        deviation = (drawn - task.estimates[..., None]) / task.units[..., None]
        power = np.isfinite(deviation).astype(float)
        deviation[power == 0] = 0
        for total in sums:
            total += power.sum(axis=-1)
            power *= deviation
    return sums


def _standard_errors(sums: Array) -> tuple[Array, Array]:
    """The replicates' SD, and the Monte Carlo error of that SD."""
    count = sums[0]
    if count.min() < 2:
        raise InputError(
            "Too few resamples have two observed values.",
            advice("Raise {}.", Option("n_resamples")),
        )
    m1, m2, m3, m4 = sums[1:] / count
    variance = (m2 - m1**2).clip(0)
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    noise = (fourth - variance**2 * (count - 3) / (count - 1)).clip(0) / (4 * count)
    noise = np.divide(noise, variance, out=np.zeros_like(noise), where=variance > 0)
    return np.sqrt(variance * count / (count - 1)), np.sqrt(noise)


def _plan(index: int, group: Group, assumed: Assumptions, sampler: Sampler, n: int) -> list[_Task]:
    """Find one group's bounds, and divide its `n` resamples into tasks."""
    positions = locate_bounds(group, assumed)
    evaluate = Evaluation(group.moments, assumed, positions)
    estimates = evaluate(group.moments, group.quantile)[..., 0]
    units = np.ones_like(estimates)
    sds = slice(len(assumed.sds))
    units[sds] = np.where(estimates[sds] > 0, estimates[sds], 1)
    batch = max(1, _BATCH_CELLS // (sampler.cells + 2 * group.moments.covariances.size))
    sizes = [min(_TASK_REPLICATES, n - start) for start in range(0, n, _TASK_REPLICATES)]
    task = partial(_Task, sampler, batch, evaluate, positions, estimates, units)
    return [task((index, number), size) for number, size in enumerate(sizes)]


def find_targets(
    study: Study,
    assumptions: list[Assumptions],
    samplers: list[Sampler],
    *,
    n_resamples: int,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[Target, ...]:
    """Each group's means, SDs and correlations, then the differences of means."""
    with parallel.one_thread():
        plans = [
            _plan(index, group, assumptions[index], samplers[index], n_resamples)
            for index, group in enumerate(study.groups)
        ]
    tasks = [task for plan in plans for task in plan]
    answers = parallel.run(
        partial(_power_sums, seed), tasks, n_jobs=n_jobs, progress=progress, label="Bootstrap"
    )
    sums = np.zeros((len(plans), 5, *tasks[0].estimates.shape))
    for task, answer in zip(tasks, answers, strict=True):
        sums[task.key[0]] += answer

    mean_bounds = [
        [means.mean_bounds(group, j, mean) for j, mean in enumerate(assumed.means)]
        for group, assumed in zip(study.groups, assumptions, strict=True)
    ]
    targets = []
    for index, (task, *_) in enumerate(plans):
        errors, noise = (part * task.units for part in _standard_errors(sums[index]))
        for row, (variables, positions) in enumerate(task.positions.items()):
            if len(variables) == 1:
                targets.append(Target(index, variables, "mean", *mean_bounds[index][row]))
            targets.append(
                Target(
                    index,
                    variables,
                    "sd" if len(variables) == 1 else "correlation",
                    ends=tuple(task.estimates[row].tolist()),
                    errors=tuple(errors[row].tolist()),
                    positions=positions,
                    mc_errors=tuple(noise[row].tolist()),
                    undefined=n_resamples - int(sums[index, 0, row].min()),
                )
            )
    for index, bounds in enumerate(mean_bounds[1:], 1):
        for j, pair in enumerate(zip(bounds, mean_bounds[0], strict=True)):
            targets.append(Target(index, (j,), "mean_difference", *means.difference(*pair)))
    return tuple(targets)
