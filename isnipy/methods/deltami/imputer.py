"""The imputations of all groups at a point of the grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from isnipy.arrays import Array
from isnipy.methods.deltami.chains import Chains
from isnipy.methods.deltami.shifts import Shift, sizes_in_group
from isnipy.methods.deltami.variables import IncompleteVariable

_CHAINS_AT_ONCE = 10
_CELLS_AT_ONCE = 400_000  # of the chains' data, which then stay in the processor's cache


@dataclass(frozen=True, eq=False)
class GroupRun:
    """A batch of one group's chains.

    `drawn` has each step's last values, and `means` their mean after each sweep, as (steps, chains,
    sweeps). `moments` has the cross-products of the imputed columns some sweeps before the end and
    at the end, as (2, chains, moments).
    """

    drawn: list[Array]
    means: Array
    moments: Array


@dataclass(frozen=True, eq=False)
class ChainImputer:
    """The chained equations of each group, with the `shifts` that a point gives values to."""

    groups: tuple[Chains, ...]
    incomplete: tuple[IncompleteVariable, ...]
    shifts: tuple[Shift, ...]
    iterations: int
    seed: int

    def batches(self, m: int) -> list[range]:
        cells = sum(group.data.size for group in self.groups)
        size = min(max(_CELLS_AT_ONCE // cells, 1), _CHAINS_AT_ONCE)
        return [range(start, min(start + size, m)) for start in range(0, m, size)]

    @property
    def lag(self) -> int:
        """The number of last sweeps over which the chains are checked for drift."""
        return max(1, self.iterations // 3)

    def moment_names(self) -> list[str]:
        """The imputed variable that each moment belongs to, over all groups."""
        return [
            step.variable.name
            for group in self.groups
            if len(group.steps) > 1
            for step in group.steps
            for _ in range(len(step.centre) * len(group.data))
        ]

    def run_group(self, group: Chains, chains: range, point: Array) -> GroupRun:
        sizes = sizes_in_group(self.shifts, point, group.group, self.incomplete)
        # A lone incomplete variable is drawn afresh in each sweep, so it cannot drift.
        watched = [step.columns for step in group.steps] if len(group.steps) > 1 else []
        means, moments = [], []
        states = islice(group.sweeps(self.seed, chains, sizes), self.iterations + 1)
        for sweep, state in enumerate(states):
            means.append([drawn.mean(axis=1) for drawn in state.drawn])
            if sweep in (self.iterations - self.lag, self.iterations):
                own = [state.products[:, columns].reshape(len(chains), -1) for columns in watched]
                moments.append(np.hstack([np.empty((len(chains), 0)), *own]))
        trace = np.reshape(means[1:], (self.iterations, len(group.steps), len(chains)))
        return GroupRun(state.drawn, trace.transpose(1, 2, 0), np.array(moments))

    def run(self, chains: range, point: Array) -> list[GroupRun]:
        return [self.run_group(group, chains, point) for group in self.groups]

    def joined(self, runs: Sequence[GroupRun], chains: range) -> list[Array]:
        """Each variable's imputed values in the order of the rows, as (chains, missing rows)."""
        imputed = [np.empty((len(chains), v.missing.sum())) for v in self.incomplete]
        for group, run in zip(self.groups, runs, strict=True):
            for step, drawn in zip(group.steps, run.drawn, strict=True):
                imputed[step.position][:, group.rows[step.variable.missing]] = drawn
        return imputed

    def impute(self, chains: range, point: Array) -> list[Array]:
        return self.joined(self.run(chains, point), chains)

    def trace(self, m: int, point: Array, position: int) -> Array:
        """The mean of a variable's imputed values or codes, as (chains, sweeps)."""
        batches = []
        for chains in self.batches(m):
            totals = (
                means * len(step.missing)
                for group, run in zip(self.groups, self.run(chains, point), strict=True)
                for step, means in zip(group.steps, run.means, strict=True)
                if step.position == position
            )
            batches.append(sum(totals) / self.incomplete[position].missing.sum())
        return np.vstack(batches)
