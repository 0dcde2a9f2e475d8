"""The design of a time to an event: ``Surv(time, status) ~ X + strata(...)``."""

import datetime
import numbers
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices, Mask, frozen, row_codes
from isnipy.design import options
from isnipy.design.outcome import NOTHING_MISSING
from isnipy.design.predictors import read_predictors
from isnipy.design.provenance import Provenance
from isnipy.design.sample import Sample, choose_rows
from isnipy.design.source import Source
from isnipy.design.treatment_terms import Arm, Arms, find_arms, read_by
from isnipy.errors import InputError, counted, listing
from isnipy.formula import dates, tree, values
from isnipy.formula.evaluate import Variable
from isnipy.formula.matrix import ModelMatrix
from isnipy.formula.parser import Formula, parse

_UNAVAILABLE = {
    "offset": "offsets",
    "cluster": "robust variance for clusters",
    "tt": "time-dependent terms",
    "frailty": "frailties",
    "pspline": "penalised terms",
    "ridge": "penalised terms",
}
_ONE = tree.Number(1.0)
_FAR_END = 5  # times the longest follow-up; a week has 7 days


@dataclass(frozen=True, eq=False)
class Survival:
    """Arrays over ``sample.rows``. `clock` names the time, and `stratum` holds codes into `strata`.

    `variables` are those that ``X.uses`` counts.
    `informative` marks censorings. Only there are `end` and the level of ``by=`` sure to be known;
    an unknown level has the code -1.
    """

    clock: str
    time: Array
    event: Mask
    informative: Mask
    end: Array
    X: ModelMatrix
    variables: tuple[Variable, ...]
    stratum: Indices
    strata: tuple[str, ...]
    sample: Sample
    arms: Arms
    provenance: Provenance

    @property
    def arm(self) -> Arm | None:
        """That of ``by=``, or else the variable that could serve as it."""
        return self.arms.by or self.arms.splitter

    @property
    def open(self) -> Mask:
        """Those censored informatively before their end."""
        return self.informative & (self.time < self.end)


def survival_design(
    source: Source, formula: Formula, cox: bool, informative: Any, end: Any, by: Any, subset: Any
) -> Survival:
    """Build the design. A `cox` model has strata in place of an intercept, and allows time 0."""
    elapsed, outcome = _response(formula)
    clock = source.scope.evaluate(elapsed)
    if dates.gives_dates(elapsed, source.scope):
        raise InputError(
            f"The time ({elapsed}) holds dates, but must be the time from a subject's entry to "
            "them. Subtract the date of entry, as in Surv(stop - entry, status)."
        )
    status = source.scope.evaluate(outcome)
    right, layers = _without_strata(formula.predictors, cox)
    taken = [*formula.left_names, *(name for node in layers for name in tree.names_in(node))]
    predictors = read_predictors(source, right, taken)
    strata = [source.scope.evaluate(node) for node in layers]
    censoring = _adam_flag(source, outcome)
    happened = _events(source, status, censoring)

    required = [clock, status, *predictors.variables, *strata]
    sample = choose_rows(source, required, source.subset(subset), lacking="value")
    rows = sample.rows
    time, event = _times(source, clock, rows, cox), happened[rows]
    if not event.any():
        raise InputError(
            f"There is no event in the rows used, so nothing can be estimated. Check that "
            f"{status.label} is TRUE or 1 at an event."
        )
    if censoring and not censoring.is_event[happened].any():
        source.warn(
            f"With {status.label} as the status, no row with {censoring.condition} counts as an "
            f"event. In ADaM those are the events, and CNSR is 1 for a censored time: write "
            f"Surv({clock.label}, {censoring.condition})."
        )
    _warn_of_repeats(source, rows)
    X = predictors.estimable_matrix(rows, np.ones(len(rows), dtype=bool))
    if cox:
        X = ModelMatrix(X.values[:, 1:], X.names[1:], X.uses[1:], replace(X.recipe, dropped=1))
        if not X.names:
            raise InputError("A Cox model needs a predictor. Add one, or use dist='weibull'.")

    marked = _informative(source, informative, rows, event)
    if by is not None:
        _check_known(source, source.column(by, "by"), "by", rows[marked])
    ends = _ends(source, end, rows, marked, time.max())
    arms = Arms.of(find_arms(predictors, X, rows), read_by(source, by, rows))
    counts = (
        f"{counted(len(rows), 'subject')}: {counted(int(event.sum()), 'event')}, "
        f"{(~event).sum():,} censored."
    )
    signed = {str(formula.outcome): np.where(event, time, -time)}
    provenance = Provenance.of(source, signed, X.columns(), counts=counts)
    records = frozen(time), frozen(event), frozen(marked), frozen(ends)
    model = (
        X,
        tuple(variable.take(rows) for variable in predictors.variables),
        *_cross(strata, rows),
    )
    design = Survival(clock.label, *records, *model, sample, arms, provenance)
    _warn_of_end(source, design)
    return design


