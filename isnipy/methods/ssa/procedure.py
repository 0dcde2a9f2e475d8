"""Run a built-in model over its grid, with the warnings that hold for the whole grid."""

from dataclasses import replace

import numpy as np

from isnipy import parallel
from isnipy.caller import Option, advice
from isnipy.design.source import Source
from isnipy.methods.ssa import engine
from isnipy.methods.ssa.binary import BinaryOutcome
from isnipy.methods.ssa.by_level import ByLevel, level_surface
from isnipy.methods.ssa.covariate import MissingCovariate
from isnipy.methods.ssa.dropout import Dropout
from isnipy.methods.ssa.publication import NO_SELECTION, PublicationBias
from isnipy.methods.ssa.scan_summary import Evidence
from isnipy.methods.ssa.select_model import Model, warn_of_ties
from isnipy.sensitivity.grid import Grid


def warn_of_weaknesses(
    source: Source, model: Model, grid: Grid, settings: engine.Settings, outcome: str
) -> None:
    """Give the warnings that hold for the whole grid."""
    if isinstance(model, PublicationBias | BinaryOutcome):
        return
    if settings.distance == "knn":
        warn_of_ties(source, model.rounding.stray_ties, outcome)
    if isinstance(model, MissingCovariate):
        warn_of_misfit(source, model, settings)
    elif grid.points.any():  # these doubts concern the shift that eta gives
        for doubt in model.doubts:
            source.give(doubt)


def run(
    source: Source,
    model: Model,
    grid: Grid,
    settings: engine.Settings,
    n_jobs: int | None,
    progress: bool | None,
) -> Evidence:
    """Fit and test at every grid point, and fit under MAR or without selection."""
    words = model.describe()
    if isinstance(model, PublicationBias):
        model.prepare(np.vstack([grid.points, NO_SELECTION]))
    if isinstance(model, ByLevel):
        model.impute(n_jobs, progress)
        n_jobs = 1  # what is left is quick, and not worth sending to workers
    scan = engine.scan(
        model,
        grid,
        settings,
        source.give,
        n_jobs=n_jobs,
        progress=progress,
        one_law=model.one_law,
        discrete=words.binary,
    )
    if isinstance(model, PublicationBias):
        return Evidence(
            scan, words, engine.fit_at(model, NO_SELECTION, settings.seed), model.funnel
        )
    found = Evidence(scan, words, engine.fit_at(model, 0.0, settings.seed))
    if isinstance(model, ByLevel | BinaryOutcome):
        return replace(found, by_level=level_surface(model, grid, settings.level))
    if isinstance(model, Dropout) and grid.names != ("eta",):
        return replace(found, visits=model.labels, in_tuples=True)
    return found


def warn_of_low_power(source: Source) -> None:
    source.warn(
        "distance-test",
        "The nearest-neighbour test has little power here, and may accept values of eta far from "
        "the true one.",
        advice("{} tells them apart much better.", Option("distance", "ks")),
    )


def warn_of_misfit(source: Source, model: MissingCovariate, settings: engine.Settings) -> None:
    for doubt in model.doubts(settings.alpha, parallel.stream(settings.seed, engine.CHECK)):
        source.give(doubt)
