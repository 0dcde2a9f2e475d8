"""The warning that counts vary more than a Poisson or binomial model allows."""

import numpy as np
from scipy import special

from isnipy.arrays import Array
from isnipy.caller import Function, Option, advice
from isnipy.design.regression import Regression, is_proportion
from isnipy.design.source import Source
from isnipy.models.estimates import MarFit
from isnipy.models.glm import Glm

_LEAST_DISPERSION = 1.2  # below this, a standard error is less than 10% too small
# Proportions need this many residual degrees of freedom. Fewer rows are usually the cells of a
# table, which differ by variables that the formula leaves out, while the trials are independent.
_FEWEST_GROUPS = 5
_FALSE_ALARMS = 0.005  # the share of fits to truly Poisson or binomial counts that is warned of


def warn_of_overdispersion(
    source: Source, design: Regression, model: Glm, fit: MarFit, *, with_isni: bool
) -> None:
    """Warn if Pearson's dispersion is large enough to matter, and too large to be chance.

    `with_isni` says that the analysis reports ISNI, which the dispersion affects too.
    """
    family, label = model.family, design.outcome.label
    poisson = family.name == "poisson"
    # A survey's standard errors are robust, and a binomial ISNI is that of single trials, which
    # cannot be overdispersed. A Poisson ISNI is proportional to the variance under any design.
    grouped = family.name == "binomial" and is_proportion(design.outcome) and not design.survey
    if family.quasi or not (poisson or grouped) or (design.survey and not with_isni):
        return
    seen = model.observed
    y, mean, weights = model.y[seen], model.mean(fit.x)[0][seen], model.weights[seen]
    rows = model.total_weight if poisson else len(y)
    if rows - len(fit.x) < (1 if poisson else _FEWEST_GROUPS):
        return
    correction = rows / (rows - len(fit.x))  # fitted means lie nearer the data than true ones
    variance = family.statsmodels.variance(mean)
    dispersion = weights @ ((y - mean) ** 2 / variance) / (rows - len(fit.x))
    if not dispersion > _LEAST_DISPERSION:
        return

    if poisson:
        excess, second, third = _excess(y, mean, mean, 1.0, np.inf, correction)
        if "sampling_weights" in source.named:  # each row is then one observation
            second, third = second * weights, third * weights**2
        chance = _upper_tail(*(float(weights @ part) for part in (excess, second, third)))
    else:
        parts = (weights * y, weights * mean, weights * variance, 1 - 2 * mean, weights)
        chance = _upper_tail(*(part.sum() for part in _excess(*parts, correction)))
    if not chance < _FALSE_ALARMS:
        return

    problem = (
        f"{label} is overdispersed: its variance is {dispersion:.3g} times what the "
        f"{family.name} model assumes (Pearson's dispersion)."
    )
    errors = f"are about {np.sqrt(dispersion):.2g} times too small"
    if grouped:
        source.warn(
            "overdispersion",
            f"{problem} If the trials in a row are related, as patients of one clinic are, the "
            f"standard errors {errors}.",
            advice("{} allows for that.", Option("family", "quasibinomial")),
            advice(
                "For robust standard errors, give a column that numbers the rows as {}.",
                Option("cluster"),
            ),
            advice("Or give {} one row for each trial.", Function("isniglmmbin")),
        )
        return
    index = f"ISNI is about {dispersion:.3g} times too small"
    effect = f"Standard errors {errors}, and {index}" if with_isni else f"Standard errors {errors}"
    if design.survey:
        effect = f"The standard errors allow for that, but {index}"
    source.warn(
        "overdispersion",
        f"{problem} {effect}, so the estimates look more robust than they are.",
        advice("Use {}.", Option("family", "quasipoisson")),
    )


def _excess(
    count: Array,
    mean: Array,
    variance: Array,
    asymmetry: Array | float,
    trials: Array | float,
    correction: float,
) -> tuple[Array, Array, Array]:
    """Each row's score for overdispersion, with its second and third moments under the model.

    `asymmetry` is a count's third central moment over its variance. A Poisson count is a binomial
    one of infinitely many `trials`. Unlike a squared Pearson residual, this score is not large for
    a single event at a tiny mean.
    """
    residual, scale = count - mean, np.maximum(variance, 1)
    score = correction * (residual**2 - asymmetry * residual) - variance
    pairs, triples = np.maximum(1 - 1 / trials, 0), np.maximum(1 - 2 / trials, 0)
    second = 2 * pairs * variance**2
    third = pairs * (4 * (asymmetry * variance) ** 2 + 8 * triples * variance**3)
    return score / scale, correction * second / scale**2, correction**2 * third / scale**3


def _upper_tail(value: float, second: float, third: float) -> float:
    """The chance of exceeding `value`, by a shifted gamma distribution with these moments.

    The normal distribution would give false alarms at small means, where the score is very skewed.
    """
    if not (value > 0 and second > 0 and third > 0):
        return 1.0
    scale = third / (2 * second)
    shape = second / scale**2
    return float(special.gammaincc(shape, shape + value / scale))
