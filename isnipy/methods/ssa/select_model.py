"""Choose the sensitivity model that the arguments of `ssa` describe."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from isnipy import parallel
from isnipy.arrays import Mask
from isnipy.design import options, statuses
from isnipy.design.covariate import check_continuous, covariate_design, incomplete_variable
from isnipy.design.panel import Panel
from isnipy.design.predictors import read_predictors
from isnipy.design.regression import Regression, has_two_levels, is_event, regression_design
from isnipy.design.source import Source
from isnipy.design.treatment_terms import Arm, find_arms
from isnipy.errors import InputError, joined
from isnipy.formula.parser import Formula
from isnipy.methods.ssa import engine
from isnipy.methods.ssa.binary import BinaryOutcome
from isnipy.methods.ssa.by_level import ByLevel, level_grid
from isnipy.methods.ssa.covariate import MissingCovariate
from isnipy.methods.ssa.dropout import Dropout, read_panel, visit_grid
from isnipy.methods.ssa.outcome import MissingOutcome
from isnipy.methods.ssa.publication import SEED_NOISE, PublicationBias
from isnipy.sensitivity.grid import Grid, eta_grid
from isnipy.sensitivity.levels import Levels

_Model = MissingOutcome | BinaryOutcome | Dropout | MissingCovariate | PublicationBias | ByLevel

CHOICES = {  # the default comes first
    "density": ("empirical", "normal"),
    "recipe": ("fresh", "paper"),
    "spread": ("fitted", "common"),
    "model": ("linear", "nonparametric"),
    "errors": ("empirical", "normal"),
}
_OPTIONS = {
    "a continuous missing outcome": ("eta", "lam", "density", "recipe", "spread"),
    "a binary outcome": ("eta",),
    "dropout (id=, time=)": ("eta", "id", "time", "m", "recipe", "spread", "model"),
    "an incomplete covariate": ("eta", "m", "errors"),
    "a meta-analysis (se=)": ("se", "a", "b", "recipe"),
}
_OUTCOME, _BINARY, _DROPOUT, _COVARIATE, _META = _OPTIONS
_NOT_BY_LEVEL = {
    _META: "a meta-analysis (se=), which has no eta: a and b select the studies",
    _COVARIATE: "an incomplete covariate, which is imputed from one regression for all rows",
    "lam": "lam=, which fixes one selection model, where by= fits each level's own",
    "paper": "recipe='paper', which only reproduces the paper's analysis of one group",
}
_REUSES = (
    "recipe='paper' reuses the real rows in every simulated set, the more so the larger eta is in "
    "size, so the distance falls for that reason alone."
)
_AGAINST_THE_PAPER = {
    _OUTCOME: _REUSES,
    _DROPOUT: f"{_REUSES} It also shifts earlier dropouts too far, which biases estimates after "
    "two visits.",
    _META: f"recipe='paper' names a most plausible a and b. {SEED_NOISE}, so another seed may "
    "name another.",
}
_LARGEST_SD = 0.5  # of a binary outcome, which sets the default grid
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
    _check_options(kind, given)
    return kind


def _check_options(kind: str, given: dict[str, Any]) -> None:
    for name in dict.fromkeys(name for names in _OPTIONS.values() for name in names):
        unset = given[name] == CHOICES[name][0] if name in CHOICES else given[name] is None
        if name not in _OPTIONS[kind] and not unset:
            owners = joined([owner for owner, names in _OPTIONS.items() if name in names], "or")
            raise InputError(f"{name}= is for {owners}, and this is {kind}. Leave it out.")


def _factors(source: Source, formula: Formula, design: Regression | Panel) -> list[Arm]:
    """The factors and two-valued variables of X and of S."""
    sides = ((formula.predictors, design.X), (formula.missingness, design.S))
    return [
        arm
        for side, matrix in sides[: 1 + formula.two_part]
        for arm in find_arms(
            read_predictors(source, side, formula.left_names), matrix, design.sample.rows
        )
    ]


def choose_model(
    source: Source, formula: Formula, given: dict[str, Any], seed: int
) -> tuple[_Model, Grid]:
    given = given | {name: options.choice(given[name], name, CHOICES[name]) for name in CHOICES}
    kind, paper = _kind(source, formula, given), given["recipe"] == "paper"
    fitted, curved = given["spread"] == "fitted", given["model"] == "nonparametric"
    eta, lam, subset, by = given["eta"], given["lam"], given["subset"], given["by"]
    m = options.whole_number(
        _IMPUTATIONS if given["m"] is None else given["m"], "m", 2, _MOST_IMPUTATIONS
    )
    if lam is not None:
        options.number(lam, "lam")
    if paper:
        source.warn(_AGAINST_THE_PAPER[kind])

    if kind == _META:
        studies = PublicationBias(source, formula, given["se"], subset, paper)
        return studies, studies.grid(given["a"], given["b"])
    if kind == _COVARIATE:
        design = covariate_design(source, formula, subset)
        grid = eta_grid(eta, design.sd, 2, 21 if design.X.values.size <= _FINE_GRID_CELLS else 11)
        options.check_workload(len(grid), m)
        return MissingCovariate(design, m, False, given["errors"] == "normal"), grid
    if kind == _DROPOUT:
        panel = read_panel(source, formula, given["id"], given["time"], subset, by)
        levels = Levels.of(panel.arms, panel.statuses.current == statuses.DROPOUT)
        grid = (
            level_grid(eta, panel, levels, panel.outcome.sd()) if levels else visit_grid(eta, panel)
        )
        options.check_workload(len(grid), m)
        factors = _factors(source, formula, panel) if fitted else None

        def dropout(code: int, rows: Mask) -> Dropout:
            rng = parallel.stream(seed, engine.SETUP, code)
            return Dropout(panel, m, False, rng, factors, curved, rows)

        if levels:
            return ByLevel(panel, levels, grid, dropout, seed), grid
        return Dropout(panel, m, paper, parallel.stream(seed, engine.SETUP), factors, curved), grid

    two = has_two_levels(source, formula)
    regression = regression_design(source, formula, subset=subset, by=by, categories=two)
    outcome, levels = regression.outcome, Levels.of(regression.arms, ~regression.outcome.observed)
    if binary := is_event(outcome):
        _check_options(_BINARY, given)
    else:
        check_continuous(outcome.label, outcome.values)
    sd = _LARGEST_SD if binary else outcome.sd()
    if levels:
        grid = level_grid(eta, regression, levels, sd)
    elif isinstance(eta, Mapping):
        raise InputError("eta= has values by level, which needs by= to name the groups.")
    else:
        grid = eta_grid(eta, sd, 1 if lam is None else 2, 21)
    if binary:
        return BinaryOutcome(regression, levels, grid, source.warn), grid
    factors = _factors(source, formula, regression) if fitted else None

    def level(code: int, rows: Mask) -> MissingOutcome:
        return MissingOutcome(regression, None, given["density"], False, factors, rows)

    if levels:
        return ByLevel(regression, levels, grid, level, seed), grid
    return MissingOutcome(regression, lam, given["density"], paper, factors), grid
