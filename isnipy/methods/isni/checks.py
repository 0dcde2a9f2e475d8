"""Checks and warnings that the ISNI functions share."""

import numpy as np

from isnipy.design import options
from isnipy.design.outcome import Outcome
from isnipy.design.sample import Sample
from isnipy.design.source import Source
from isnipy.errors import InputError, listing
from isnipy.models.estimates import MarFit
from isnipy.models.families import Family

NOT_WITH_COMPAT = "R's numbers are not the slope of any curve. Fit again without compat=."


def release(compat: str | None, ordered: bool = True, /, **beyond_r: object) -> str | None:
    """The release of R's isni, which has none of the options `beyond_r`."""
    if compat is None:
        return None
    compat = options.choice(compat, "compat", ("isni-1.3", "isni-0.2"))
    for name, value in (beyond_r | {"ordered": not ordered}).items():
        if value is not None and value is not False:
            raise InputError(f"R's isni has no {name}=. Leave out either that or compat=.")
    return compat


def outcome_in_range(source: Source, outcome: Outcome, sample: Sample, family: Family) -> None:
    y = outcome.values
    impossible, needs = family.impossible(y)
    if impossible.any():
        found = listing(f"{value:g}" for value in y[impossible])
        raise InputError(
            f"The {family.name} family needs {needs}, but {outcome.label} is {found} in "
            f"{source.name_rows(sample.rows[impossible])}."
        )
    if family.discrete and not family.quasi:
        binomial = family.name == "binomial"
        counts = y * np.where(binomial & (y > 0) & (y < 1), sample.weights, 1)
        if (fractional := np.abs(counts - np.round(counts)) > 1e-3).any():
            rate = "For a rate, model the count with an offset."
            remedy = "Give the numbers of trials as weights=." if binomial else rate
            source.warn(
                f"{outcome.label} does not amount to a whole count in "
                f"{source.name_rows(sample.rows[fractional])}. {remedy}"
            )


def warn_of_separation(source: Source, fit: MarFit, effects: int | None = None) -> None:
    lost = np.array(fit.names)[:effects][np.isnan(fit.reported.estimates[:effects])]
    if len(lost):
        source.warn(
            f"Separation: the observed outcomes are predicted perfectly in part of the data, so "
            f"{listing(lost, 8)} has no finite estimate and is shown as NA. Merge levels or leave "
            "the term out."
        )


def warn_of_boundary(source: Source, fit: MarFit, effects: int) -> None:
    held = np.array(fit.names)[effects:][np.isnan(np.diag(fit.covariance)[effects:])]
    if len(held):
        source.warn(
            f"The fit lies on a boundary (a variance of zero, or perfectly correlated random "
            f"effects): {listing(held, 8)} is held fixed, with no standard error or ISNI. Fewer "
            "random effects would fit as well."
        )
    if fit.local:
        source.warn(
            "The fit is only a local maximum: the likelihood rises higher towards a singular "
            "covariance matrix. These data can hardly support so many covariance parameters; "
            "choose a simpler structure."
        )
