"""The arguments of `trial`, checked before any data are read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from isnipy.formula.parser import Formula

TREATMENT_POLICY, HYPOTHETICAL = EVENT_HANDLING = ("treatment_policy", "hypothetical")
BETTER = ("lower", "higher")


@dataclass(frozen=True, eq=False)
class Specification:
    """What the user asked for. The fields are the arguments of `trial`.

    Options have been checked. Those that name columns, levels or visits are as they were given, and
    the endpoint checks them against the data. `handling` is the argument ``estimand``.
    """

    formula: Formula
    id: str | None
    time: str | None
    arm: str
    reference: Any
    visit: Any
    null: float | None
    level: float
    subset: Any
    events: Any
    cortype: str
    strategies: Any
    handling: str
    tipping_from: str | None
    missing_covariates: str
    effect: str | None
    covariance: str
    method: str
    m: int
    seed: int | None
    better: str | None
    gamma: bool
    family: str | None
    responder: Any
    exposure: Any
    end: Any
    informative: Any
    workers: Mapping[str, Any]
