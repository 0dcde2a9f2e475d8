"""The design of a time to an event: ``Surv(time, status) ~ X + strata(...)``."""

import datetime
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices, Mask, frozen, row_codes
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.event_status import find_censoring_flag, read_events, warn_of_censored_events
from isnipy.design.missing_values import MissingValues
from isnipy.design.outcome import NOTHING_MISSING
from isnipy.design.predictors import read_predictors
from isnipy.design.provenance import Provenance
from isnipy.design.sample import Sample, choose_rows
from isnipy.design.source import Source
from isnipy.design.survival_formula import read_surv, without_strata
from isnipy.design.treatment_terms import (
    Arm,
    Arms,
    compare_by_level,
    find_arms,
    read_by,
)
from isnipy.errors import InputError, counted, listing
from isnipy.formula import dates, tree, values
from isnipy.formula.evaluate import Variable
from isnipy.formula.matrix import ModelMatrix
from isnipy.formula.parser import Formula, parse

_FAR_END = 5  # times the longest follow-up: less than 7, to catch days given in place of weeks


@dataclass(frozen=True, eq=False)
class Survival:
    """Times to an event, as arrays over ``sample.rows``.

    `clock` is the name of the time variable. `informative` marks the censored times that may be
    informative, and `end` is when each subject's follow-up would have ended. That, and the level of
    ``by=``, need only be known for those subjects; an unknown level has the code -1.

    `stratum` holds codes into `strata`.
    """

    clock: str
    time: Array
    event: Mask
    informative: Mask
    end: Array
    X: ModelMatrix
    stratum: Indices
    strata: tuple[str, ...]
    sample: Sample
    arms: Arms
    provenance: Provenance

    @property
    def arm(self) -> Arm | None:
        """The groups of ``by=``, or else the formula's variable that could be given as ``by=``."""
        return self.arms.by or self.arms.splitter

    @property
    def open(self) -> Mask:
        """The subjects who were censored informatively before their follow-up would have ended."""
        return self.informative & (self.time < self.end)


def survival_design(
    source: Source, formula: Formula, cox: bool, informative: Any, end: Any, by: Any, subset: Any
) -> Survival:
    """Build the design. A `cox` model has strata in place of an intercept, and allows time 0."""
    elapsed, outcome = read_surv(formula)
    clock = source.scope.evaluate(elapsed)
    if dates.gives_dates(elapsed, source.scope):
        raise InputError(
            f"The time ({elapsed}) holds dates, but must be the time from a subject's entry to "
            "them. Subtract the date of entry, as in Surv(stop - entry, status)."
        )
    status = source.scope.evaluate(outcome)
    right, layers = without_strata(formula.predictors, cox)
    taken = [*formula.left_names, *(name for node in layers for name in tree.names_in(node))]
    compare_by_level(source, by)
    predictors = read_predictors(source, right, taken)
    strata = [source.scope.evaluate(node) for node in layers]
    flag = find_censoring_flag(source, outcome)
    happened = read_events(source, status, flag)

    required = [clock, status, *predictors.variables, *strata]
    wanted = source.subset(subset)
    missing = [_censored_times(source, informative, happened, clock.missing | status.missing)]
    sample = choose_rows(
        source, required, wanted, lacking="value", missing=missing, condition=subset
    )
    rows = sample.rows
    time, event = _times(source, clock, rows, cox), happened[rows]
    if not event.any():
        raise InputError(
            f"There is no event in the rows used, so nothing can be estimated. Check that "
            f"{status.label} is TRUE or 1 at an event."
        )
    if flag:
        warn_of_censored_events(source, flag, rows[event], clock, status)
    _warn_of_repeats(source, rows)
    X = predictors.estimable_matrix(rows, np.ones(len(rows), dtype=bool))
    if cox:
        recipe = replace(X.recipe, dropped=1)
        X = replace(X, values=X.values[:, 1:], names=X.names[1:], uses=X.uses[1:], recipe=recipe)
        if not X.names:
            raise InputError(
                "A Cox model needs a predictor.",
                advice("Add one, or use {}.", Option("dist", "weibull")),
            )

    marked = _informative(source, informative, rows, event)
    if by is not None:
        _check_known(source, source.column(by, "by"), "by", rows[marked])
    ends = _ends(source, end, rows, marked, time.max())
    arms = Arms.of(find_arms(predictors, X, rows), read_by(source, by, rows), term=source.term)
    counts = (
        f"{counted(len(rows), 'subject')}: {counted(int(event.sum()), 'event')}, "
        f"{(~event).sum():,} censored."
    )
    signed = {str(formula.outcome): np.where(event, time, -time)}
    provenance = Provenance.of(source, signed, X.columns(), counts=counts)
    stratum, stratum_names = _combine_strata(strata, rows)
    design = Survival(
        clock=clock.label,
        time=frozen(time),
        event=frozen(event),
        informative=frozen(marked),
        end=frozen(ends),
        X=X,
        stratum=stratum,
        strata=stratum_names,
        sample=sample,
        arms=arms,
        provenance=provenance,
    )
    _warn_of_end(source, design)
    return design


