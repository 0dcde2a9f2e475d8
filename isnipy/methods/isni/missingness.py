"""The transitional model for missingness, and the weights A that it gives each missing row."""

import re
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices, Mask
from isnipy.caller import Function, Option, advice
from isnipy.design import statuses as st
from isnipy.design.panel import PREVIOUS_OUTCOME, Panel
from isnipy.design.predictors import read_predictors
from isnipy.design.regression import Regression
from isnipy.design.remedies import how_to_impute
from isnipy.design.sample import choose_rows
from isnipy.design.schedule import rank_within, read_schedule
from isnipy.design.source import Source
from isnipy.design.survey import Survey
from isnipy.design.treatment_terms import with_indicators
from isnipy.errors import InputError, counted, listing
from isnipy.formula import tree
from isnipy.formula.matrix import ModelMatrix
from isnipy.formula.parser import Formula
from isnipy.methods.isni.transitions import FittedStratum, Transitions, fit_transitions
from isnipy.notes import Note

_COLUMNS = ["A10_", "A20_", "A11_"]
_CERTAIN = 1e-6  # a smaller probability of being observed is taken as zero, from separation
_MANY = 0.1  # a share of the missing values; a rare transition often separates just one or two
_USES_PREVIOUS_OUTCOME = re.compile(rf"(?<![\w.]){PREVIOUS_OUTCOME}(?![\w.])")  # in a term's name
_STATUSES = ("observed", "intermittent", "dropout", "first visit")
_STRATA = {
    st.OBSERVED: "after an observed visit",
    st.INTERMITTENT: "after a missed visit",
    st.FIRST_VISIT: "at the first visit",
}


@dataclass(frozen=True, eq=False)
class Missingness:
    """The model for missingness under MAR, and the weight that it gives each row in ISNI.

    A has the columns A10, A20 and A11 (Xie et al., section 2.2.3), or one column with their sum.
    `statuses` is None for independent rows. `transitions` is None if the user gave probabilities.
    """

    S: ModelMatrix
    missing: Mask
    statuses: st.Statuses | None
    transitions: Transitions | None
    A: Array

    @classmethod
    def fit(
        cls,
        S: ModelMatrix,
        missing: Mask,
        statuses: st.Statuses | None,
        weights: Array,
        history: Indices | None = None,
    ) -> "Missingness":
        if statuses is None:
            status = missing.astype(np.intp)
            transitions = fit_transitions(S.values, status, np.zeros_like(status), weights, 2)
            return cls(S, missing, None, transitions, transitions.probabilities[:, :1])
        modelled = statuses.modelled
        strata = np.where(modelled, statuses.prior if history is None else history, -1)
        transitions = fit_transitions(S.values, statuses.current, strata, weights)
        residuals = np.eye(3).take(statuses.current, axis=0) - transitions.probabilities
        after_gap = statuses.prior == st.INTERMITTENT
        A = np.column_stack([residuals[:, 1:] * ~after_gap[:, None], residuals[:, 1] * after_gap])
        return cls(S, missing, statuses, transitions, A * modelled[:, None])

    def refit(self, S: ModelMatrix, weights: Array) -> "Missingness":
        return self.fit(S, self.missing, self.statuses, weights)

    @property
    def counted(self) -> Mask:
        """The missing rows that ISNI sums over. After dropout, only the first visit counts."""
        return self.missing & (self.statuses is None or self.statuses.modelled)

    def warn(self, source: Source) -> None:
        """Warn of predictors that were left out, and of missing rows predicted perfectly."""
        assert self.transitions is not None
        for stratum in self.transitions.strata:
            self._warn_of_gaps(source, stratum)
        certain = self.transitions.informative & (self.transitions.probabilities[:, 0] < _CERTAIN)
        if certain.sum() > _MANY * self.counted.sum():
            source.warn(
                "missingness-separation",
                f"Separation: the model for missingness predicts {certain.sum():,} of "
                f"{counted(int(self.counted.sum()), 'missing value')} perfectly. Those add nothing "
                "to ISNI, which hides sensitivity.",
                "Give it fewer predictors, as S in 'y ~ X | S'.",
            )

    def _warn_of_gaps(self, source: Source, stratum: FittedStratum) -> None:
        gaps = ~stratum.columns
        if not gaps.any():
            return
        where, model = "in some rows", "the missingness model"
        if self.statuses is not None:
            prior = self.statuses.prior[stratum.rows[0]]
            where, model = _STRATA[prior], "the missingness model there"
            if prior == st.FIRST_VISIT:  # nobody has a lagged predictor yet, which is no fault
                gaps &= ~np.isnan(self.S.values[stratum.rows]).all(axis=0)
        names = np.array(self.S.names)[gaps].tolist()
        previous = [name for name in names if _USES_PREVIOUS_OUTCOME.search(name)]
        others = [name for name in names if name not in previous]
        if previous:
            source.warn(
                "no-previous-outcome",
                f"{listing(previous)} has missing values {where}, since some subjects have no "
                f"earlier observed outcome. It is left out of {model}, as in R.",
            )
        if others:
            source.warn(
                "missingness-predictor-gaps",
                f"{listing(others)} has missing values {where}, and is left out of {model}, "
                "as in R.",
                "Complete it in the data to use it.",
                *how_to_impute(),
            )

    def coefficients(self, weights: Array, survey: Survey | None = None) -> pd.DataFrame:
        """The coefficients of the log-odds of each transition, against being observed."""
        if self.transitions is None:
            raise InputError(
                "No model for missingness was fitted, as probabilities were given in its place.",
                advice("Fit again without {}.", Option("predprobobs")),
            )
        rows = []
        for stratum in self.transitions.strata:
            steps, names = ["missing"], np.array(self.S.names)[stratum.columns].tolist()
            if self.statuses is not None:
                prior, reached = self.statuses.prior[stratum.rows[0]], self.statuses.current
                steps = [step(prior, status) for status in np.unique(reached[stratum.rows])[1:]]
            found = zip(*stratum.coefficients(self.S.values, weights, survey), strict=True)
            rows += [(*key, *row) for key, row in zip(product(steps, names), found, strict=True)]
        return pd.DataFrame(rows, columns=["step", "term", "estimate", "std_error"])

    def benchmark(self, weights: Array) -> tuple[float, float] | None:
        """The log-odds of dropout per unit of the last observed outcome, and their standard error.

        They serve as a benchmark for γ₁. There are none unless exactly one term uses that outcome.
        """
        using_previous = [name for name in self.S.names if PREVIOUS_OUTCOME in name]
        if not self.transitions or using_previous != [PREVIOUS_OUTCOME]:
            return None
        table = self.coefficients(weights).dropna()
        own = table[
            (table.step == step(st.OBSERVED, st.DROPOUT)) & (table.term == PREVIOUS_OUTCOME)
        ]
        return (own.estimate.item(), own.std_error.item()) if len(own) else None


