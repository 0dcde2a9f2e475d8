"""A trial's printout, and its methods paragraph."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from isnipy.design.panel import PREVIOUS_OUTCOME
from isnipy.display.numbers import format_number
from isnipy.display.patterns import amount_table
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.errors import joined
from isnipy.methods.isni.fitted import Details
from isnipy.methods.refmi import text as imputation
from isnipy.sensitivity import citations, sentences
from isnipy.sensitivity.tipping import SIGN
from isnipy.trials.parts import Parts

TITLE = "Primary and sensitivity analyses"


def blocks(parts: Parts, terms: list[str], finding: list[str]) -> Iterator[Block]:
    yield Paragraph(*finding)
    for term in terms:
        rows = parts.estimates[parts.estimates.term == term]
        columns = [("Analysis", rows.analysis), *sentences.estimate_columns(rows, parts.level)]
        yield Table.of(columns, title=f"{term} at {parts.visit_name}:")
        if len(parts.points[term]):
            yield _tipping_table(parts, term)
    patterns = parts.fit._details.design.provenance.patterns
    assert patterns is not None
    yield from amount_table(patterns, True).wrapped(len(patterns.columns) + 1)
    yield Paragraph(
        parts.counts,
        f"The primary analysis is {parts.fit._details.fitted.description}.",
        "JR: jump to reference; CR: copy reference; CIR: copy increments in reference. Their "
        "standard errors are information-anchored." * bool(parts.imputed),
        "gamma lets missingness depend on the unseen value, and its shift is that of the first "
        "unseen value. delta shifts every value imputed after dropout. A positive shift means "
        f"higher {parts.outcome}." * bool(parts.maps or parts.shifted),
    )


def _tipping_table(parts: Parts, term: str) -> Table:
    """The nearest change of significance on each ray."""
    points = parts.points[term]
    points = points[points.change != SIGN].drop_duplicates(["parameter", "along"])
    found = points.gamma.notna() | points.delta.notna()

    def cells(values: pd.Series) -> list[str]:
        return ["" if np.isnan(x) else format_number(x) for x in values]

    columns = [("By", points.parameter), ("Along", points.along)]
    columns += [("Change", points.change.where(found, points.note)), ("gamma", cells(points.gamma))]
    columns += [(arm, cells(points[f"shift_{arm}"])) for arm in parts.pair(term)[::-1]]
    title = f"Tipping points against {parts.null:g}, with the shift in each arm:"
    return Table.of(columns, title=title, labels=3)


def procedure(parts: Parts) -> str:
    design, fit = parts.fit._details.design, parts.fit
    model = joined(design.X.terms)
    said = [
        f"The primary analysis of {parts.outcome} was a mixed model for repeated measures with the "
        f"terms {model}: {fit._details.fitted.description} (Kenward and Roger 1997). Each arm was "
        f"compared with {parts.arms[0]} by the difference of least-squares means at "
        f"{parts.visit_name}"
        + ", without adjustment for multiplicity" * (len(parts.terms) > 1)
        + "."
    ]
    if parts.imputed:
        said.append(imputation.procedure(parts.imputed._study))
    if parts.shifted:
        said.append(
            "In a tipping-point analysis, those values were imputed under missing at random and "
            "then shifted by an amount delta for each arm."
            if parts.imputed
            else imputation.procedure(parts.shifted._study) + " They were then shifted by arm."
        )
    if parts.maps:
        reach = np.abs(next(iter(parts.maps.values()))._sweep.grid.points).max()
        last = "the last observed value (after visits at which everyone had one)"
        assert isinstance(fit._details, Details)
        S, added = design.S, fit._details.missingness.S
        names = [last if name == PREVIOUS_OUTCOME else name for name in S.terms]
        names += ["the arm"] * (len(added.names) > len(S.names))
        said.append(
            f"In a nonignorable model, the log-odds of missing a visit depended on "
            f"{joined([*names, 'the unseen value'])}, which had a slope gamma for each arm "
            "(Troxel, Ma and Heitjan 2004; Xie et al. 2018). The primary model was refitted "
            f"jointly with it for gamma from {-reach:.3g} to {reach:.3g}, with standard errors "
            "scaled to equal the primary ones at gamma = 0. Each gamma is reported as the shift "
            "that it implies in the first unseen value."
        )
    return " ".join(said)


def references(parts: Parts) -> tuple[str, ...]:
    imputed = parts.imputed or parts.shifted
    found = [citations.KENWARD, *(imputation.references(imputed._study) if imputed else ())]
    return (*found, *[citations.TROXEL, citations.XIE] * bool(parts.maps))