def _censored_times(source: Source, informative: Any, event: Mask, unknown: Mask) -> MissingValues:
    """The rows that play the part of missing outcomes, among all rows of the frame."""
    censored, condition = ~event, "the time is censored"
    if informative is not None:
        flags = source.column(informative, "informative").value
        if isinstance(flags, np.ndarray | values.Logical):  # anything else is refused later
            censored = censored & (values.as_numbers(flags) == 1)
            condition = "the time is censored informatively"
    if unknown.any():
        condition += " or unknown"
    return MissingValues(censored | unknown, condition)


def _warn_of_end(source: Source, design: Survival) -> None:
    """Warn if the end of follow-up leaves nothing to vary, or seems to be in another unit."""
    ends, events = design.end[design.informative], design.time[design.event]
    check_unit = advice(
        "Check that {} is counted from entry, in the same unit as {}.", Option("end"), design.clock
    )
    if not design.open.any():
        if not design.sample.hides_missing:
            source.warn(
                "nothing-missing",
                f"Nobody is censored informatively before the end of follow-up, {NOTHING_MISSING}.",
                advice("Check {} and {}.", Option("informative"), Option("end")),
            )
    elif (late := (events > ends.max()).sum()) > len(events) / 2:
        source.warn(
            "follow-up",
            f"{late:,} of the {len(events):,} events come after the latest end of follow-up, "
            f"{ends.max():.6g}, so the censored subjects have little time in which to have one.",
            check_unit,
        )
    elif np.median(ends) > _FAR_END * design.time.max():
        source.warn(
            "follow-up",
            f"Follow-up would have ended at about {np.median(ends):.6g}, but nobody was followed "
            f"beyond {design.time.max():.6g}.",
            check_unit,
        )


def _warn_of_repeats(source: Source, rows: Indices) -> None:
    """Warn if a subject has several rows, as in ADaM's ADTTE, which has one for each endpoint."""
    columns = {
        name.upper(): column.iloc[rows].dropna()
        for name, column in source.frame.items()
        if name.upper() in ("PARAMCD", "USUBJID")
    }
    if "PARAMCD" in columns and len(codes := columns["PARAMCD"].unique()) > 1:
        name = columns["PARAMCD"].name
        condition = f"{name} == {tree.single_quoted(str(codes[0]))}"
        source.warn(
            "repeated-subjects",
            f"{name} is {listing(codes, quote=True)} in the rows used, so these endpoints are "
            "pooled as if each row were a subject.",
            advice("Keep one: {}.", Option("subset", condition)),
        )
    elif "USUBJID" in columns and (ids := columns["USUBJID"]).duplicated().any():
        source.warn(
            "repeated-subjects",
            f"{ids.name} repeats in the rows used ({listing(ids[ids.duplicated()].unique())}), but "
            "each row counts as a subject.",
            advice("Keep one row for each, with {}.", Option("subset")),
        )


