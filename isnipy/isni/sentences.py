"""What an ISNI analysis means, in words."""

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.display.numbers import format_level
from isnipy.errors import listing
from isnipy.formula.matrix import INTERCEPT
from isnipy.isni.table import DEFAULT_LIMIT, Facts, IsniTable, Wording

_MOST_DESCRIBED = 6
_CHANGES = {
    "significance lost": "would lose significance",
    "significance gained": "would become significant",
}


def direction(wording: Wording) -> str:
    return f"gamma > 0 means that {wording.larger} of {wording.outcome} are more often missing."


def _ratio(log_odds: float) -> str:
    return f"{np.exp(log_odds):.3g}" if abs(log_odds) < 6.9 else f"exp({log_odds:.3g})"


def _strength(gamma: float, unit: float, wording: Wording) -> str:
    missed = wording.larger if gamma > 0 else wording.smaller
    return f"if {missed} were more often missing, with an odds ratio of {_ratio(gamma * unit)}"


def sensitive_terms(table: IsniTable) -> str:
    names = [name for name, c in zip(table.names, table.c, strict=True) if c < 1]
    return f"Sensitive (c < 1): {listing(names, 40)}." if names else "No term has c < 1."


def missing_share(facts: Facts) -> str:
    rows = f"{facts.missing:,} of {facts.total:,} rows ({facts.missing / facts.total:.1%})"
    return f"{facts.wording.outcome} is missing in {rows}."


def sensitivity(table: IsniTable, wording: Wording) -> list[str]:
    """Which estimates a modest departure from MAR would move, and which way."""
    rows = [row for row in np.argsort(table.c) if table.effects[row] and not np.isnan(table.c[row])]
    sensitive = [row for row in rows if table.c[row] < 1]
    sentences = [f"Odds ratios below are for being missing, {wording.per}; 1 is missing at random."]
    for row in sensitive[:_MOST_DESCRIBED]:
        c = table.c[row]
        start = f"The estimate of {table.names[row]} is sensitive (c = {c:.2g}):"
        if table.misni:
            sentences.append(
                f"{start} odds ratios between {_ratio(-c)} and {_ratio(c)}, differing by kind of "
                "missingness, could move it by one standard error."
            )
        else:
            move = "rise" if table.slope[row] > 0 else "fall"
            strength = _strength(c / table.unit, table.unit, wording)
            sentences.append(f"{start} it would {move} by one standard error {strength}.")
    if others := [table.names[row] for row in sensitive[_MOST_DESCRIBED:]]:
        sentences.append(f"Also sensitive: {listing(others, 40)}.")
    if len(sensitive) < len(rows):
        least = table.c[rows[len(sensitive)]]
        reach = min(least, DEFAULT_LIMIT)
        sentences.append(
            f"No {'other ' * bool(sensitive)}coefficient moves by a standard error for odds ratios "
            f"between {_ratio(-reach)} and {_ratio(reach)} (least c = {least:.3g})."
        )
    return sentences


def conclusions(
    points: pd.DataFrame, table: IsniTable, wording: Wording, span: Array, level: float
) -> list[str]:
    """The nearest tipping point of each term. An intercept counts only where it stands alone."""
    apart = points.term.nunique() > 1 and INTERCEPT in set(points.term)
    if apart:
        points = points[points.term != INTERCEPT]
    reached = points.dropna(subset="gamma").sort_values("gamma", key=abs)
    tests = reached[reached.change != "sign"].drop_duplicates("term")
    sentences = [
        f"The estimate of {point.term} {_CHANGES[point.change]} at the {format_level(1 - level)} "
        f"level {_strength(point.gamma, table.unit, wording)}."
        for point in tests.itertuples()
    ]
    if len(signs := reached.term[~reached.term.isin(tests.term)]):
        sentences.append(
            f"The sign of {listing(signs, 40)} could change, but not its significance."
        )
    unsettled = points.term[points.note.str.contains("converged|estimable")].unique()
    if len(unsettled):
        sentences.append(
            f"Whether the conclusion on {listing(unsettled)} could change is not known."
        )
    if len({*reached.term, *unsettled}) < points.term.nunique():
        low, high = (_ratio(end * table.unit) for end in (min(span[0], 0), max(span[-1], 0)))
        sentences.append(
            f"No {'other ' * bool(sentences)}effect changes its sign or significance for odds "
            f"ratios from {low} to {high}{' (the intercept was not examined)' * apart}."
        )
    return sentences


def assumptions(facts: Facts) -> tuple[str, ...]:
    return (
        f"The model for the complete data is right: {facts.model}.",
        "Given its predictors, the log-odds that a value is missing are linear in that value, with "
        "slope gamma. The data cannot tell what gamma is; 0 is missing at random.",
        direction(facts.wording),
    )
