"""One model for each level of `by`, and one regression on all their completed outcomes."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from isnipy import parallel
from isnipy.arrays import Array, Mask
from isnipy.caller import Option, advice
from isnipy.design.panel import Panel
from isnipy.design.regression import Regression
from isnipy.errors import InputError
from isnipy.methods.ssa.dropout import Dropout
from isnipy.methods.ssa.dropout_design import has_rows
from isnipy.methods.ssa.engine import FIT
from isnipy.methods.ssa.outcome import MissingOutcome
from isnipy.methods.ssa.protocol import Caution, Description, ModelFit
from isnipy.methods.ssa.sandwich import Sandwich, Sums
from isnipy.models.basis import whitening
from isnipy.models.pooling import rubin
from isnipy.notes import with_opening
from isnipy.sensitivity import parameter
from isnipy.sensitivity.grid import Grid, eta_grid, in_scale
from isnipy.sensitivity.levels import Levels, default_values
from isnipy.sensitivity.surface import Surface, wald_lines
from isnipy.user_analysis import complete_case_fit

_Part = MissingOutcome | Dropout
Part = TypeVar("Part")


def _is_by_visit(eta: Any, design: Panel, levels: Levels) -> bool:
    """Whether `eta` gives values for visits: as rows, as a nested dict, or under their names."""
    if not isinstance(eta, Mapping):
        return has_rows(eta)
    if any(has_rows(values) or isinstance(values, Mapping) for values in eta.values()):
        return True
    return any(key not in levels.names and key in design.schedule.visits for key in map(str, eta))


def level_grid(eta: Any, design: Regression | Panel, levels: Levels, sd: float) -> Grid:
    """The grid with ``by=``: a dict's values crossed by level, or one list for all levels."""
    if isinstance(design, Panel) and _is_by_visit(eta, design, levels):
        raise InputError(
            f"A separate eta for each visit cannot be combined with {Option('by')}.",
            advice(
                "Give {} a list of values for each level of {}, to hold at every visit.",
                Option("eta"),
                levels.label,
            ),
            advice("Or leave {} out.", Option("by")),
        )
    if eta is None:
        eta = default_values(design.arms, eta_grid(None, sd, 1, 9).axes[0])
    assumed = replace(parameter.eta(design.outcome.label), levels=levels.names)
    return in_scale(assumed.grid(eta)[1], sd)


def level_surface(model: Any, grid: Grid, level: float) -> Surface | None:
    """The estimates over the grid and on to MAR, where each level has its own values."""
    if len(grid.names) == 1:
        return None
    grid, words = grid.with_mar(), model.describe()
    fits = map(model.fit, grid.points)
    lines = np.array([wald_lines(fit.estimate, fit.std_error, level, fit.df) for fit in fits])
    assumed = replace(words.eta.parameter, levels=model.levels.names, group=model.levels.label)
    return Surface.known(assumed, words.roles, grid.axes, level, lines)


def each_level(
    design: Regression | Panel, levels: Levels, build: Callable[[int, Mask], Part]
) -> list[Part]:
    """Each level's model. `build` makes one from the level's number and its rows."""
    assert design.arms.by is not None
    parts = []
    for code, name in enumerate(levels.names):
        try:
            parts.append(build(code, design.arms.by.factor.codes == code))
        except InputError as error:
            subject = f"The level '{name}' of {levels.label} cannot be fitted on its own."
            raise InputError(subject, str(error)) from None
    return parts


def fitted_separately(levels: Levels) -> str:
    """The sentence on what ``by=`` does."""
    return (
        f"The missing values in each level of {levels.label} are imputed from that level's own "
        "regression and selection model."
    )


def level_counts(levels: Levels, counts: Iterable[tuple[str, ...]]) -> list[str]:
    """For each level, its sentences on what is missing, led by its name."""
    named = zip(levels.names, counts, strict=True)
    return [f"{levels.label} = {name}: {' '.join(filter(None, own))}" for name, own in named]