def _warn_of_end(source: Source, design: Survival) -> None:
    ends, events = design.end[design.informative], design.time[design.event]
    unit = f"Check that end= is counted from entry, in the same unit as {design.clock}."
    if not design.open.any():
        source.warn(
            f"Nobody is censored informatively before the end of follow-up, {NOTHING_MISSING}. "
            "Check informative= and end=."
        )
    elif (late := (events > ends.max()).sum()) > len(events) / 2:
        source.warn(
            f"{late:,} of the {len(events):,} events come after the latest end of follow-up, "
            f"{ends.max():.6g}, so the censored have little time for theirs. {unit}"
        )
    elif np.median(ends) > _FAR_END * design.time.max():
        source.warn(
            f"Follow-up would have ended at about {np.median(ends):.6g}, but nobody was followed "
            f"beyond {design.time.max():.6g}. {unit}"
        )


def _warn_of_repeats(source: Source, rows: Indices) -> None:
    """ADaM's ADTTE has a row for each subject and endpoint."""
    used = {
        name.upper(): (tree.Name(name), column.iloc[rows].dropna())
        for name, column in source.frame.items()
        if name.upper() in ("PARAMCD", "USUBJID")
    }
    if "PARAMCD" in used and len(codes := used["PARAMCD"][1].unique()) > 1:
        name = used["PARAMCD"][0]
        source.warn(
            f"{name} is {listing(codes, quote=True)} in the rows used, so these endpoints are "
            f"pooled as if each row were a subject. Keep one: subset=\"{name} == '{codes[0]}'\"."
        )
    elif "USUBJID" in used and (ids := used["USUBJID"][1]).duplicated().any():
        source.warn(
            f"{ids.name} repeats in the rows used ({listing(ids[ids.duplicated()].unique())}), but "
            "each row counts as a subject. Keep one row for each, with subset=."
        )


def _response(formula: Formula) -> tuple[tree.Node, tree.Node]:
    """The time and the status."""
    node = formula.outcome
    if formula.two_part or formula.status is not None:
        raise InputError(
            "Censoring is not modelled, so the formula has no '| S' or '| g'. Leave that part "
            "out, and mark the censorings in doubt with informative=."
        )
    if not isinstance(node, tree.Call) or node.function != "Surv":
        raise InputError(f"The outcome must be written Surv(time, status), not {node}.")
    pairs = list(zip(node.keywords, node.operands, strict=True))
    named = {keyword: operand for keyword, operand in pairs if keyword}
    if len(pairs) > 2:
        raise InputError(
            f"{node}: a three-argument Surv, as for delayed entry or interval censoring, is not "
            "available. Write Surv(time, status), with one row for each subject."
        )
    free = [slot for slot in ("time", "event") if slot not in named]
    named |= zip(free, (operand for keyword, operand in pairs if not keyword), strict=False)
    if set(named) != {"time", "event"}:
        raise InputError(f"{node} needs a time and an event: write Surv(time, status).")
    return named["time"], named["event"]


def _calls(node: tree.Node) -> Iterator[tree.Call]:
    if isinstance(node, tree.Call):
        yield node
    if isinstance(node, tree.Parentheses | tree.Prefix):
        yield from _calls(node.inner)
    elif isinstance(node, tree.Call | tree.Chain):
        for operand in node.operands:
            yield from _calls(operand)


def _without_strata(node: tree.Node, cox: bool) -> tuple[tree.Node, list[tree.Node]]:
    """The predictors, and the variables of ``strata()``. As in R, Cox codes with an intercept."""
    layers: list[tree.Node] = []
    if cox:
        steps = [("+", node)]
        if isinstance(node, tree.Chain) and set(node.operators) <= {"+", "-"}:
            steps = [("+", node.operands[0]), *node.steps()]
        kept = []
        for sign, term in steps:
            if sign == "+" and isinstance(term, tree.Call) and term.function == "strata":
                if any(term.keywords) or not term.operands:
                    raise InputError(f"{term}: strata() takes variables, and no options.")
                layers += term.operands
            else:
                kept.append((sign, term))
        signs, terms = zip(*kept, ("+", _ONE), strict=True)
        node = tree.Chain((_ONE, *terms), signs)
    for call in _calls(node):
        if call.function == "strata":
            remedy = "Add it with '+', outside any interaction or bracket."
            remedy = remedy if cox else "Use dist='cox', or make its variables predictors."
            raise InputError(f"{call} must be a term of its own in a Cox model. {remedy}")
        if call.function in _UNAVAILABLE:
            lacks = _UNAVAILABLE[call.function]
            raise InputError(f"{call} cannot be used: isnisurv has no {lacks}. Leave it out.")
    return node, layers


@dataclass(frozen=True, eq=False)
class _Flag:
    """ADaM's censoring flag: the `condition` for an event, and the rows where it holds."""

    condition: str
    is_event: Mask


