"""What the ISNI functions hand over to `trial`: the primary analysis, and that by γ₁."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from isnipy.arrays import Array, Mask
from isnipy.design.analysis_set import AnalysisSet
from isnipy.design.panel import PREVIOUS_OUTCOME, Panel
from isnipy.design.reference_grid import Combinations, reference_grid
from isnipy.design.terms_of_interest import Difference
from isnipy.display.call import write_argument
from isnipy.errors import joined
from isnipy.methods.isni.curve import Curve
from isnipy.methods.isni.fitted import Details
from isnipy.methods.isni.pooled import PooledCurve
from isnipy.methods.isni.profile import IsniProfile
from isnipy.methods.isni.result import IsniResult
from isnipy.methods.isni.surfaces import Sweep, default_values
from isnipy.methods.isni.table import IsniTable
from isnipy.sensitivity import citations
from isnipy.sensitivity.analysis import (
    GAMMA,
    PRIMARY,
    Analysis,
    ArmEstimate,
    AtVisit,
    Departures,
    Estimate,
)


def _panel(fit: IsniResult) -> tuple[Details, Panel]:
    details = fit._details
    assert isinstance(details, Details)
    assert isinstance(details.design, Panel)
    return details, details.design


def _means(
    fit: IsniResult, arm: str, at: Sequence[Mapping[str, Any]], visit: str
) -> tuple[IsniTable, tuple[ArmEstimate, ...], dict[str, Estimate]]:
    """The table of the arms' differences, their own means, and those differences by arm."""
    design = _panel(fit)[1]
    assert design.arms.by is not None
    reference, *others = design.arms.by.factor.levels
    grids = (reference_grid(design, arm, None, "equal", values) for values in at)
    means = np.mean([grid.means.weights for grid in grids], axis=0)
    own = fit._table.combinations(Combinations((reference, *others), means, 0, {}))
    by_arm = (
        ArmEstimate.of(name, "Least-squares mean", estimate, fit.level)
        for name, estimate in _by_name(own, own.names).items()
    )
    differences = {f"{k} - {reference}": Difference(arm, k, reference, visit) for k in others}
    mean = means[1:] - means[0]
    mean[np.abs(mean) < 1e-13 * np.abs(design.X.values).max(axis=0)] = 0  # what cancels
    table = fit._table.combinations(Combinations(tuple(differences), mean, 0, differences))
    return table, tuple(by_arm), _by_name(table, others)


def _by_name(table: IsniTable, names: Sequence[str]) -> dict[str, Estimate]:
    """The table's first rows, one for each of `names`."""
    rows = zip(names, table.estimates, table.se, table.df, strict=False)
    return {name: Estimate(*numbers) for name, *numbers in rows}


def _every_visit(fit: IsniResult, arm: str, at: Sequence[Mapping[str, Any]]) -> list[AtVisit]:
    return [AtVisit((k,), *_means(fit, arm, [values], "")[1:]) for k, values in enumerate(at)]


def least_squares_means(
    fit: IsniResult,
    trial: AnalysisSet,
    settings: Sequence[Mapping[str, Any]],
    visits: Sequence[int],
) -> Analysis:
    """Each arm's difference from the first, averaged over some `visits`.

    `settings` has, for every visit of the trial, the values of the variables there.
    """
    details, design = _panel(fit)
    arm, (reference, *others), where = trial.arm, trial.arms.levels, trial.at_visits(visits)
    at = {trial.visits[visit]: settings[visit] for visit in visits}
    table, by_arm, estimates = _means(fit, arm, [*at.values()], trial.label_of(visits))
    held = write_argument("at", next(iter(at.values())) if len(at) == 1 else {"visits": list(at)})
    effects = replace(
        fit,
        call=f'{fit.call}.emmeans("{arm}", {held}).differences',
        _table=table,
        _details=replace(details, bearing=_rows_that_bear(design, list(at))),
    )
    compared = (
        f"Each arm was compared with {reference} by the difference of least-squares means {where}"
    )
    if len(others) > 1:
        compared += ", without adjustment for multiplicity"
    model = (
        f"The primary analysis of {design.outcome.label} was a mixed model for repeated measures "
        f"with the terms {joined(design.X.terms)}: {details.fitted.description} (Kenward and Roger "
        "1997)."
    )
    return Analysis(
        label=PRIMARY,
        title="the primary analysis",
        results=(fit, effects),
        estimates=estimates,
        by_arm=by_arm,
        by_visit=partial(_every_visit, fit, arm, settings),
        coefficients=_by_name(fit._table, design.X.names),
        remark=f"The primary analysis is {details.fitted.description}.",
        methods=(model, f"{compared}."),
        references=(citations.KENWARD,),
    )


