"""The warning that a model with one variance gives two groups' difference too small an error.

That happens when the smaller group is the more variable. The check compares the pooled standard
error with Welch's, for one residual from each subject, and uses Brown and Forsythe's absolute
deviations from the median to rule out chance, since those are robust to skewed outcomes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from isnipy.arrays import Array, Indices
from isnipy.caller import Option, advice
from isnipy.design.panel import Panel
from isnipy.design.regression import Regression
from isnipy.design.source import Source
from isnipy.design.treatment_terms import Arm, level_names
from isnipy.display.numbers import format_number
from isnipy.models.estimates import MarFit
from isnipy.models.glm import Glm
from isnipy.models.normal import NormalModel

_SHORTFALL = 0.15  # the share by which a standard error must be too small
_FALSE_ALARMS = 0.005  # over all the comparisons of one fit
_BALANCED = 0.75  # two groups this near in size cannot have such a shortfall
_SMALLEST_GROUP = 4


@dataclass(frozen=True, eq=False)
class _Residuals:
    """One residual from each subject. `description` says what it is a residual of.

    `variance` is what the model gives each, up to a common factor. `information` is how much each
    tells about its group's mean.
    """

    description: str
    values: Array
    group: Indices
    frequency: Array
    variance: Array | float = 1.0
    information: Array | float = 1.0


@dataclass(frozen=True, eq=False)
class _Comparison:
    """Two groups, the more variable first. `chance` is the p-value of their unequal spread."""

    description: str
    groups: list[int]
    sds: Array
    sizes: Array
    shortfall: float
    chance: float


def check_independent_rows(source: Source, design: Regression, model: Glm, fit: MarFit) -> None:
    """For a gaussian GLM with model-based standard errors."""
    arm = _compared(design)
    if arm is None:
        return
    seen, (mean, slope) = model.observed, model.mean(fit.x)
    group, frequency = arm.factor.codes[seen], model.weights[seen]
    values, information = (model.y - mean)[seen], slope[seen] ** 2
    residuals = _Residuals(design.outcome.label, values, group, frequency, information=information)
    remedy = advice(
        "For robust standard errors, give the column that identifies the subjects as {}.",
        Option("cluster"),
    )
    by_arm = advice("Give each arm its own variance with {}.", Option("covariance", "by_arm"))
    _warn(source, arm, [residuals], "row", remedy, by_arm)


def check_repeated_measures(source: Source, panel: Panel, model: NormalModel, fit: MarFit) -> None:
    """For a marginal or mixed model, unless its groups have covariances of their own."""
    arm = _compared(panel)
    if arm is None or model.structure.group is not None or _is_balanced(panel, arm):
        return
    remedies = [
        advice("Give each arm its own covariance with {}.", Option("covariance", "by_arm")),
        advice("Give each group its own covariance with {}.", Option("covariance_by", arm.label)),
    ]
    if panel.Z is not None:
        by_group = Option("covariance_by", arm.label, of="isnimgm")
        remedies = [advice("A marginal model can give each group its own: use {}.", by_group)]
    residuals = list(_subject_residuals(panel, arm, model, fit))
    unit = "subject" if panel.ordered else "cluster"
    _warn(source, arm, residuals, unit, *remedies)


def _compared(design: Regression | Panel) -> Arm | None:
    """The groups, if the model estimates their difference."""
    arm = design.arms.by or design.arms.splitter
    return arm if arm is not None and arm.terms else None


def _is_balanced(panel: Panel, arm: Arm) -> bool:
    """Whether there are two groups, of about equal size in subjects, in rows and at the end."""
    if len(arm.factor.levels) > 2:
        return False
    schedule, seen = panel.schedule, panel.outcome.observed
    choices = [schedule.first, seen]
    if panel.ordered:
        choices.append(seen & (schedule.position == schedule.position.max()))
    sizes = (np.bincount(arm.factor.codes[rows], panel.sample.weights[rows], 2) for rows in choices)
    return all(own.min() > _BALANCED * own.max() for own in sizes)


def _subject_residuals(
    panel: Panel, arm: Arm, model: NormalModel, fit: MarFit
) -> Iterator[_Residuals]:
    """The residuals on which the estimated differences between the groups depend.

    Those are the subjects' means. If the model lets a difference change with time, they are also
    the subjects' changes and the residuals at each visit.
    """
    schedule, beta = panel.schedule, fit.x[: len(panel.X.names)]
    group = np.zeros(len(model.subject_weights), dtype=np.intp)
    group[model.subject] = arm.factor.codes
    mean, precision, change, change_variance = np.zeros((4, len(group)))
    for part in model.solve(fit.x):
        batch, V = part.batch, part.stacked.matrices
        subjects, pattern = batch.subjects, batch.pattern
        precision[subjects] = part.precision.sum(axis=(1, 2))[pattern]
        mean[subjects] = part.u.sum(axis=1) / precision[subjects]
        own, last = batch.residuals(beta), model.rows.counts[subjects] - 1
        change[subjects] = own[np.arange(len(own)), last] - own[:, 0]
        change_variance[subjects] = (
            V[pattern, 0, 0] + V[pattern, last, last] - 2 * V[pattern, 0, last]
        )

    seen, label = model.rows.counts > 0, panel.outcome.label
    yield _Residuals(
        f"a {'subject' if panel.ordered else 'cluster'}'s mean {label}",
        model.scale * mean[seen],
        group[seen],
        model.subject_weights[seen],
        variance=1 / precision[seen],
        information=precision[seen],
    )

    columns = panel.X.values[:, np.isin(panel.X.names, arm.terms)]
    if not panel.ordered or not np.diff(columns, axis=0)[~schedule.first[1:]].any():
        return
    twice = model.rows.counts > 1
    yield _Residuals(
        f"the change in {label} from a subject's first visit to the last",
        model.scale * change[twice],
        group[twice],
        model.subject_weights[twice],
        variance=change_variance[twice],
    )
    if schedule.shared:
        residuals = model.scale * (model.y - model.X @ beta)
        for position, visit in enumerate(schedule.visits):
            rows = model.observed & (schedule.position == position)
            yield _Residuals(
                f"{label} at visit {visit}",
                residuals[rows],
                arm.factor.codes[rows],
                model.weights[rows],
            )


def _comparisons(residuals: _Residuals, levels: int) -> Iterator[_Comparison]:
    """The pairs of groups whose pooled standard error falls short of Welch's."""
    group, frequency = residuals.group, residuals.frequency
    sizes = np.bincount(group, frequency, levels)

    def means(values: Array | float) -> Array:
        return np.bincount(group, frequency * values, levels) / np.where(sizes > 0, sizes, 1)

    centred = residuals.values - means(residuals.values)[group]
    standardised = centred / np.sqrt(residuals.variance)
    df = np.maximum(sizes - 1, 0)
    unbiased = sizes / np.maximum(df, 1)
    variances, information = unbiased * means(standardised**2), sizes * means(residuals.information)
    for pair in combinations(np.flatnonzero(sizes >= _SMALLEST_GROUP).tolist(), 2):
        both = sorted(pair, key=lambda level: -variances[level])
        shares = np.zeros(levels)  # of each group in the variance of the difference
        shares[both] = information[both[::-1]] / information[both].sum()
        welch, pooled = shares @ variances, df @ variances / df.sum()
        if pooled < (1 - _SHORTFALL) ** 2 * welch:
            chance = _chance(standardised, group, frequency, shares - df / df.sum())
            sds = np.sqrt(unbiased * means(centred**2))[both]
            shortfall = 1 - np.sqrt(pooled / welch)
            yield _Comparison(residuals.description, both, sds, sizes[both], shortfall, chance)


