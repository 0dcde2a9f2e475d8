"""Checks and warnings that the ISNI functions share."""

import numpy as np

from isnipy.caller import Option, advice, sentences
from isnipy.design import options
from isnipy.design.source import Source
from isnipy.errors import InputError, listing
from isnipy.models.estimates import MarFit
from isnipy.models.normal import simpler_covariance


def no_curve_with_compat() -> str:
    """Why a fit that reproduces R's isni has no exact curve."""
    return sentences(
        [
            "R's numbers are not the slope of any curve.",
            advice("Fit again without {}.", Option("compat")),
        ]
    )


def release(compat: str | None, ordered: bool = True, /, **beyond_r: object) -> str | None:
    """The release of R's isni to reproduce. `beyond_r` are the options that R does not have."""
    if compat is None:
        return None
    compat = options.choice(compat, "compat", ("isni-1.3", "isni-0.2"))
    for name, value in (beyond_r | {"ordered": not ordered}).items():
        if value is not None and value is not False:
            raise InputError(
                f"R's isni has no {Option(name)}.",
                advice("Leave out either that or {}.", Option("compat")),
            )
    return compat


def warn_of_separation(source: Source, fit: MarFit, effects: int | None = None) -> None:
    if infinite := [name for name in fit.infinite if name in fit.names[:effects]]:
        source.warn(
            "separation",
            f"Separation: the observed outcomes are predicted perfectly in part of the data, so "
            f"{listing(infinite, 8)} has no finite estimate and is shown as NA. The other "
            "MAR estimates come from the rest of the data.",
            "To avoid this, merge levels or leave the term out.",
        )


def warn_of_boundary(source: Source, fit: MarFit, effects: int) -> None:
    """Warn of variance parameters at the edge of their range, and of a local maximum."""
    variances = np.diag(fit.finite_only().covariance)
    held = np.array(fit.names)[effects:][np.isnan(variances[effects:])]
    if len(held):
        source.warn(
            "boundary",
            f"The fit lies on a boundary (a variance of zero, or perfectly correlated random "
            f"effects): {listing(held, 8)} is held fixed, with no standard error or ISNI.",
            advice("Fewer random effects in {} would fit as well.", Option("random")),
            advice("A simpler {} would fit as well.", Option("cortype")),
        )
    if fit.local:
        source.warn(
            "local-maximum",
            "The fit is only a local maximum: the likelihood rises higher towards a singular "
            "covariance matrix. These data can hardly support so many covariance parameters.",
            *simpler_covariance(),
        )
