"""A survival model under MAR, and all that a result keeps of its fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices, Mask
from isnipy.caller import Option, advice
from isnipy.design.source import Source
from isnipy.design.survival import Survival
from isnipy.design.terms_of_interest import Roles
from isnipy.design.treatment_terms import Arm
from isnipy.errors import InputError, listing
from isnipy.methods.isni import separation
from isnipy.methods.isni.fit_interface import BaseDetails
from isnipy.methods.isni.survival import completion, text
from isnipy.methods.isni.survival.cox import Cox
from isnipy.methods.isni.survival.weibull import Weibull
from isnipy.methods.isni.table import Errors, IsniTable
from isnipy.models.estimates import MarFit
from isnipy.models.survival_fit import fit_mar
from isnipy.sensitivity import citations
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.ratios import HAZARD_RATIO


@dataclass(frozen=True, eq=False)
class SurvivalFit:
    """A survival model under MAR. `slopes` holds ISNI, as (parameters, levels of the arm, 1)."""

    dist: str
    ties: str
    model: Cox | Weibull
    fit: MarFit
    slopes: Array
    remarks: tuple[str, ...]

    @property
    def description(self) -> str:
        return text.description(self.dist, self.ties)

    @property
    def scale(self) -> str:
        return "the log hazard scale" if self.dist == "cox" else "the log time scale"

    @property
    def ratio(self) -> str:
        return HAZARD_RATIO if self.dist == "cox" else "time ratio"


def levels_to_complete(model: Cox | Weibull, arm: Arm | None) -> tuple[Indices, int]:
    """The level of each subject whose record is completed, and the number of levels."""
    if arm is None:
        return np.zeros(len(model.to_complete), dtype=np.intp), 1
    return arm.factor.codes[model.to_complete], len(arm.factor.levels)


@dataclass(frozen=True, eq=False, kw_only=True)
class SurvivalDetails(BaseDetails):
    """What a survival result says of its fit. `index` labels the user's rows."""

    words = text.WORDS
    reach = 10.0

    design: Survival
    fitted: SurvivalFit
    index: pd.Index

    @property
    def unseen(self) -> Mask:
        return self.design.open

    @property
    def extent(self) -> str:
        return text.extent(self.design)

    @property
    def references(self) -> tuple[str, ...]:
        return (citations.TROXEL,)

    def procedure(self, examined: str, exact: bool) -> str:
        return text.procedure(self.design, self.fitted.description, examined, exact)

    def gamma(self, unit: float, by_level: bool = False, shifts: bool = True) -> Parameter:
        return text.parameter(self.design.arms.by if by_level else None)

    @cached_property
    def _paths(self) -> list[completion.CompletedFits]:
        """The exact fits with one γ for all, and with one for each level.

        They are cached, so that profiles, tipping points and plots share the fits already made.
        """
        model, fit, arms = self.fitted.model, self.fitted.fit, (None, self.design.arms.by)
        return [
            completion.CompletedFits(model, fit, *levels_to_complete(model, arm)) for arm in arms
        ]

    def check_curve(self) -> None:
        if self.no_curve:
            raise InputError(f"There is no exact curve for this fit: {self.no_curve}")

    def nonignorable(self, by_level: bool) -> completion.CompletedFits:
        self.check_curve()
        return self._paths[by_level]

    def slopes_by(self, arm: Arm) -> Array | None:
        return self.fitted.slopes if arm is self.design.arms.splitter else None


def analyse(
    source: Source, design: Survival, dist: str, ties: str
) -> tuple[IsniTable, SurvivalDetails]:
    """Fit the model under MAR, and compute its ISNI."""
    cox = dist == "cox"
    model = Cox(design, ties == "efron") if cox else Weibull(design, dist == "exponential")
    fit, by = fit_mar(model), design.arms.by
    no_curve = separation.why_no_curve(fit, design.X, design.arms)
    if fit.infinite:
        problem = f"{listing(fit.infinite, 8)} has no finite estimate"
        if cox and not no_curve and not completion.stays_infinite(model, fit):
            no_curve = f"{problem}. Merge levels or leave it out."
        source.warn(
            "separation",
            f"{problem}, as when a group has no events, and is shown as NA.",
            "There is no exact curve: merge levels or leave the term out."
            if no_curve
            else "A group without events has a hazard of zero at every gamma, so the other "
            "estimates come from the other subjects.",
        )
    if design.open.any() and not len(model.to_complete):
        source.warn(
            "nothing-missing",
            "No event is observed between an informative censoring and its end of follow-up, and "
            "a Cox model has no hazard elsewhere, so every ISNI is zero.",
            advice("Check {} and {}.", Option("informative"), Option("end")),
            advice("Or use {}.", Option("dist", "weibull")),
        )
    slopes = completion.slopes(model, fit, *levels_to_complete(model, design.arm))[..., None]
    fitted = SurvivalFit(dist, ties, model, fit, slopes, text.coefficients(design, dist, ties))
    roles = Roles.of(fit.names, design.arms, len(design.X.names))
    if by is None:
        slopes = slopes.sum(axis=1, keepdims=True)
    details = SurvivalDetails(
        design=design,
        fitted=fitted,
        index=source.frame.index,
        counts=text.counts(design, source.named.get("end")),
        loglik=float(fit.loglik),
        parameters=len(fit.names),
        observations=model.events if cox else len(design.time),
        no_curve=no_curve,
    )
    estimates, levels = fit.reported.estimates, by.factor.levels if by else ()
    table = IsniTable(roles, estimates, Errors(fit.covariance), slopes, 1.0, levels=levels)
    return separation.allowing_for_separation(table, fit), details
