"""Choose the sensitivity model that the arguments of `ssa` describe."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from isnipy import replicates
from isnipy.arrays import Mask
from isnipy.design import options, statuses
from isnipy.design.covariate import check_continuous, covariate_design, incomplete_variable
from isnipy.design.regression import regression_design
from isnipy.design.source import Source
from isnipy.errors import InputError
from isnipy.formula.parser import Formula
from isnipy.sensitivity.grid import Grid, eta_grid
from isnipy.sensitivity.levels import Levels
from isnipy.simulation import engine
from isnipy.simulation.by_level import ByLevel, level_grid
from isnipy.simulation.covariate import MissingCovariate
from isnipy.simulation.dropout import Dropout, read_panel, visit_grid
from isnipy.simulation.outcome import MissingOutcome
from isnipy.simulation.publication import PublicationBias

_Model = MissingOutcome | Dropout | MissingCovariate | PublicationBias | ByLevel

_DEFAULTS = {"density": "empirical", "recipe": "fresh"}
_OPTIONS = {
    "a missing outcome": ("eta", "lam", "density", "recipe"),
    "dropout (id=, time=)": ("eta", "id", "time", "m", "recipe"),
    "an incomplete covariate": ("eta", "m"),
    "a meta-analysis (se=)": ("se", "a", "b"),
}
_OUTCOME, _DROPOUT, _COVARIATE, _META = _OPTIONS
_NOT_BY_LEVEL = {
    _META: "a meta-analysis (se=), which has no eta: a and b select the studies",
    _COVARIATE: "an incomplete covariate, which is imputed from one regression for all rows",
    "lam": "lam=, which fixes one selection model, where by= fits each level's own",
    "paper": "recipe='paper', which only reproduces the paper's analysis of one group",
}
_IMPUTATIONS, _MOST_IMPUTATIONS = 100, 10_000
_STRAY_TIES = 0.1
_FINE_GRID_CELLS = 2_500  # a larger design with an incomplete covariate gets a coarser default


def warn_of_ties(source: Source, share: float, name: str) -> None:
    if share > _STRAY_TIES:
        source.warn(
            f"{share:.0%} of the values of {name} are duplicates, on no equal steps that simulated "
            "values could be rounded to. The nearest-neighbour test may reject for that alone; "
            "distance='ks' minds ties less. The estimates are not affected."
        )


def _kind(source: Source, formula: Formula, given: dict[str, Any]) -> str:
    """The model that the arguments ask for, having checked that all of them apply to it."""
    if given["se"] is not None:
        kind = _META
    elif given["id"] is not None or given["time"] is not None:
        kind = _DROPOUT
    elif given["a"] is not None or given["b"] is not None:
        raise InputError("a= and b= are for a meta-analysis. Give its standard errors as se=.")
    else:
        variable = incomplete_variable(
            source, formula, np.flatnonzero(source.subset(given["subset"]))
        )
        kind = (
            _OUTCOME if variable is None or variable.label == str(formula.outcome) else _COVARIATE
        )
    asked = (kind, "lam" * (given["lam"] is not None), given["recipe"])
    if given["by"] is not None and (reasons := [*filter(None, map(_NOT_BY_LEVEL.get, asked))]):
        raise InputError(f"by= cannot be used with {reasons[0]}. Leave by= out.")
    for owner, names in _OPTIONS.items():
        for name in names:
            unset = given[name] == _DEFAULTS[name] if name in _DEFAULTS else given[name] is None
            if name not in _OPTIONS[kind] and not unset:
                raise InputError(f"{name}= is for {owner}, and this is {kind}. Leave it out.")
    return kind


def choose_model(
    source: Source, formula: Formula, given: dict[str, Any], seed: int
) -> tuple[_Model, Grid]:
    density = options.choice(given["density"], "density", ("empirical", "normal"))
    recipe = options.choice(given["recipe"], "recipe", ("fresh", "paper"))
    kind = _kind(source, formula, given | {"density": density, "recipe": recipe})
    eta, lam, subset, by = given["eta"], given["lam"], given["subset"], given["by"]
    m = options.whole_number(
        _IMPUTATIONS if given["m"] is None else given["m"], "m", 2, _MOST_IMPUTATIONS
    )
    if lam is not None:
        options.number(lam, "lam")
    if recipe == "paper":
        biased = (
            " It also shifts earlier dropouts too far, which biases estimates after two visits."
        )
        biased *= kind == _DROPOUT
        source.warn(
            "recipe='paper' reuses the real rows in every simulated set, the more so the larger "
            f"eta is in size, so the distance falls for that reason alone.{biased}"
        )

    if kind == _META:
        studies = PublicationBias(source, formula, given["se"], subset)
        return studies, studies.grid(given["a"], given["b"])
    if kind == _DROPOUT:
        panel = read_panel(source, formula, given["id"], given["time"], subset, by)
        levels = Levels.of(panel.arms, panel.statuses.current == statuses.DROPOUT)
        grid = level_grid(eta, panel, levels) if levels else visit_grid(eta, panel)
        options.check_workload(len(grid), m)

        def dropout(code: int, rows: Mask) -> Dropout:
            return Dropout(panel, m, False, replicates.stream(seed, engine.SETUP, code), rows)

        if levels:
            return ByLevel(panel, levels, grid, dropout, seed), grid
        return Dropout(panel, m, recipe == "paper", replicates.stream(seed, engine.SETUP)), grid
    if kind == _COVARIATE:
        design = covariate_design(source, formula, subset)
        grid = eta_grid(eta, design.sd, 2, 21 if design.X.values.size <= _FINE_GRID_CELLS else 11)
        options.check_workload(len(grid), m)
        return MissingCovariate(design, m, complete_rows=False), grid
    regression = regression_design(source, formula, subset=subset, by=by)
    if levels := Levels.of(regression.arms, ~regression.outcome.observed):
        check_continuous(regression.outcome.label, regression.outcome.values)
        grid = level_grid(eta, regression, levels)

        def level(code: int, rows: Mask) -> MissingOutcome:
            return MissingOutcome(regression, None, density, False, rows)

        return ByLevel(regression, levels, grid, level, seed), grid
    if isinstance(eta, Mapping):
        raise InputError("eta= has values by level, which needs by= to name the groups.")
    outcome = MissingOutcome(regression, given["lam"], density, recipe == "paper")
    return outcome, eta_grid(eta, outcome.sd, 1 if lam is None else 2, 21)
