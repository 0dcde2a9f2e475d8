"""Warnings that the imputations, or the regression's standard errors, are not to be trusted."""

from collections.abc import Iterator, Sequence

import numpy as np

from isnipy.arrays import Array
from isnipy.caller import Function, Option, advice
from isnipy.design.regression import Regression
from isnipy.display.numbers import format_number
from isnipy.errors import counted, listing
from isnipy.methods.nnmi.donors import Neighbours
from isnipy.methods.nnmi.regressions import CompletedRegression
from isnipy.methods.nnmi.strata import Strata
from isnipy.models.least_squares import least_squares
from isnipy.models.pooling import Pooled
from isnipy.notes import Note
from isnipy.user_analysis import complete_case_fit

_MOST_CLIPPED = 0.5  # the bias, in standard errors, allowed from staying in the observed range
_DONORS_PER_SLOPE = 10
_VARIANCE_RATIO = 1.25  # at which a 95% interval covers 92%
_Z_FOR_ARM, _Z_FOR_OTHERS = 2.5, 4.0  # standard errors by which that ratio must exceed 1


def against_matching(
    terms: Sequence[str], mar: Array, pmm: Pooled, residuals: bool
) -> Iterator[Note]:
    """A note if the estimates at rho = 0 are far from those of matching, as both assume MAR."""
    far = np.flatnonzero(np.abs(mar - pmm.estimate) > 2 * pmm.std_error + 1e-9 * np.abs(mar))
    pairs = (
        f"{terms[i]} {format_number(mar[i])} against {format_number(pmm.estimate[i])}"
        for i in far.tolist()
    )
    if not len(far):
        return
    cause = [
        "The regression that imputes may lack a curve or an interaction, or may extrapolate "
        "beyond the observed rows."
    ]
    if not residuals:
        cause = [
            "A donor's value includes the effect of the donor's own covariates.",
            advice("{} removes that effect.", Option("donate", "residual")),
        ]
    yield Note(
        "approximation",
        "At rho = 0 the estimates are over 2 standard errors from those of predictive mean "
        f"matching (PMM), which also assumes MAR: {listing(pairs, 3)}.",
        *cause,
    )


def beyond_the_observed(strata: Strata, design: Regression) -> Iterator[Note]:
    """A note if keeping imputed values within the observed range biases a coefficient."""
    overshoot, seen = np.zeros(len(design.offset)), design.outcome.observed
    overshoot[~seen] = strata.overshoot
    if np.abs(overshoot).max() <= 1e-9 * design.outcome.sd():
        return
    moves = np.abs(least_squares(design.X.values, overshoot).coef)
    if (far := moves > _MOST_CLIPPED * np.sqrt(complete_case_fit(design).variances)).any():
        yield Note(
            "approximation",
            f"For {counted(int(np.count_nonzero(overshoot)), 'missing value')} of "
            f"{design.outcome.label}, the prediction lies outside the range observed. Imputed "
            "values are kept within that range, which biases "
            f"{listing(np.array(design.X.names)[far], 3)} even at rho = 0.",
            advice("Compare with {}, which extrapolates.", Function("ssa")),
        )


def overfitted(strata: Strata) -> Iterator[Note]:
    """A note if the regression that imputes has so many terms that its residuals are too small."""
    for own in (part.neighbours for part in strata.parts):
        if isinstance(own, Neighbours) and own.regression:
            donors, width = own.regression.basis.shape
            if donors < _DONORS_PER_SLOPE * (width - 1):
                yield Note(
                    "few-donors",
                    f"The regression that imputes has {counted(width, 'coefficient')} for "
                    f"{counted(donors, 'observed value')}, so its residuals are too small. "
                    "The estimates then change too little with rho, and look more robust than "
                    "they are.",
                    "Use fewer terms, or merge small levels.",
                )
                return


def unequal_variances(model: CompletedRegression, design: Regression) -> Iterator[Note]:
    """A note if a term's sandwich variance, in the observed rows, is clearly above the model's.

    `ratio` is the one over the other. `noise` is how far above 1 it could be by chance.
    """
    seen, (residuals, variances) = design.outcome.observed, model.observed_residuals
    if not variances.min() > 0:
        return
    weights = (design.X.values[seen] @ model.root @ model.root.T) ** 2 * variances[:, None]
    weights /= weights.sum(axis=0)
    squares = residuals**2 / variances
    departures, contrast = squares / squares.mean() - 1, weights - 1 / len(weights)
    ratio = 1 + departures @ contrast
    by, splitter = design.arms.by, design.arms.splitter
    of_arm = np.isin(model.terms, splitter.terms if splitter else ())
    ratio_error = departures.std() * np.linalg.norm(contrast, axis=0)
    outliers = np.sqrt(departures**2 @ contrast**2)
    noise = np.maximum(np.where(of_arm, _Z_FOR_ARM, _Z_FOR_OTHERS) * ratio_error, 2 * outliers)
    short = np.flatnonzero(ratio > np.maximum(_VARIANCE_RATIO, 1 + noise))
    if not len(short):
        return
    remedies = []
    if splitter and of_arm[short].any():
        remedies.append(
            advice("{} gives each level its own variance.", Option("by", splitter.label))
        )
    remedies.append(advice("{} can fit a model with robust standard errors.", Option("analysis")))
    assumed = (
        f"one residual variance in each level of {by.label}" if by else "one residual variance"
    )
    yield Note(
        "unequal-variances",
        f"The regression assumes {assumed}, but the spread of {design.outcome.label} varies with "
        f"the predictors. The standard error of {listing((model.terms[i] for i in short), 3)} is "
        f"too small, by up to {1 - ratio[short].max() ** -0.5:.0%}.",
        *remedies,
    )
