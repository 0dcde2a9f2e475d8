"""For each value of the sensitivity parameter: fit, simulate, measure the distance, test."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from isnipy import parallel
from isnipy.arrays import Array, Mask, frozen
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.errors import InputError
from isnipy.methods.ssa.distances import Distance, Knn, KolmogorovSmirnov, ks_p_values
from isnipy.methods.ssa.protocol import Batched, ModelFit, SensitivityModel
from isnipy.notes import Note, with_opening
from isnipy.sensitivity.grid import Grid

SETUP, FIT, REFERENCE, NULL, CHECK = range(5)
"""Keys of the random streams. None depends on the grid point: the numbers are common to all."""

EXACT_KS = "exact"
_TESTS = ("monte_carlo", "permutation", "internal")
_BATCH_POINTS, _BATCH_SETS = 1_500_000, 200  # the most simulated at once, to bound the memory
_KOLMOGOROV_SD = 0.2603  # the SD of the scaled KS distance in large samples
_HEAVY_TIES = 0.25  # the share of tied points that is warned of


@dataclass(frozen=True)
class Settings:
    """How distances are measured and tested."""

    distance: str
    k: int
    scale: bool
    test: str
    mc_size: int
    n_null: int
    alpha: float
    level: float
    seed: int

    @property
    def critical_ks(self) -> float:
        """The large-sample critical value of the scaled Kolmogorov-Smirnov (KS) distance."""
        return math.sqrt(-math.log(self.alpha / 2) / 2)

    @property
    def distance_name(self) -> str:
        return "Kolmogorov-Smirnov" if self.distance == "ks" else "nearest-neighbour"

    def measure(self, observed: Array) -> Distance:
        """The distance, scaled for these data."""
        if self.distance == "ks":
            return KolmogorovSmirnov()
        return Knn.for_data(observed, self.k, self.scale)


def _default_sizes(observed: Array) -> tuple[int, int]:
    """The default `mc_size` and `n_null`.

    In several dimensions, small samples are noisy and need more; large ones are slow.
    """
    if observed.shape[1] > 1 and observed.size <= 100:
        return 40, 199
    if observed.shape[1] > 1 and observed.size > 700:
        return 10, 39
    return 20, 99


def read_settings(given: dict[str, Any], observed: Array, seed: int) -> Settings:
    """Check the options that `ssa` and `ssa_custom` share, and choose the default sizes."""
    alpha = options.probability(given["alpha"], "alpha")
    sets, draws = _default_sizes(observed)
    mc_size = sets if given["mc_size"] is None else given["mc_size"]
    n_null = max(draws, math.ceil(2 / alpha) - 1) if given["n_null"] is None else given["n_null"]
    settings = Settings(
        distance=options.choice(given["distance"], "distance", ("knn", "ks")),
        k=options.whole_number(given["k"], "k", 1),
        scale=options.switch(given["scale"], "scale"),
        test=options.choice(given["test"], "test", _TESTS),
        mc_size=options.whole_number(mc_size, "mc_size", 1),
        n_null=options.whole_number(n_null, "n_null", 1),
        alpha=alpha,
        level=options.probability(given["level"], "level"),
        seed=seed,
    )
    if 1 / (settings.n_null + 1) > alpha:
        raise InputError(
            f"With {Option('n_null', settings.n_null)} the test could never reject at the "
            f"{alpha:g} level.",
            f"Use at least {math.ceil(1 / alpha) - 1:,}.",
        )
    if settings.distance == "knn" and settings.k >= len(observed):
        raise InputError(
            f"{Option('k', settings.k)} needs more than {settings.k} observed points, and there "
            f"are {len(observed)}.",
            advice("Use a smaller {}.", Option("k")),
        )
    return settings


@dataclass(frozen=True)
class MeanDistance:
    """The mean distance between the real and the simulated data at one grid point.

    `asl`, the achieved significance level, is its p value. `null_sd` is its SD over data sets that
    do follow the model. `critical` is the largest distance that the test accepts, or the limit of
    the KS set.
    """

    distance: float
    mc_error: float
    asl: float
    null_sd: float
    critical: float


def fit_at(model: SensitivityModel, eta: Any, seed: int) -> ModelFit:
    """The fit that a scan with this seed gives at `eta`."""
    return replace(model.fit(eta, parallel.stream(seed, FIT)), state=None)


@dataclass(frozen=True, eq=False)
class _GridPoint:
    """The work at one grid point, as a picklable task."""

    model: SensitivityModel
    settings: Settings
    _noise: dict[int, Array] = field(default_factory=dict)

    def __call__(self, task: tuple[Any, bool]) -> tuple[ModelFit, MeanDistance | None]:
        """Fit at the task's eta and, if it says so, compare simulated with real data."""
        eta, compare = task
        fit = self.model.fit(eta, parallel.stream(self.settings.seed, FIT))
        return replace(fit, state=None), self._compare(fit) if compare else None

    def _simulate(self, fit: ModelFit, key: int, index: int) -> Array:
        return self.model.simulate(fit, parallel.stream(self.settings.seed, key, index))

    def _batches(self, fit: ModelFit, key: int, count: int) -> Iterator[list[Array]]:
        """Simulated sets, a few at a time where they are large. They repeat on every call."""
        size = min(_BATCH_SETS, max(1, _BATCH_POINTS // self.model.observed.size))
        for start in range(0, count, size):
            indices = range(start, min(start + size, count))
            streams = (parallel.stream(self.settings.seed, key, index) for index in indices)
            if not isinstance(self.model, Batched):
                yield [self.model.simulate(fit, rng) for rng in streams]
                continue
            noise = self._noise.get(key)
            if noise is None:
                noise = np.array([self.model.noise(rng) for rng in streams])
            if count <= size:  # every grid point uses the same noise, so keep it if it is small
                self._noise[key] = noise
            yield list(self.model.simulate_all(fit, noise))

    def _compare(self, fit: ModelFit) -> MeanDistance:
        """Measure the distance of the real data from the fit, and test it."""
        settings, observed = self.settings, self.model.observed
        measure = settings.measure(observed)
        nulls = settings.n_null if settings.test == "monte_carlo" else 0
        blocks = []  # rows are the data and then the null sets; columns are the reference sets
        for references in self._batches(fit, REFERENCE, settings.mc_size):
            batches = self._batches(fit, NULL, nulls)
            rows = [measure.table([observed, *next(batches, [])], references)]
            blocks.append(np.vstack(rows + [measure.table(sets, references) for sets in batches]))
        table = np.hstack(blocks)
        distances, mean = table[0], float(table[0].mean())
        error = distances.std(ddof=1) / np.sqrt(len(distances)) if len(distances) > 1 else np.nan
        if settings.test == EXACT_KS:
            asl = float(ks_p_values(distances, len(observed)).mean())
            return MeanDistance(mean, error, asl, _KOLMOGOROV_SD, settings.critical_ks)
        null = table[1:].mean(axis=1) if nulls else self._permuted(fit, measure)
        # A draw that equals the data's distance to within rounding error counts as a tie.
        null = np.sort(np.where(np.abs(null - mean) <= 1e-12, mean, null))
        asl = (1 + np.count_nonzero(null >= mean)) / (len(null) + 1)
        attainable = np.arange(1, len(null) + 2) / (len(null) + 1)
        rejected = np.count_nonzero(attainable <= settings.alpha)
        if fit.refuted:
            return MeanDistance(mean, error, 0.0, float(null.std()), np.nan)
        return MeanDistance(mean, error, float(asl), float(null.std()), float(null[-rejected]))

    def _permuted(self, fit: ModelFit, measure: Distance) -> Array:
        """Distances after shuffling a simulated set with the data, or with another set."""
        settings, null = self.settings, []
        shuffle = parallel.stream(settings.seed, NULL)
        for index in range(settings.n_null):
            simulated = self._simulate(fit, REFERENCE, index % settings.mc_size)
            internal = settings.test == "internal"
            other = self._simulate(fit, NULL, index) if internal else self.model.observed
            pooled = np.concatenate([other, simulated])
            parts = np.split(pooled[shuffle.permutation(len(pooled))], [len(other)])
            null.append(measure.table(parts[:1], parts[1:])[0, 0])
        return np.array(null)


@dataclass(frozen=True, eq=False)
class Scan:
    """The fit and the comparison at every grid point. With `one_test`, all share a comparison."""

    grid: Grid
    settings: Settings
    terms: tuple[str, ...]
    coordinates: int
    fits: Sequence[ModelFit]
    comparisons: Sequence[MeanDistance]
    one_test: bool

    def by_term(self, name: str) -> Array:
        """A field of the fits as (points, terms)."""
        return np.array([np.broadcast_to(getattr(f, name), len(self.terms)) for f in self.fits])

    def by_point(self, name: str) -> Array:
        """A field of the comparisons."""
        return frozen([getattr(comparison, name) for comparison in self.comparisons])

    @property
    def plausible(self) -> Mask:
        """The points that the test does not reject."""
        return self.by_point("asl") > self.settings.alpha

    @property
    def in_ks_set(self) -> Mask:
        """The points whose mean distance is below the KS critical value."""
        return self.by_point("distance") < self.settings.critical_ks

    @property
    def distances_differ(self) -> bool:
        """Whether the extremes differ by more than two data sets' distances would by chance."""
        variance = np.mean(
            self.by_point("null_sd") ** 2 + np.nan_to_num(self.by_point("mc_error")) ** 2
        )
        chance = special.ndtri(1 - self.settings.alpha / 2) * np.sqrt(2 * variance)
        return bool(np.ptp(self.by_point("distance")) > chance + 1e-12)


def _heavy_ties(share: float, k: int) -> Note:
    return Note(
        "distance-test",
        f"{share:.0%} of the observed points have {k} or more duplicates, so the nearest-neighbour "
        "test has less power. The estimates are not affected.",
        advice("A larger {} suits tied data better.", Option("k")),
        advice("The Kolmogorov-Smirnov distance, {}, is less affected.", Option("distance", "ks")),
    )


def scan(
    model: SensitivityModel,
    grid: Grid,
    settings: Settings,
    give: Callable[[Note], None],
    *,
    n_jobs: int | None,
    progress: bool | None,
    one_law: bool = False,
    discrete: bool = False,
) -> Scan:
    """Fit and test at every grid point.

    `model` returns a `ModelFit`, and samples of shape (points, coordinates).

    `one_law` says that the simulated data have the same distribution at every point. Common
    random numbers then make them the same data, and one comparison serves for all. `discrete`
    data are tied by their nature, which needs no warning. `give` takes the warnings.
    """
    options.check_workload(len(grid), settings.mc_size + settings.n_null)
    options.check_workload(1, settings.mc_size * settings.n_null)
    measure = settings.measure(model.observed)
    tied = measure.tied_share(model.observed) if isinstance(measure, Knn) else 0
    if tied > _HEAVY_TIES and not discrete:
        give(_heavy_ties(tied, settings.k))
    tasks = [(grid.value(i), i == 0 or not one_law) for i in range(len(grid))]
    found = parallel.run(
        _GridPoint(model, settings), tasks, n_jobs=n_jobs, progress=progress, label="Grid points"
    )
    fits, comparisons = zip(*found, strict=True)
    for caution in dict.fromkeys(caution for fit in fits for caution in fit.cautions):
        points = [i for i, fit in enumerate(fits) if caution in fit.cautions]
        where = f"{len(points)} of the {len(grid)} grid points"
        if len(points) == 1:
            where = grid.describe(points)
        give(with_opening(caution.note(where), caution.opening))
    shared = tuple(comparison or comparisons[0] for comparison in comparisons)
    return Scan(grid, settings, tuple(model.terms), model.observed.shape[1], fits, shared, one_law)