class ByLevel:
    """The sensitivity model with ``by=``. `build` is as for `each_level`.

    The levels are independent. `impute` completes each level once for each of its own values of
    eta, and `fit` then only adds up the levels' sums.
    """

    one_law = True

    def __init__(
        self,
        design: Regression | Panel,
        levels: Levels,
        grid: Grid,
        build: Callable[[int, Mask], _Part],
        seed: int,
    ) -> None:
        self.levels, self.grid, self.seed = levels, grid, seed
        self.parts = each_level(design, levels, build)
        self.terms, self.rounding = design.X.names, self.parts[0].rounding
        self.root = whitening(design.X.values) / np.sqrt(len(design.X.values))
        self.start = complete_case_fit(design).estimates
        blocks = (part.X.reshape(len(part.X), -1, len(self.terms)) for part in self.parts)
        self.sandwiches = [Sandwich(block, self.root, self.start) for block in blocks]
        self.observed = np.concatenate([part.observed for part in self.parts])
        self.doubts = [
            with_opening(doubt, self._opening(code))
            for code, part in enumerate(self.parts)
            for doubt in part.doubts
        ]
        self.dropout = isinstance(design, Panel)
        self.counts = design.provenance.counts or design.sample.exclusions()
        self.known: dict[tuple[int, float], tuple[Sums, dict[str, float], tuple[Caution, ...]]] = {}

    def _opening(self, code: int) -> str:
        """The words that start a warning about one level."""
        return f"For {self.levels.label} = {self.levels.names[code]}:"

    def _places(self, eta: Any) -> list[tuple[int, float]]:
        """Each level's number with its eta, at one grid point."""
        return list(enumerate(np.broadcast_to(eta, len(self.parts)).tolist()))

    def _impute(
        self, place: tuple[int, float]
    ) -> tuple[Sums, dict[str, float], tuple[Caution, ...]]:
        """Complete one level at one eta, and return its sums, details and cautions."""
        code, eta = place
        part, name = self.parts[code], self.levels.names[code]
        completions = part.complete(eta, parallel.stream(self.seed, FIT, code))
        _, details, cautions = part.selection(eta)
        return (
            self.sandwiches[code].sums(completions),
            {f"{key}_{name}": value for key, value in details.items()},
            tuple(replace(caution, opening=self._opening(code)) for caution in cautions),
        )

    def impute(self, n_jobs: int | None, progress: bool | None) -> None:
        """Complete every level at each of its values of eta, and at 0."""
        points = self.grid.with_mar().points
        places = sorted({place for point in points for place in self._places(point)})
        found = parallel.run(self._impute, places, n_jobs=n_jobs, progress=progress, label="ssa")
        self.known = dict(zip(places, found, strict=True))

    def fit(self, eta: Any, rng: np.random.Generator | None = None) -> ModelFit:
        """The regression on all levels' completed outcomes, from the sums that `impute` kept."""
        sums, details, cautions = zip(*(self.known[p] for p in self._places(eta)), strict=True)
        expected = self.start + np.sum([own.expected for own in sums], axis=0) @ self.root.T
        step = np.sum([own.drawn for own in sums], axis=0)
        shares = np.array(
            [
                part.inflation * sandwich.variance(own, step)
                for part, sandwich, own in zip(self.parts, self.sandwiches, sums, strict=True)
            ]
        )
        variance, weights = shares.sum(axis=0), shares.mean(axis=1)
        weights /= weights.sum(axis=0)
        level_dfs = np.array([part.df for part in self.parts])
        df = 1 / ((1 / level_dfs) @ weights**2)  # Satterthwaite's approximation
        if self.dropout:
            return ModelFit.imputed(
                expected, rubin(self.start + step @ self.root.T, variance, df), None
            )
        columns = {key: value for own in details for key, value in own.items()}
        return ModelFit(expected[0], np.sqrt(variance[0]), df, None, columns, sum(cautions, ()))

    def simulate(self, fit: ModelFit, rng: np.random.Generator) -> Array:
        """The levels' simulated data, pooled. Their distribution does not depend on eta."""
        return np.concatenate([part.simulate(fit, rng) for part in self.parts])

    def describe(self) -> Description:
        each, levels = [part.describe() for part in self.parts], self.levels
        words, separately = each[0], fitted_separately(levels)
        counts = level_counts(levels, (part.counts() for part in self.parts))
        nothing = "Nobody drops out" if self.dropout else "Nothing is missing"
        remarks = [*dict.fromkeys(remark for own in each for remark in own.remarks)]
        remarks += levels.remarks("eta", self.grid, nothing)
        steps = dict.fromkeys(step for own in each for step in own.steps)
        return replace(
            words,
            facts=(*counts, self.counts, separately, *remarks),
            assumptions=(*words.assumptions, separately),
            remarks=tuple(remarks),
            steps=(separately, *steps),
            nothing_missing=words.nothing_missing if levels.complete == levels.names else "",
        )