def _rows_that_bear(design: Panel, visits: Sequence[str]) -> Mask:
    """The rows, up to the last of `visits`, of the subjects who lack an outcome at one of them."""
    schedule = design.schedule
    positions = [schedule.visits.index(visit) for visit in visits]
    lacking = np.isin(schedule.position, positions) & ~design.outcome.observed
    return np.isin(schedule.subject, schedule.subject[lacking]) & (
        schedule.position <= max(positions)
    )


def by_gamma(primary: Analysis) -> Analysis:
    """The primary model, refitted as missingness depends on the missing value in each arm."""
    effects = primary.results[-1]
    assert isinstance(effects, IsniResult)
    details, design = _panel(effects)
    table, values = effects._table, default_values(effects._table)
    assert design.arms.by is not None
    arms = design.arms.by.factor
    counts = np.bincount(arms.codes[details.shifted_rows], minlength=len(arms.levels))
    acts_on = dict(zip(arms.levels, counts.tolist(), strict=True))
    outcome = design.outcome.label
    reference, profiles, departures = arms.levels[0], [], {}
    curve: Curve | PooledCurve | None = None
    for row, (arm, term) in enumerate(zip(arms.levels[1:], table.names, strict=True)):
        # The map's points are fitted only when something looks at them.
        own, grid = (
            replace(table, roles=replace(table.roles, lead=term)),
            dict.fromkeys((arm, reference), values),
        )
        sweep = Sweep.shown(own, details, grid, effects.level)
        curve = curve or sweep.exact().curve  # every comparison reads the same fits
        sweep = replace(sweep, curve=curve)
        call = f"{effects.call}.profile({write_argument('term', term)})"
        profile = IsniProfile(call, effects.notes, effects.level, sweep)
        surface = sweep.surface.of_one_term(term, term)
        departures[arm] = Departures(surface, partial(_estimate, sweep, row), None, acts_on)
        profiles.append(profile)
    return Analysis(
        label=GAMMA,
        title="the selection model",
        results=tuple(profiles),
        departures=departures,
        subject=f"{outcome} at the first missed visit",
        meaning=f"gamma is the log odds ratio of missing a visit per unit of {outcome}. Its shift "
        f"is the average change that it implies in {outcome} at the first missed visit.",
        methods=_gamma_methods(details, design, float(values[-1])),
        assumptions=(details.words.assumption, details.words.caveat),
        references=(citations.TROXEL, citations.XIE),
    )


def _estimate(sweep: Sweep, row: int, point: Array) -> Estimate:
    estimates, errors = sweep.at(point)
    return Estimate(estimates[row], errors[row], sweep.table.df[row])


def _gamma_methods(details: Details, design: Panel, limit: float) -> tuple[str, ...]:
    last = "the last observed value (after visits at which everyone had one)"
    names = [last if name == PREVIOUS_OUTCOME else name for name in design.S.terms]
    if len(details.missingness.S.names) > len(design.S.names):
        names.append("the arm")
    return (
        "In a selection model, the log-odds of missing a visit depended on "
        f"{joined([*names, 'the value that would have been observed'])}, which had a slope gamma "
        "for each arm (Troxel, Ma and Heitjan 2004; Xie et al. 2018).",
        f"The primary model was refitted jointly with it for gamma from {-limit:.3g} to "
        f"{limit:.3g}, with standard errors scaled to equal the primary ones at gamma = 0.",
        "Each gamma is reported as the shift that it implies in the outcome at the first missed "
        "visit, averaged over the subjects whose outcome in the comparison is missing.",
    )
