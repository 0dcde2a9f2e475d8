"""The data and the grid of the dropout model: complete schedules, and an eta for each visit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from isnipy.caller import Function, Option, advice
from isnipy.design.covariate import check_continuous, incomplete_variable
from isnipy.design.panel import PREVIOUS_OUTCOME, Panel, panel_design
from isnipy.design.panel_checks import looks_unordered
from isnipy.design.regression import has_two_levels
from isnipy.design.schedule import Schedule, read_schedule
from isnipy.design.source import Source
from isnipy.design.subject_values import carry_subject_values
from isnipy.errors import InputError, suggestion
from isnipy.formula import tree
from isnipy.formula.parser import Formula
from isnipy.sensitivity.grid import Grid, eta_grid, in_scale


def read_panel(
    source: Source, formula: Formula, id: Any, time: Any, subset: Any, by: Any = None
) -> Panel:
    """A panel with a row, and known predictors, for every subject and visit."""
    used = tree.names_in(formula.predictors) + tree.names_in(formula.missingness)
    if PREVIOUS_OUTCOME in used and PREVIOUS_OUTCOME not in source.frame.columns:
        raise InputError(f"Leave {PREVIOUS_OUTCOME} out: earlier outcomes are always used here.")
    wanted = source.subset(subset)
    planned = read_schedule(source, id, time, wanted)
    schedule = planned.keep(wanted[planned.rows]).without_empty_visits()
    _check_every_visit_has_a_row(schedule)
    carry_subject_values(source, formula, planned, wanted)
    incomplete = incomplete_variable(source, formula, schedule.rows)
    if incomplete is not None and incomplete.label != str(formula.outcome):
        raise InputError(
            f"In a model of dropout only the outcome may be incomplete, but {incomplete.label} is.",
            "Leave it out; or, if it is a baseline value, enter the mean of all subjects in its "
            "gaps.",
        )
    two = has_two_levels(source, formula)
    panel = panel_design(source, formula, id=id, time=time, subset=subset, by=by, categories=two)
    if panel.outcome.is_binary:
        raise InputError(
            f"{panel.outcome.label} is binary, and the dropout model needs a continuous outcome.",
            advice("Analyse one visit, with {} and without {}.", Option("subset"), Option("id")),
            advice("For all the visits, use {}.", Function("isniglmmbin")),
        )
    check_continuous(panel.outcome.label, panel.outcome.values)
    if looks_unordered(source, panel.schedule, panel.X, panel.outcome):
        source.warn(
            "rows-unordered",
            "The dropout model reads a subject's rows as visits in time, so its results mean "
            "nothing for clusters without an order, such as pupils in schools.",
            *_advice_for_clusters(),
        )
    return panel


def _advice_for_clusters() -> tuple[str, ...]:
    """The analyses that serve clusters without an order."""
    return (
        advice("For those, use {}.", Option("ordered", False, of="isnilmm")),
        advice("{} gives a marginal model for them.", Option("cluster", of="isniglm")),
    )


def _check_every_visit_has_a_row(schedule: Schedule) -> None:
    """Adding rows is advised only for named visits. In a cluster it would invent members."""
    sizes = np.bincount(schedule.subject)[schedule.subject]
    short = sizes < len(schedule.visits)
    if not short.any():
        return
    if schedule.timed and schedule.shared:
        raise InputError(
            f"Rows are absent for {schedule.name_subjects(short)}. Every subject needs a row for "
            "every planned visit.",
            advice("{} adds the rows of missed visits.", Function("complete_visits")),
        )
    raise InputError(
        f"The ids have from {sizes.min():,} to {sizes.max():,} rows each, and no schedule of "
        "visits in common. The dropout model needs the same planned visits for every subject, and "
        "does not suit clusters without an order, such as pupils in schools.",
        *_advice_for_clusters(),
        advice("If the rows are visits, name the planned visit with {}.", Option("time")),
    )


def has_rows(eta: Any) -> bool:
    """Whether `eta` is a table, with a value for each visit in every row."""
    rows = isinstance(eta, list | tuple) and len(eta) and np.ndim(eta[0]) == 1
    return bool(rows or getattr(eta, "ndim", 1) == 2)


def visit_grid(eta: Any, panel: Panel) -> Grid:
    """One eta for all visits; a dict of grids by visit; or rows of one value a visit."""
    labels, sd = panel.schedule.visits, panel.outcome.sd()
    names = [f"eta_{label}" for label in labels]
    if isinstance(eta, Mapping):
        axes = dict.fromkeys(names, 0.0)
        for visit, values in eta.items():
            label = tree.number_label(visit) if isinstance(visit, float) else str(visit)
            if label not in labels:
                raise InputError(
                    f"{Option('eta')} names the visit {visit!r}, which does not exist.",
                    suggestion(label, labels),
                    advice("For a separate eta in each group, give {}.", Option("by")),
                )
            axes[f"eta_{label}"] = values
        return in_scale(Grid.product(axes), sd)
    if has_rows(eta):
        return in_scale(Grid.path(names, eta), sd)
    return eta_grid(eta, sd, 1, 21)