def _adam_flag(source: Source, status: tree.Node) -> _Flag | None:
    """That of a column with CNSR in its name, from which the status is made."""
    for name in (tree.Name(n) for n in tree.names_in(status) if "cnsr" in n.casefold()):
        value = source.scope.evaluate(name).value
        if not isinstance(value, values.Factor):
            return _Flag(f"{name} == 0", values.as_numbers(value) == 0)
        codes = list(values.label_codes(value) or values.level_numbers(value.levels))
        if 0 in codes:
            zero = codes.index(0)
            return _Flag(f"{name} == '{value.levels[zero]}'", value.codes == zero)
    return None


def _events(source: Source, status: Variable, flag: _Flag | None) -> Mask:
    """In every row of the frame, so that no subset changes what a code means."""
    value, label = status.value, status.label

    def remedy(code: str) -> str:
        return (
            f"is the event, as in Surv(time, {flag.condition if flag else f'{label} == {code}'})."
        )

    if isinstance(value, values.Factor):
        levels = value.drop_unused().levels
        example = "'1'" if "1" in levels else "'...'"
        raise InputError(
            f"The status ({label}) holds the categories {listing(levels, quote=True)}. Say which "
            + remedy(example)
        )
    codes = source.numbers(status, np.flatnonzero(~status.invalid))
    found = np.unique(codes[~np.isnan(codes)]).tolist()
    if not ({*found} <= {0, 1} or {*found} <= {1, 2}):
        raise InputError(
            f"The status ({label}) must be TRUE/FALSE, 0/1, or 1/2 with 2 the event, but "
            f"holds {listing(f'{code:g}' for code in found)}. Say which code "
            + remedy(f"{found[-1]:g}")
        )
    return values.as_numbers(value) == (2 if 2 in found else 1)


def _times(source: Source, clock: Variable, rows: Indices, cox: bool) -> Array:
    time = source.numbers(clock, rows)
    if (time < 0).any():
        where = source.name_rows(rows[time < 0])
        raise InputError(f"The time ({clock.label}) is negative in {where}. Correct it.")
    if not cox and not time.all():
        raise InputError(
            f"The time ({clock.label}) is zero in {source.name_rows(rows[time == 0])}, and this "
            f'model takes its logarithm. Use subset="{clock.label} > 0", or dist="cox".'
        )
    return time


def _check_known(source: Source, variable: Variable, name: str, rows: Indices) -> None:
    if (unknown := (variable.missing | variable.invalid)[rows]).any():
        remedy = "every informative censoring: fill it in."
        if name == "informative":
            remedy = "every censoring: fill it in, or compare with %in%, which is never missing."
        raise InputError(
            f"{name}= is missing or infinite in {source.name_rows(rows[unknown])}. It must be "
            f"known at {remedy}"
        )


def _informative(source: Source, argument: Any, rows: Indices, event: Mask) -> Mask:
    if argument is None:
        return ~event
    variable = source.column(argument, "informative")
    flags, wrong = np.zeros(len(rows)), np.ones(len(rows), dtype=bool)
    if not isinstance(variable.value, values.Factor | values.Basis):
        flags = values.as_numbers(variable.value)[rows]
        wrong = (flags != 0) & (flags != 1) & ~np.isnan(flags)
    if wrong.any():
        raise InputError(
            f"informative= must be TRUE or FALSE, but is not in {source.name_rows(rows[wrong])}. "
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
    ends = np.full(len(rows), longest)
    if _is_dates(source, argument):
        raise InputError(
            "end= holds dates, but takes the time from a subject's entry to them. Subtract the "
            """date of entry, as in end="as.Date('2024-06-30') - entry"."""
        )
    if isinstance(argument, datetime.timedelta | np.timedelta64):
        try:
            argument = pd.Timedelta(argument) / pd.Timedelta(days=1)  # as for a column of them
        except ValueError:
            raise InputError(f"end={argument!r} has no fixed length. Give it in days.") from None
    if isinstance(argument, numbers.Number):
        ends[:] = options.number(argument, "end")
    elif argument is not None:
        variable = source.column(argument, "end")
        if isinstance(variable.value, values.Logical):
            raise InputError("end= takes a time, not TRUE or FALSE. Did you mean informative=?")
        _check_known(source, variable, "end", rows[informative])
        ends[informative] = source.numbers(variable, rows[informative])
    if (negative := informative & (ends < 0)).any():
        raise InputError(
            f"end= is negative in {source.name_rows(rows[negative])}. It is the time from a "
            "subject's entry to the end of follow-up."
        )
    return ends


def _cross(strata: list[Variable], rows: Indices) -> tuple[Indices, tuple[str, ...]]:
    """The codes and the names, such as ``f, 2``."""
    if not strata:
        return frozen(np.zeros(len(rows), dtype=np.intp)), ("all",)
    for variable in strata:
        if isinstance(variable.value, values.Basis):
            raise InputError(f"{variable.label} gives several columns, but a stratum is one.")
    factors = [values.as_factor(values.take(variable.value, rows)) for variable in strata]
    first, codes = row_codes(np.column_stack([factor.codes for factor in factors]))
    names = (", ".join(factor.levels[factor.codes[row]] for factor in factors) for row in first)
    return frozen(codes), tuple(names)