def _times(source: Source, clock: Variable, rows: Indices, cox: bool) -> Array:
    time = source.numbers(clock, rows)
    if (time < 0).any():
        where = source.name_rows(rows[time < 0])
        raise InputError(f"The time ({clock.label}) is negative in {where}. Correct it.")
    if not cox and not time.all():
        raise InputError(
            f"The time ({clock.label}) is zero in {source.name_rows(rows[time == 0])}, and this "
            "model takes its logarithm.",
            advice("Use {}, or {}.", Option("subset", f"{clock.label} > 0"), Option("dist", "cox")),
        )
    return time


def _check_known(source: Source, variable: Variable, name: str, rows: Indices) -> None:
    if (unknown := (variable.missing | variable.invalid)[rows]).any():
        remedy = "every informative censoring: enter it in the data."
        if name == "informative":
            remedy = "every censoring: enter it, or compare with %in%, which is never missing."
        raise InputError(
            f"{Option(name)} is missing or infinite in {source.name_rows(rows[unknown])}. "
            f"It must be known at {remedy}"
        )


def _informative(source: Source, argument: Any, rows: Indices, event: Mask) -> Mask:
    """The censored times that may be informative: by default, all of them."""
    if argument is None:
        return ~event
    variable = source.column(argument, "informative")
    flags, wrong = np.zeros(len(rows)), np.ones(len(rows), dtype=bool)
    if not isinstance(variable.value, values.Factor | values.Basis):
        flags = values.as_numbers(variable.value)[rows]
        wrong = (flags != 0) & (flags != 1) & ~np.isnan(flags)
    if wrong.any():
        raise InputError(
            f"{Option('informative')} must be TRUE or FALSE, but is not in "
            f"{source.name_rows(rows[wrong])}. "
            "Write a condition, such as \"reason == 'withdrew'\"."
        )
    _check_known(source, variable, "informative", rows[~event])
    return ~event & (flags == 1)


def _is_dates(source: Source, argument: Any) -> bool:
    if not isinstance(argument, str):
        return dates.holds_dates(argument)
    known = source.scope.column_name(argument) is not None
    return dates.gives_dates(tree.Name(argument) if known else parse(argument), source.scope)


def _ends(source: Source, argument: Any, rows: Indices, informative: Mask, longest: float) -> Array:
    """When each subject's follow-up would have ended: by default, at the `longest` time."""
    ends = np.full(len(rows), longest)
    if _is_dates(source, argument):
        raise InputError(
            f"{Option('end')} holds dates, but takes the time from a subject's entry to them.",
            advice(
                "Subtract the date of entry, as in {}.",
                Option("end", "as.Date('2024-06-30') - entry"),
            ),
        )
    if isinstance(argument, datetime.timedelta | np.timedelta64):
        try:
            argument = pd.Timedelta(argument) / pd.Timedelta(days=1)  # as for a column of them
        except ValueError:
            raise InputError(
                f"{Option('end')} is {argument!r}, which has no fixed length. Give it in days."
            ) from None
    if isinstance(argument, numbers.Number):
        ends[:] = options.number(argument, "end")
    elif argument is not None:
        variable = source.column(argument, "end")
        if isinstance(variable.value, values.Logical):
            raise InputError(
                f"{Option('end')} takes a time, not TRUE or FALSE.",
                advice("Did you mean {}?", Option("informative")),
            )
        _check_known(source, variable, "end", rows[informative])
        ends[informative] = source.numbers(variable, rows[informative])
    if (negative := informative & (ends < 0)).any():
        raise InputError(
            f"{Option('end')} is negative in {source.name_rows(rows[negative])}. It is the time "
            "from a subject's entry to the end of follow-up."
        )
    return ends


def _combine_strata(strata: list[Variable], rows: Indices) -> tuple[Indices, tuple[str, ...]]:
    """A code for each row's combination of the variables, and names such as ``f, 2``."""
    if not strata:
        return frozen(np.zeros(len(rows), dtype=np.intp)), ("all",)
    for variable in strata:
        if isinstance(variable.value, values.Basis):
            raise InputError(f"{variable.label} gives several columns, but a stratum is one.")
    factors = [values.as_factor(values.take(variable.value, rows)) for variable in strata]
    first, codes = row_codes(np.column_stack([factor.codes for factor in factors]))
    names = (", ".join(factor.levels[factor.codes[row]] for factor in factors) for row in first)
    return frozen(codes), tuple(names)
