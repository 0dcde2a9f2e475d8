"""The words of a `deltami` result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from isnipy.caller import Option, advice
from isnipy.design.provenance import Provenance
from isnipy.design.survey import Survey
from isnipy.display.numbers import format_number
from isnipy.errors import counted, joined
from isnipy.glm_analysis.errors import survey_sentence
from isnipy.methods.deltami.parameter import Delta, meaning
from isnipy.methods.deltami.variables import BINARY, NOMINAL, NUMERIC, ORDERED, IncompleteVariable
from isnipy.notes import Note
from isnipy.sensitivity import sentences
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.levels import Levels
from isnipy.sensitivity.report_data import Facts

_REGRESSIONS = {
    BINARY: "logistic regression",
    NOMINAL: "multinomial logistic regression",
    ORDERED: "proportional-odds regression",
}


@dataclass(frozen=True, eq=False)
class Procedure:
    """What was run.

    Attributes
    ----------
    asked
        The values of delta that the user asked for. They need not include 0.
    auxiliary, further
        The predictors of the imputation that are not in the analysis: those of the formula, and
        those that stand for a time to an event or a survey's design.
    counts
        The variables whose imputed values are kept from falling below zero.
    analysis
        The words that complete "analysed by".
    cases
        The number of rows in which no variable of the analysis is missing.
    """

    delta: Delta
    asked: Grid
    incomplete: Sequence[IncompleteVariable]
    levels: Levels | None
    matching: bool
    m: int
    iterations: int
    auxiliary: tuple[str, ...]
    further: tuple[str, ...]
    counts: tuple[str, ...]
    analysis: str
    survey: Survey | None
    is_survival: bool
    rows: int
    cases: int

    @property
    def shifted(self) -> list[str]:
        """The variables that some point of the grid shifts, if that can move the estimates."""
        if self.cases == self.rows:
            return []
        pairs = zip(self.delta.coordinates, self.asked.axes, strict=False)
        complete = self.levels.complete if self.levels else ()
        return list(
            dict.fromkeys(
                shift.variable.name
                for shift, axis in pairs
                if axis.any()
                and (shift.group is None or self.delta.levels[shift.group] not in complete)
            )
        )

    def method_of(self, variable: IncompleteVariable) -> str:
        if variable.kind != NUMERIC:
            return _REGRESSIONS[variable.kind]
        return "predictive mean matching" if self.matching else "Bayesian linear regression"


def title(run: Procedure) -> str:
    if not run.shifted:
        return "Multiple imputation by chained equations"
    return f"Multiple imputation with a shift of {joined(run.shifted)}"


def amounts(run: Procedure) -> str:
    """A sentence on how many values of each variable are missing."""
    if not run.incomplete:
        return f"No value is missing in the {counted(run.rows, 'row')}."
    first, *others = (f"{v.missing.sum():,} ({v.missing.mean():.1%})" for v in run.incomplete)
    parts = [f"{run.incomplete[0].name} is missing in {first}"]
    parts += [f"{v.name} in {count}" for v, count in zip(run.incomplete[1:], others, strict=True)]
    return f"Of {counted(run.rows, 'row')}, {joined(parts)}."


def nothing_examined(run: Procedure) -> str:
    """Why a run that never departed from MAR shows nothing about sensitivity."""
    if not run.incomplete:
        return "No value is missing, so nothing was imputed."
    if run.cases == run.rows:
        return "Only auxiliary variables have missing values, so no shift can move the estimates."
    said = (
        "Every missing value was imputed under MAR, so this run does not show how sensitive the "
        "estimates are to that assumption."
    )
    if run.asked.points.any():  # only in groups that have nothing missing
        return said
    variable, name = run.delta.coordinates[0].variable, run.delta.coordinates[0].key
    size = float(f"{np.nanstd(variable.numbers):.1g}") if variable.kind == NUMERIC else 1
    example = advice("To shift a variable, add {}.", Option("delta", {name: [-size, 0, size]}))
    return f"{said} {example}".rstrip()


def domain_only() -> Note:
    return Note(
        "domain-only",
        "These data sets hold only the rows that were analysed, and so lack some of the survey's "
        "sampling units. A survey analysis of them has other standard errors than one of the "
        "domain.",
        "To keep the design, add the other rows to each data set, and choose the domain again.",
    )


def about_groups(run: Procedure) -> list[str]:
    if run.levels is None:
        return []
    said = [f"Each level of {run.levels.label} was imputed from its own rows alone."]
    if run.delta.by_group:
        nothing = f"No value of {run.delta.coordinates[0].variable.name} is missing"
        said += run.levels.remarks("delta", run.asked, nothing)
    return said


def caveats(run: Procedure) -> tuple[str, ...]:
    """The sentences that must stand beside the finding."""
    if not run.shifted:
        return (nothing_examined(run),)
    said = []
    pairs = zip(run.delta.coordinates, run.asked.axes, strict=True)
    if floored := {s.variable.name for s, axis in pairs if axis[0] < 0} & {*run.counts}:
        said.append(
            f"A count of {joined(sorted(floored))} that the shift would make negative is set to "
            "zero, so the mean shift can be smaller than delta."
        )
    if at_mar := [v.name for v in run.incomplete if v.name not in run.shifted]:
        said.append(
            f"{joined(at_mar)} {'is' if len(at_mar) == 1 else 'are'} imputed without a shift."
        )
    if run.delta.scales and run.asked.held:
        said.append(f"Tipping points are measured from MAR, not from {run.asked.held}.")
    return tuple(said)


def interpretation(
    run: Procedure, facts: Facts, points: pd.DataFrame, cases: pd.DataFrame
) -> list[str]:
    estimand, surface, span = facts.estimand, facts.surface, facts.range
    assert surface is not None
    assert span is not None
    said = [sentences.under_mar(estimand.term, surface.mar[:, estimand.index], estimand)]
    if run.shifted and not np.isnan(span.low):
        said.append(f"The departure from MAR is a shift: {run.delta.definition()}")
        said.append(sentences.movement(estimand.term, span, facts.examined, estimand))
        said += sentences.conclusions(surface, points, estimand)
    return [
        *said,
        *about_groups(run),
        amounts(run),
        _complete_cases(run, cases, estimand),
        *caveats(run),
    ]


def _complete_cases(run: Procedure, cases: pd.DataFrame, estimand: Estimand) -> str:
    lines = cases[["estimate", "conf_low", "conf_high"]].to_numpy()[estimand.index]
    if run.cases == run.rows or np.isnan(lines).any():
        return ""
    found = f"The {counted(run.cases, 'complete case')} alone give"
    if (ratio := estimand.ratio) is None:
        return f"{found} {sentences.with_interval(lines, estimand.level)}."
    estimate, low, high = ratio.written(lines)
    return f"{found} {ratio.with_article} of {estimate} ({low} to {high})."


def predictors(run: Procedure) -> str:
    """A sentence on what each incomplete variable was predicted from."""
    extra = list(run.further)
    if run.auxiliary:
        noun = "variable" if len(run.auxiliary) == 1 else "variables"
        extra.append(f"the auxiliary {noun} {joined(run.auxiliary)}")
    others = "the other variables of the analysis"
    if run.is_survival:
        others = "the other predictors of the analysis"
    return f"Each incomplete variable was predicted from {joined([others, *extra])}."


def procedure(run: Procedure, provenance: Provenance) -> str:
    """The analysis's part of a methods paragraph."""
    analysed = f"{provenance.outcome} was analysed by {run.analysis}."
    if run.survey is not None:
        analysed += f" {survey_sentence(provenance, run.survey, pooled=True)}"
    if not run.incomplete:
        return f"{analysed} {amounts(run)}"
    by_method: dict[str, list[str]] = {}
    for variable in run.incomplete:
        by_method.setdefault(run.method_of(variable), []).append(variable.name)
    methods = "; ".join(f"{method} for {joined(names)}" for method, names in by_method.items())
    said = [
        analysed,
        amounts(run),
        f"Missing values were imputed {run.m:,} times by chained equations with "
        f"{counted(run.iterations, 'iteration')} ({methods}).",
        predictors(run),
    ]
    if run.is_survival:
        said[-1] = f"{said[-1][:-1]} (White and Royston 2009)."
    said += about_groups(run)[:1]
    if run.shifted:
        said.append(_shift_sentence(run))
    said.append(
        "The estimates were pooled by Rubin's (1987) rules, with Barnard and Rubin's degrees of "
        "freedom."
    )
    return " ".join(said)


def _shift_sentence(run: Procedure) -> str:
    delta, clauses = run.delta, []
    for k, (shift, axis) in enumerate(zip(delta.coordinates, run.asked.axes, strict=True)):
        if axis.any():
            low, high = map(format_number, axis[[0, -1]])
            size = low if low == high else f"from {low} to {high}"
            where = f" in {delta.level_names[k]}" if delta.by_group else ""
            clauses.append(
                f"a shift {'of ' if low == high else ''}{size} was added to {meaning(shift)}{where}"
            )
    return (
        f"To examine departures from missing at random, {joined(clauses)}, within every iteration "
        "(van Buuren, Boshuizen and Knook 1999; Tompsett et al. 2018)."
    )


def assumptions(run: Procedure) -> tuple[str, ...]:
    return (
        f"The model for the complete data is right: {run.analysis}.",
        "Each incomplete variable follows its regression on the others, in which they have no "
        "interactions or curves beyond those of the formula's complete variables.",
        "Given the other variables, a missing value differs from an observed one only by delta. "
        "The data cannot tell what delta is.",
        "delta is conditional on the other variables, so it is not the overall difference between "
        "the missing and the observed values.",
    )
