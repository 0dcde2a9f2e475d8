"""From the options of `isnimgm` to a covariance structure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isnipy import limits
from isnipy.arrays import Array
from isnipy.caller import Function, Option, advice
from isnipy.design.panel import Panel
from isnipy.design.panel_checks import fixed_visit
from isnipy.design.schedule import Schedule
from isnipy.design.source import Source
from isnipy.design.treatment_terms import Arm, check_known, read_by
from isnipy.errors import InputError, listing
from isnipy.formula import values
from isnipy.models.correlation import CORRELATIONS
from isnipy.models.covariance import ByGroup, Structure, VisitCovariance
from isnipy.models.serial import SerialCovariance

CORTYPES = (*CORRELATIONS, "POW", "EXP")


@dataclass(frozen=True, eq=False)
class Marginal:
    """The covariance structure asked of a marginal model.

    `times` holds each row's time, if the correlation decays with time. `groups` each have
    covariance parameters of their own.
    """

    cortype: str
    heteroscedastic: bool = False
    times: Array | None = None
    groups: Arm | None = None

    @classmethod
    def read(
        cls, source: Source, panel: Panel, cortype: str, heteroscedastic: bool, time: Any, by: Any
    ) -> "Marginal":
        rows, times = panel.sample.rows, None
        if not panel.ordered and (cortype != "CS" or heteroscedastic):
            raise InputError(
                f"With {Option('ordered', False)}, all pairs of rows in a cluster have the same "
                "correlation.",
                advice("For that, use {}, with one SD.", Option("cortype", "CS")),
            )
        if cortype not in CORRELATIONS:
            variable = None if time is None else source.column(time, "time")
            if variable is None or isinstance(variable.value, values.Factor):
                raise InputError(
                    f"{Option('cortype', cortype)} needs the distances between visits.",
                    advice("Give a column of numbers as {}.", Option("time")),
                    advice("Or use {}, which counts visits.", Option("cortype", "AR1")),
                )
            times = source.numbers(variable, rows)
        if by is not None:
            check_known(source, by, np.isin(np.arange(len(source)), rows), "covariance_by")
        groups = read_by(source, by, rows, panel.schedule, "covariance_by")
        return cls(cortype, heteroscedastic, times, groups)

    def __str__(self) -> str:
        spread = "an SD for each visit" if self.heteroscedastic else "one SD"
        each = f", in each level of {self.groups.label}" if self.groups else ""
        return f"a marginal normal model with {self.cortype} correlation and {spread}{each}"

    def key(self, schedule: Schedule) -> str:
        """A sentence on which visits the numbers in names such as ``sigma2`` stand for."""
        numbered = self.heteroscedastic or self.cortype in ("UN", "ANTE")
        if not (numbered and schedule.timed):
            return ""
        return f"Visits 1 to {len(schedule.visits)} are at times {listing(schedule.visits, 30)}."

    def _check_visits(self, schedule: Schedule) -> None:
        cortype, visits = self.cortype, len(schedule.visits)
        by_position = self.times is None and CORRELATIONS[cortype].needs_positions
        if not schedule.shared and (by_position or self.heteroscedastic):
            needs = f"{cortype} correlation" if by_position else "an SD for each visit"
            raise InputError(
                f"Subjects have times of their own, but {needs} needs a common schedule.",
                advice("Give the column of planned visits as {}.", Option("time")),
                advice(
                    "Or use {} or {}, without {}.",
                    Option("cortype", "CS"),
                    Option("cortype", "POW"),
                    Option("heteroscedastic"),
                ),
                advice("{} also allows subjects their own times.", Function("isnilmm")),
            )
        if cortype == "UN":
            limits.check_limit(
                visits,
                limits.UNSTRUCTURED_VISITS,
                "visits for an unstructured covariance",
                advice("Check {} and {}.", Option("id"), Option("time")),
                advice("Or use {} or {}.", Option("cortype", "TOEP"), Option("cortype", "AR1")),
            )
        if self.heteroscedastic or cortype in ("TOEP", "ANTE"):
            limits.check_limit(
                visits,
                limits.VISITS_WITH_OWN_PARAMETERS,
                "visits with a parameter each",
                advice("Use {} without {}.", Option("cortype", "AR1"), Option("heteroscedastic")),
            )

    def structure(self, panel: Panel) -> Structure:
        schedule, each = panel.schedule, self.heteroscedastic
        self._check_visits(schedule)
        if each and (fixed := fixed_visit(panel.outcome, panel.X, schedule)):
            raise InputError(fixed)
        if self.times is None:
            correlation = CORRELATIONS[self.cortype](len(schedule.visits), schedule.places)
            inner: Structure = VisitCovariance(correlation, schedule.position, each)
        else:
            visit = schedule.position if each else None
            inner = SerialCovariance(self.times, schedule.subject, visit, self.cortype == "POW")
        if self.groups is None:
            return inner
        factor = self.groups.factor
        seen = np.bincount(factor.codes[panel.outcome.observed], minlength=len(factor.levels))
        if not seen.all():
            raise InputError(
                f"No outcome is observed for {self.groups.label} = {factor.levels[seen.argmin()]}, "
                f"so its {listing(inner.names)} cannot be estimated.",
                advice("Leave {} out.", Option("covariance_by")),
            )
        return ByGroup(inner, factor.codes, factor.levels)
