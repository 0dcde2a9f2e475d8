"""Choose the sensitivity model that the arguments of `ssa` describe."""

from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np

from isnipy import parallel
from isnipy.arrays import Mask
from isnipy.caller import Option, advice
from isnipy.design import options, statuses
from isnipy.design.covariate import (
    check_continuous,
    covariate_design,
    incomplete_variable,
)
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
from isnipy.methods.ssa.dropout import Dropout
from isnipy.methods.ssa.dropout_design import read_panel, visit_grid
from isnipy.methods.ssa.outcome import MissingOutcome
from isnipy.methods.ssa.publication import SEED_NOISE, PublicationBias
from isnipy.sensitivity.grid import Grid, eta_grid
from isnipy.sensitivity.levels import Levels

Model = MissingOutcome | BinaryOutcome | Dropout | MissingCovariate | PublicationBias | ByLevel

CHOICES = {  # the default comes first
    "density": ("empirical", "normal"),
    "recipe": ("fresh", "paper"),
    "spread": ("fitted", "common"),
    "model": ("linear", "nonparametric"),
    "errors": ("empirical", "normal"),
}


class _Kind(Enum):
    """The models, each with the words for it in a message."""

    OUTCOME = "a continuous missing outcome"
    BINARY = "a binary outcome"
    DROPOUT = "dropout from a longitudinal study"
    COVARIATE = "an incomplete covariate"
    META = "a meta-analysis"


_OPTIONS = {
    _Kind.OUTCOME: ("eta", "lam", "density", "recipe", "spread"),
    _Kind.BINARY: ("eta",),
    _Kind.DROPOUT: ("eta", "id", "time", "m", "recipe", "spread", "model"),
    _Kind.COVARIATE: ("eta", "m", "errors"),
    _Kind.META: ("se", "a", "b", "recipe"),
}
_LARGEST_SD = 0.5  # the largest SD of a binary outcome, which sets its default grid
_IMPUTATIONS, _MOST_IMPUTATIONS = 100, 10_000
_STRAY_TIES = 0.1  # the share of unevenly spaced duplicates that is warned of
_FINE_GRID_CELLS = 2_500  # a larger design with an incomplete covariate gets a coarser default


def warn_of_ties(source: Source, share: float, name: str) -> None:
    """Warn if a large `share` of the values are tied in a way that simulation cannot copy."""
    if share > _STRAY_TIES:
        source.warn(
            "distance-test",
            f"{share:.0%} of the values of {name} are duplicates, but they are not equally spaced, "
            "so simulated values cannot be rounded to match. The nearest-neighbour test may reject "
            "for that reason alone. The estimates are not affected.",
            advice("{} is less affected by ties.", Option("distance", "ks")),
        )


def _warn_of_papers_recipe(source: Source, kind: _Kind) -> None:
    recipe = Option("recipe", "paper")
    if kind is _Kind.META:
        source.warn(
            "paper-recipe",
            f"{recipe} names a most plausible (a, b). {SEED_NOISE}, so another seed may name "
            "another pair.",
        )
        return
    problems = [
        f"{recipe} reuses the real rows in every simulated data set, and reuses more of them the "
        "further eta is from 0. The distance falls for that reason alone."
    ]
    if kind is _Kind.DROPOUT:
        problems.append(
            "It also shifts earlier dropouts too far, which biases the estimates from the third "
            "visit on."
        )
    source.warn("paper-recipe", *problems)


def _kind(source: Source, formula: Formula, given: dict[str, Any]) -> _Kind:
    """The model that the arguments ask for. A binary outcome is not yet told from a continuous."""
    if given["se"] is not None:
        return _Kind.META
    if given["id"] is not None or given["time"] is not None:
        return _Kind.DROPOUT
    if given["a"] is not None or given["b"] is not None:
        raise InputError(
            f"{Option('a')} and {Option('b')} are for a meta-analysis.",
            advice("Give its standard errors as {}.", Option("se")),
        )
    rows = np.flatnonzero(source.subset(given["subset"]))
    variable = incomplete_variable(source, formula, rows)
    if variable is None or variable.label == str(formula.outcome):
        return _Kind.OUTCOME
    return _Kind.COVARIATE


def _check_by(kind: _Kind, given: dict[str, Any]) -> None:
    """Refuse ``by=`` for the models that cannot give each group its own eta."""
    if given["by"] is None:
        return
    if kind is _Kind.META:
        reason = "a meta-analysis, in which a and b select the studies and there is no eta"
    elif kind is _Kind.COVARIATE:
        reason = "an incomplete covariate, which is imputed from one regression for all rows"
    elif given["lam"] is not None:
        reason = f"{Option('lam')}, which fixes one selection model for all groups"
    elif given["recipe"] == "paper":
        reason = f"{Option('recipe', 'paper')}, which reproduces the paper's analysis of one group"
    else:
        return
    raise InputError(
        f"{Option('by')} cannot be used with {reason}.", advice("Leave {} out.", Option("by"))
    )


def _check_options(kind: _Kind, given: dict[str, Any]) -> None:
    """Refuse any option that was given but belongs to other kinds of model."""
    for name in dict.fromkeys(name for names in _OPTIONS.values() for name in names):
        unset = given[name] == CHOICES[name][0] if name in CHOICES else given[name] is None
        if name not in _OPTIONS[kind] and not unset:
            owners = [owner.value for owner, names in _OPTIONS.items() if name in names]
            raise InputError(
                f"{Option(name)} is for {joined(owners, 'or')}, and this is {kind.value}.",
                "Leave it out.",
            )