def step(prior: int, current: int) -> str:
    """The name of a transition, such as "observed to dropout"."""
    return f"{_STATUSES[prior]} to {_STATUSES[current]}"


def model_missingness(
    source: Source, design: Regression | Panel, predprobobs: Any = None, misni: bool = False
) -> Missingness:
    """Fit the model for missingness, or take the user's probabilities in its place."""
    S, missing, by = design.S, ~design.outcome.observed, design.arms.by
    statuses = design.statuses if isinstance(design, Panel) and design.ordered else None
    if predprobobs is not None:
        assert isinstance(design, Panel)
        A = supplied_weights(source, design, predprobobs, misni)
        return Missingness(S, missing, statuses, None, A)
    if by is not None and (S := with_indicators(S, by)) is not design.S:
        added = (
            f"{by.label} was added to the predictors of missingness. Without it, results with a "
            "gamma for each level would change if a constant were added to "
            f"{design.outcome.label}."
        )
        source.notes.append(Note("missingness-predictor-added", added))  # kept, but not warned of
    missingness = Missingness.fit(S, missing, statuses, design.sample.weights)
    missingness.warn(source)
    return missingness


def supplied_weights(source: Source, panel: Panel, predprobobs: Any, misni: bool) -> Array:
    """The weights A from the user's probabilities: one column, or three if they are from `tmdm`."""
    rows, needed = panel.sample.rows, panel.statuses.modelled & ~panel.outcome.observed
    table = source.frame if isinstance(predprobobs, str) else None
    if isinstance(predprobobs, pd.DataFrame):
        if "obsprob_" not in predprobobs.columns:
            raise InputError(
                f"A frame given as {Option('predprobobs')} must be the result of tmdm()."
            )
        table, predprobobs = predprobobs, predprobobs["obsprob_"]
    variable = source.column(predprobobs, "predprobobs")
    observed = np.where(needed, source.numbers(variable, rows), 0.0)
    if (bad := ~((observed >= 0) & (observed <= 1))).any():
        raise InputError(
            f"{Option('predprobobs')} must be a probability of being observed, but is "
            f"{listing(observed[bad], 3)} in {source.name_rows(rows[bad])}."
        )
    if table is not None and set(_COLUMNS) <= set(table.columns):
        A = np.where(needed[:, None], table[_COLUMNS].to_numpy(float, na_value=np.nan)[rows], 0.0)
        if np.allclose(A.sum(axis=1), observed, atol=1e-7):
            return A
        if table is not source.frame:
            raise InputError(
                f"The tmdm() result given as {Option('predprobobs')} does not match the missing "
                "rows of the data.",
                "Fit it on the same rows, in the same order.",
            )
    if misni:
        raise InputError(
            f"{Option('misni', True)} needs the probabilities of each kind of missingness.",
            advice("Give the whole result of {} as {}.", Function("tmdm"), Option("predprobobs")),
            advice("Without {}, they are estimated from the data.", Option("predprobobs")),
        )
    return observed[:, None]


