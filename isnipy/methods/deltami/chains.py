"""Chained equations: each incomplete variable is drawn in turn, given all the others."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isnipy.arrays import Array, Indices, Mask, independent_columns
from isnipy.errors import ConvergenceError, InputError, counted
from isnipy.methods.deltami import draws
from isnipy.methods.deltami.variables import BINARY, NOMINAL, NUMERIC, ORDERED, IncompleteVariable
from isnipy.parallel import stream

_CATEGORICAL: dict[str, type[draws.ConditionalModel]] = {
    BINARY: draws.BinaryLogistic,
    NOMINAL: draws.MultinomialLogistic,
    ORDERED: draws.OrderedLogistic,
}
_SPARE_ROWS = 2  # beyond the coefficients, for a residual variance that can be drawn


@dataclass(frozen=True, eq=False)
class ChainStep:
    """The imputation of one variable, which has the `position` among all the incomplete ones.

    Less `centre` and over `scale`, its predictors are the `columns` of the chains' data. Its fit is
    `fixed`, and made only once, if every other variable is observed wherever this one is. No draw
    is below `lowest`.
    """

    position: int
    variable: IncompleteVariable
    model: draws.ConditionalModel
    missing: Indices
    columns: slice
    centre: Array
    scale: Array
    fixed: bool
    lowest: float

    def standardised(self, drawn: Array) -> Array:
        return (self.variable.as_predictors(drawn) - self.centre) / self.scale


@dataclass(frozen=True, eq=False)
class State:
    """A batch of chains after a sweep: each step's values, and the cross-products of the data."""

    drawn: list[Array]
    products: Array


@dataclass(frozen=True, eq=False)
class Chains:
    """The chained equations of the group numbered `group`, which has the `rows`.

    `data` has the standardised predictors as (columns, rows), with zeros in the gaps.
    """

    data: Array
    steps: tuple[ChainStep, ...]
    rows: Mask
    group: int

    @classmethod
    def of(
        cls,
        complete: Array,
        incomplete: Sequence[IncompleteVariable],
        rows: Mask,
        group: int,
        where: str,
        matching: bool,
        counts: Sequence[str],
    ) -> "Chains":
        """`where` names the group in errors, and the variables in `counts` cannot be negative."""
        parts = [complete[rows].T, *(v.as_predictors(v.numbers[rows]) for v in incomplete)]
        for variable in incomplete:
            if variable.missing[rows].all():
                raise InputError(
                    f"{variable.name} has no observed value{where}, so it cannot be imputed."
                )
        columns = np.vstack([np.ones(rows.sum()), *parts])
        centre, scale = _centres_and_scales(columns)
        data = (columns - centre) / scale
        ends = np.cumsum([1, *map(len, parts)])[1:]

        steps = []
        for position, variable in enumerate(incomplete):
            missing, own = variable.missing[rows], slice(ends[position], ends[position + 1])
            if not missing.any():
                continue
            seen = np.flatnonzero(~missing)
            predictors, fixed = _choose_predictors(data, seen, own)
            if len(seen) < len(predictors) + _SPARE_ROWS:
                raise InputError(
                    f"{variable.name} has only {counted(len(seen), 'observed value')}{where}, too "
                    "few for a regression on all the other variables.",
                    "Use fewer variables, or merge the levels of factors.",
                )
            model: draws.ConditionalModel
            common = (variable.numbers[rows][seen], seen, predictors, len(variable.levels))
            if variable.kind == NUMERIC:
                linear = draws.PredictiveMeanMatching if matching else draws.BayesianLinear
                model = linear(*common, own.start, centre[own].item(), scale[own].item())
            else:
                model = _CATEGORICAL[variable.kind](*common)
            lowest = 0.0 if variable.name in counts else -np.inf
            gaps = np.flatnonzero(missing)
            steps.append(
                ChainStep(
                    position, variable, model, gaps, own, centre[own], scale[own], fixed, lowest
                )
            )
        return cls(np.nan_to_num(data), tuple(steps), rows, group)

    def sweeps(self, seed: int, chains: range, shifts: Sequence[Array]) -> Iterator[State]:
        """The state at the start, and after each of an endless series of sweeps.

        A chain uses the same random numbers at every shift, and in whichever batch it is run.
        """
        rngs = [stream(seed, self.group, chain) for chain in chains]
        Z, drawn = np.tile(self.data, (len(rngs), 1, 1)), []
        for step in self.steps:
            drawn.append(np.array([rng.choice(step.model.y, len(step.missing)) for rng in rngs]))
            Z[:, step.columns, step.missing] = step.standardised(drawn[-1])
        products = Z @ Z.mT
        fits: dict[int, Sequence[Any]] = {}
        while True:
            yield State(list(drawn), products)
            for k, step in enumerate(self.steps):
                gaps = Z.take(step.missing, axis=2)
                observed_products = products - gaps @ gaps.mT
                if k not in fits or not step.fixed:
                    fits[k] = _fit(step, Z, observed_products, rngs)
                inputs = zip(fits[k], gaps[:, step.model.predictors], rngs, strict=True)
                values = [
                    step.model.draw(fit, X, shifts[step.position], rng) for fit, X, rng in inputs
                ]
                drawn[k] = np.maximum(values, step.lowest)
                gaps[:, step.columns] = step.standardised(drawn[k])
                Z[:, step.columns, step.missing] = gaps[:, step.columns]
                products = observed_products + gaps @ gaps.mT


def _centres_and_scales(columns: Array) -> tuple[Array, Array]:
    """What standardises each column. A constant one becomes zero, but the first stays ones."""
    least = np.nanmin(columns, axis=1, keepdims=True)
    varies = np.nanmax(columns, axis=1, keepdims=True) > least
    centre = np.where(varies, np.nanmean(columns, axis=1, keepdims=True), least)
    centre[0] = 0
    return centre, np.where(varies, np.nanstd(columns, axis=1, keepdims=True), 1.0)


def _choose_predictors(data: Array, seen: Indices, own: slice) -> tuple[Indices, bool]:
    """The columns that predict a variable, and whether they are all known in its observed rows.

    As in R's mice, a column is left out if it is redundant in those rows.
    """
    others = np.delete(np.arange(len(data)), own)
    observed = data[others][:, seen]
    known = np.asarray(~np.isnan(observed).any(axis=1))
    keep = ~known
    keep[known] = independent_columns(observed[known].T)
    return others[keep], bool(known.all())


def _fit(step: ChainStep, Z: Array, products: Array, rngs: draws.Generators) -> Sequence[Any]:
    try:
        return step.model.fit(Z, products, rngs)
    except ConvergenceError:
        raise ConvergenceError(
            f"The regression that imputes {step.variable.name} did not converge.",
            "Use fewer variables, or merge rare categories.",
        ) from None
