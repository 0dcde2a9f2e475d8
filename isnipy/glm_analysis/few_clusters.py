"""Warnings that there are too few clusters or subjects for the confidence intervals to hold."""

from collections import Counter

import numpy as np

from isnipy.caller import Option, advice
from isnipy.design.panel import Panel
from isnipy.design.regression import Regression
from isnipy.design.source import Source
from isnipy.design.treatment_terms import level_names
from isnipy.errors import counted, listing
from isnipy.formula.matrix import INTERCEPT
from isnipy.models.estimates import MarFit
from isnipy.models.glm import Glm

_FEWEST_CLUSTERS = 12  # effective ones; with fewer, 95% intervals covered 91% or less in simulation
_FEWEST_SUBJECTS = 20  # with fewer, a normal 95% interval for two arms covers under 92%
_MOST_COLUMNS = 4  # a term with more, such as the site, is taken to be there only for adjustment
_BORDERLINE = "Do not rely on a borderline p-value."


def warn_of_few_clusters(source: Source, design: Regression, model: Glm, fit: MarFit) -> None:
    """Warn of coefficients whose sandwich variance rests on few clusters.

    With v for each cluster's part of a coefficient's variance, the effective number of clusters is
    ``sum(v)**2 / sum(v**2)``. It is less than the actual number if the clusters differ in size, or
    if one of the groups that are compared has few of them.
    """
    assert design.survey is not None
    cluster, columns = design.survey.cluster[model.observed], _compared_columns(design, fit)
    sampled = "sampling_weights" in source.named
    by_cluster = [
        np.bincount(cluster, part) for part in model.variance_parts(fit, columns, sampled)
    ]
    effective = {
        fit.names[column]: round(float(own.sum() ** 2 / (own @ own)), 1)
        for column, own in zip(columns, by_cluster, strict=True)
    }
    terms = sorted(
        (t for t in effective if effective[t] < _FEWEST_CLUSTERS), key=effective.__getitem__
    )
    if not terms:
        return

    clustered = np.bincount(design.survey.cluster).max() > 1
    unit = "cluster" if clustered else "row"
    found = f"There are {counted(len(np.unique(cluster)), unit)} with an observed outcome"
    arm = design.arms.by or design.arms.splitter
    if arm is not None and set(terms) & set(arm.terms):
        codes, names = arm.factor.codes[model.observed], level_names(arm.label, arm.factor.levels)
        sizes = (
            f"{len(np.unique(cluster[codes == k])):,} in {name}" for k, name in enumerate(names)
        )
        found += f" ({listing(sizes)})"
    mixed_model = ""
    if clustered and model.family.name == "gaussian" and not sampled:
        mixed_model = advice(
            "A mixed model is more reliable: use {} with a random intercept and Satterthwaite's "
            "degrees of freedom.",
            Option("ordered", False, of="isnilmm"),
        )
    source.warn(
        "few-clusters",
        f"The standard error of {listing(terms)} rests on too few {unit}s. {found}. Allowing for "
        f"their unequal influence on {terms[0]}, the effective number is {effective[terms[0]]:g}. "
        f"Below {_FEWEST_CLUSTERS}, robust standard errors tend to be too small, and confidence "
        "intervals too narrow.",
        _BORDERLINE,
        mixed_model,
    )


def _compared_columns(design: Regression, fit: MarFit) -> list[int]:
    """The coefficients that a reader is likely to test."""
    X, by, infinite = design.X, design.arms.by, fit.infinite
    widths = Counter(X.uses)
    finite = [j for j, name in enumerate(X.names) if name not in infinite]
    chosen = [
        j
        for j in finite
        if X.names[j] != INTERCEPT
        and (widths[X.uses[j]] <= _MOST_COLUMNS or (by and X.names[j] in by.terms))
    ]
    return chosen or finite


def warn_of_few_subjects(source: Source, panel: Panel, subjects: float) -> None:
    """Warn if a mixed or marginal model has normal intervals, and very few subjects or clusters."""
    # Small weights scale the likelihood down, but do not make the subjects fewer.
    count = max(
        round(subjects),
        int(np.count_nonzero(np.bincount(panel.schedule.subject[panel.outcome.observed]))),
    )
    if count >= _FEWEST_SUBJECTS:
        return
    unit = "subject" if panel.ordered else "cluster"
    source.warn(
        "few-clusters",
        f"Outcomes are observed in only {counted(count, unit)}. The intervals use the normal "
        f"distribution, and with so few {unit}s they are too narrow for a term that compares "
        f"{unit}s, such as the arm.",
        advice(
            "For t intervals, give {} and {}.", Option("reml", True), Option("df", "kenward-roger")
        )
        or _BORDERLINE,
    )