def _factors(source: Source, formula: Formula, design: Regression | Panel) -> list[Arm]:
    """The factors and two-valued variables on both sides of the formula's bar."""
    sides = [(formula.predictors, design.X)]
    if formula.two_part:
        sides.append((formula.missingness, design.S))
    factors: list[Arm] = []
    for side, matrix in sides:
        predictors = read_predictors(source, side, formula.left_names)
        factors += find_arms(predictors, matrix, design.sample.rows)
    return factors


def covariate_model(
    source: Source, formula: Formula, given: dict[str, Any], m: int, *, is_gmmdm: bool
) -> MissingCovariate:
    """The model for an incomplete covariate. Only `gmmdm` takes a binary one."""
    normal = options.choice(given["errors"], "errors", CHOICES["errors"]) == "normal"
    design = covariate_design(source, formula, given["subset"], or_binary=is_gmmdm)
    rows = np.flatnonzero(source.subset(given["subset"]))
    variable = incomplete_variable(source, formula, rows)
    assert variable is not None  # the design has checked it
    return MissingCovariate(design, variable.take(rows), m, is_gmmdm, normal)


def choose_model(
    source: Source, formula: Formula, given: dict[str, Any], seed: int
) -> tuple[Model, Grid]:
    """The model that the `given` arguments of `ssa` describe, and its grid."""
    given = given | {name: options.choice(given[name], name, CHOICES[name]) for name in CHOICES}
    kind, paper = _kind(source, formula, given), given["recipe"] == "paper"
    _check_by(kind, given)
    _check_options(kind, given)
    m = _IMPUTATIONS if given["m"] is None else given["m"]
    m = options.whole_number(m, "m", 2, _MOST_IMPUTATIONS)
    if given["lam"] is not None:
        options.number(given["lam"], "lam")
    if paper:
        _warn_of_papers_recipe(source, kind)

    if kind is _Kind.META:
        studies = PublicationBias(source, formula, given["se"], given["subset"], paper)
        return studies, studies.grid(given["a"], given["b"])
    if kind is _Kind.COVARIATE:
        model = covariate_model(source, formula, given, m, is_gmmdm=False)
        points = 21 if model.design.X.values.size <= _FINE_GRID_CELLS else 11
        grid = eta_grid(given["eta"], model.design.sd, 2, points)
        options.check_workload(len(grid), m)
        return model, grid
    if kind is _Kind.DROPOUT:
        return _dropout_model(source, formula, given, m, seed)
    return _outcome_model(source, formula, given, seed)


def _dropout_model(
    source: Source, formula: Formula, given: dict[str, Any], m: int, seed: int
) -> tuple[Model, Grid]:
    panel = read_panel(source, formula, given["id"], given["time"], given["subset"], given["by"])
    levels = Levels.of(panel.arms, panel.statuses.current == statuses.DROPOUT)
    if levels:
        grid = level_grid(given["eta"], panel, levels, panel.outcome.sd())
    else:
        grid = visit_grid(given["eta"], panel)
    options.check_workload(len(grid), m)
    factors = _factors(source, formula, panel) if given["spread"] == "fitted" else None
    curved, paper = given["model"] == "nonparametric", given["recipe"] == "paper"

    def one_level(code: int, rows: Mask) -> Dropout:
        rng = parallel.stream(seed, engine.SETUP, code)
        return Dropout(panel, m, False, rng, factors, curved, rows)

    if levels:
        return ByLevel(panel, levels, grid, one_level, seed), grid
    return Dropout(panel, m, paper, parallel.stream(seed, engine.SETUP), factors, curved), grid


def _outcome_model(
    source: Source, formula: Formula, given: dict[str, Any], seed: int
) -> tuple[Model, Grid]:
    eta, lam, categories = given["eta"], given["lam"], has_two_levels(source, formula)
    design = regression_design(
        source, formula, subset=given["subset"], by=given["by"], categories=categories
    )
    outcome, levels = design.outcome, Levels.of(design.arms, ~design.outcome.observed)
    if binary := is_event(outcome):
        _check_options(_Kind.BINARY, given)
    else:
        check_continuous(outcome.label, outcome.values)
    sd = _LARGEST_SD if binary else outcome.sd()
    if levels:
        grid = level_grid(eta, design, levels, sd)
    elif isinstance(eta, Mapping):
        raise InputError(
            f"{Option('eta')} has values by level, but the analysis has no groups.",
            advice("Name them with {}.", Option("by")),
        )
    else:
        grid = eta_grid(eta, sd, 1 if lam is None else 2, 21)
    if binary:
        return BinaryOutcome(design, levels, grid, source.warn), grid
    factors = _factors(source, formula, design) if given["spread"] == "fitted" else None

    def one_level(code: int, rows: Mask) -> MissingOutcome:
        return MissingOutcome(design, None, given["density"], False, factors, rows)

    if levels:
        return ByLevel(design, levels, grid, one_level, seed), grid
    return MissingOutcome(design, lam, given["density"], given["recipe"] == "paper", factors), grid