def with_probabilities(
    source: Source,
    parsed: Formula,
    weights: Any,
    subset: Any,
    depth: int | None,
    id: Any,
    time: Any,
) -> pd.DataFrame:
    """The frame that `tmdm` returns. A history is the last `depth` statuses, or with None all."""
    parts = tree.split(parsed.status or parsed.outcome, "+")
    if len(parts) != 2:
        raise InputError("tmdm needs the current and previous status: 'g_ + gp_ ~ predictors'.")
    predictors = read_predictors(source, parsed.missingness, parsed.left_names)
    predictors.refuse_offsets("the missingness model")
    sample = choose_rows(source, [], source.subset(subset), weights)
    rows = sample.rows
    source.check_finite(predictors.variables, rows)
    statuses = st.Statuses(*_read_statuses(source, parts, rows))
    history = None if depth == 1 else _histories(source, parts, id, time, depth)[rows]
    S, missing = predictors.matrix(rows), statuses.current != st.OBSERVED
    fitted = Missingness.fit(S, missing, statuses, sample.weights, history)
    fitted.warn(source)
    assert fitted.transitions is not None
    observed = fitted.transitions.probabilities[:, 0]
    certain = fitted.counted & (observed < _CERTAIN) & ~fitted.transitions.informative
    if history is not None and certain.any():
        source.warn(
            "missingness-separation",
            f"Some histories are so rare that {counted(int(certain.sum()), 'missing value')} had "
            "no chance of being observed, and so will add nothing to ISNI.",
            "Use fewer predictors.",
            advice("Or lower {}.", Option("order")),
        )
    added = np.full((len(source), 4), np.nan)
    added[rows] = np.column_stack([observed, fitted.A])
    return source.frame.assign(**dict(zip(["obsprob_", *_COLUMNS], added.T, strict=True)))


def _read_statuses(
    source: Source, parts: tuple[tree.Node, ...], rows: Indices
) -> tuple[Indices, Indices]:
    """The codes of the current and of the previous status."""
    current = st.read_codes(source, parts[0], rows, prior=False)
    return current, st.read_codes(source, parts[1], rows, prior=True)


def _histories(
    source: Source, parts: tuple[tree.Node, ...], id: Any, time: Any, depth: int | None
) -> Indices:
    """A code for each row's last `depth` statuses, or for all of them."""
    every = np.arange(len(source))
    current, prior = _read_statuses(source, parts, every)
    if id is None:
        rows, subject = every, np.cumsum(prior == st.FIRST_VISIT)
    else:
        schedule = read_schedule(source, id, time)
        rows, subject = schedule.rows, schedule.subject
    current, prior = current[rows], prior[rows]
    if (broken := prior != st.previous(current, subject)).any():
        raise InputError(
            f"{parts[1]} differs from the status in the subject's previous row, in "
            f"{source.name_rows(rows[broken])}, so the histories are unknown.",
            advice("Give {} and {}.", Option("id"), Option("time")),
            "Keep the row of every planned visit.",
        )
    rank, codes = rank_within(subject), prior
    for lag in range(1, min(depth or len(rank), rank.max() + 1)):
        earlier = np.where(rank >= lag, np.roll(prior, lag), st.FIRST_VISIT)
        codes = np.unique(codes * len(st.LETTERS) + earlier, return_inverse=True)[1]
    return codes[np.argsort(rows)]
