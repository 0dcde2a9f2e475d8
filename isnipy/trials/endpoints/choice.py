"""Which endpoint a call describes, and which arguments each one takes."""

from isnipy.caller import Option
from isnipy.errors import InputError
from isnipy.formula import tree
from isnipy.methods.refmi.scenarios import ANCHORED
from isnipy.trials.endpoint import Endpoint
from isnipy.trials.endpoints.binary import OneVisitBinary
from isnipy.trials.endpoints.continuous import RepeatedContinuous
from isnipy.trials.endpoints.count import Count
from isnipy.trials.endpoints.one_visit_continuous import OneVisitContinuous
from isnipy.trials.endpoints.ordinal import Ordinal
from isnipy.trials.endpoints.repeated_binary import RepeatedBinary
from isnipy.trials.endpoints.responder import Responder
from isnipy.trials.endpoints.survival import TimeToEvent
from isnipy.trials.specification import HYPOTHETICAL, Specification

FAMILIES = ("gaussian", "binomial", "ordinal", "negbin")
EFFECTS = (
    *("difference", "ratio", "risk_difference", "risk_ratio"),
    *("odds_ratio", "rate_ratio", "hazard_ratio"),
)
_CONTINUOUS = (RepeatedContinuous, OneVisitContinuous)
_CATEGORICAL = (OneVisitBinary, RepeatedBinary, Responder, Ordinal)


def choose_endpoint(wanted: Specification, repeated: bool) -> type[Endpoint]:
    """Refuse any argument that belongs to another endpoint, so that none is ignored.

    `repeated` is whether the data have several visits.
    """
    if wanted.time is not None and wanted.id is None:
        raise InputError(f"{Option('time')} needs {Option('id')}, the column of the subjects.")
    if wanted.time is None and wanted.visit is not None:
        raise InputError(f"{Option('visit')} needs {Option('time')}, the column of the visits.")
    endpoint = _kind(wanted, repeated)
    arguments: list[tuple[bool, object, tuple[type[Endpoint], ...], str]] = [
        (
            wanted.cortype != "UN",
            Option("cortype"),
            _CONTINUOUS[:1],
            "a repeated continuous endpoint",
        ),
        (wanted.method != ANCHORED, Option("method"), _CONTINUOUS, "continuous endpoints"),
        (
            wanted.covariance != "common",
            Option("covariance"),
            (*_CONTINUOUS, Responder),
            "continuous and responder endpoints",
        ),
        (wanted.responder is not None, Option("responder"), (Responder,), "a continuous score"),
        (wanted.exposure is not None, Option("exposure"), (Count,), "a count (the negbin family)"),
        (
            wanted.end is not None,
            Option("end"),
            (Count, TimeToEvent),
            "counts and times to an event",
        ),
        (
            wanted.informative is not None,
            Option("informative"),
            (TimeToEvent,),
            "a time to an event",
        ),
        (
            wanted.handling == HYPOTHETICAL,
            Option("estimand", HYPOTHETICAL),
            (*_CONTINUOUS, *_CATEGORICAL),
            "outcomes that are measured at a visit",
        ),
        (
            wanted.formula.two_part,
            "A formula with a '|'",
            (RepeatedContinuous, *_CATEGORICAL),
            "repeated continuous, binary, responder and ordinal endpoints",
        ),
    ]
    for is_given, argument, takers, described in arguments:
        if is_given and endpoint not in takers:
            raise InputError(f"{argument} is for {described}, but this is {endpoint.name}.")
    return endpoint


def _kind(wanted: Specification, repeated: bool) -> type[Endpoint]:
    outcome, family = wanted.formula.outcome, wanted.family
    if isinstance(outcome, tree.Call) and outcome.function == "Surv":
        if family is not None or wanted.time is not None:
            given = Option("time" if family is None else "family")
            raise InputError(
                f"{given} is not for a time to an event, which has one row for each subject and a "
                "Cox model. Leave it out."
            )
        return TimeToEvent
    if family == "ordinal":
        return Ordinal
    if family == "negbin":
        return Count
    if wanted.responder is not None:
        return Responder
    if family == "binomial":
        return RepeatedBinary if repeated else OneVisitBinary
    return RepeatedContinuous if repeated else OneVisitContinuous
