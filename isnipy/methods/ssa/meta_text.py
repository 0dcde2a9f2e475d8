"""Sentences on a meta-analysis by the number of unpublished studies."""

import numpy as np

from isnipy.caller import Option, advice, on_command_line
from isnipy.methods.ssa.unpublished import EXPLAINED, ByUnpublished, in_words
from isnipy.sensitivity import sentences
from isnipy.sensitivity.estimand import Estimand


def tipping_sentences(by_count: ByUnpublished, term: str | None, estimand: Estimand) -> list[str]:
    """The numbers of studies at which the conclusion on `term`, or on each term, changes."""
    if not by_count.possible:
        return []
    points = by_count.tipping_points(term, estimand.null)
    said = sentences.conclusions(by_count.surface(estimand.null), points, estimand)
    if any(map(by_count.near_bound, points.unpublished[points.term == estimand.term])):
        said.append(
            f"Fewer studies might change the conclusion on {estimand.term}: at or just before its "
            "tipping point, the correlation rho between a study's result and its publication is at "
            "its bound, which makes the standard error too small."
        )
    return said


def search(by_count: ByUnpublished) -> str:
    """How the tipping points are found."""
    if not by_count.possible:
        return ""
    return (
        f"For each number of unpublished studies examined, up to {by_count.most:,}, five pairs "
        "(a, b) were fitted, and the one least favourable to the conclusion was taken."
    )


def asymmetry(by_count: ByUnpublished, estimand: Estimand) -> str:
    """How many unpublished studies would account for the asymmetry of the funnel plot."""
    count = np.nan
    if by_count.possible:
        count = by_count.least_explaining(estimand.index, estimand.null)
    if np.isnan(count):
        return "The asymmetry of the funnel plot could not be tested."
    test = "a trend of the effect with the standard error"
    if count == 0:
        return (
            "The funnel plot shows no clear asymmetry even if no study is unpublished "
            f"(p > {EXPLAINED} for {test})."
        )
    if np.isinf(count):
        return (
            f"In the least favourable fits, not even {in_words(by_count.most)} explain the "
            f"asymmetry of the funnel plot (p <= {EXPLAINED} for {test})."
        )
    return (
        f"In the least favourable fits, it takes {in_words(count)} to explain the asymmetry of the "
        f"funnel plot (p > {EXPLAINED} for {test})."
    )


def further_results(by_count: ByUnpublished) -> str:
    """How to get the results by the number of unpublished studies."""
    if not by_count.possible:
        return ""
    if on_command_line():
        return advice(
            "{} gives the estimates by the number of unpublished studies, and {} the number at "
            "which the conclusion changes.",
            Option("by_unpublished"),
            Option("tipping_point"),
        )
    return (
        "by_unpublished() gives the estimates by the number of unpublished studies, and "
        "tipping_point() the number at which the conclusion changes."
    )