def _chance(values: Array, group: Indices, frequency: Array, contrast: Array) -> float:
    """The one-sided p-value of a contrast of the groups' absolute deviations from their medians."""
    levels, group = np.unique(group, return_inverse=True)
    medians = np.array([np.median(values[group == k]) for k in range(len(levels))])
    deviations, sizes = np.abs(values - medians[group]), np.bincount(group, frequency)
    means = np.bincount(group, frequency * deviations) / sizes
    # The variance is taken about the grand mean, as in a permutation test, so that one outlier in
    # a small group cannot give a small p-value.
    variance = frequency @ (deviations - sizes @ means / sizes.sum()) ** 2 / (sizes.sum() - 1)
    error = np.sqrt(variance * (contrast[levels] ** 2 / sizes).sum())
    return float(special.ndtr(-contrast[levels] @ means / error)) if error > 0 else 1.0


def _warn(
    source: Source,
    arm: Arm,
    residuals: Sequence[_Residuals],
    unit: str,
    *remedies: str,
) -> None:
    levels = len(arm.factor.levels)
    tests = len(residuals) * (levels - 1)
    found = (comparison for own in residuals for comparison in _comparisons(own, levels))
    clear = [comparison for comparison in found if comparison.chance < _FALSE_ALARMS / tests]
    if not clear:
        return
    worst, names = max(clear, key=lambda c: c.shortfall), level_names(arm.label, arm.factor.levels)
    first, second = (
        f"{format_number(sd, 3)} in {names[level]} ({size:,.0f} {unit}s)"
        for level, sd, size in zip(worst.groups, worst.sds, worst.sizes, strict=True)
    )
    source.warn(
        "unequal-variances",
        f"The residual SD of {worst.description} is {first} and {second}, but the model "
        "gives every group the same variance. The standard error of their difference is therefore "
        f"about {worst.shortfall:.0%} too small, and its confidence interval too narrow.",
        *remedies,
    )
