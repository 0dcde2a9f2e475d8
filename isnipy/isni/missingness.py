"""The transitional model for missingness, and the weights A that it gives each missing row."""

from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices
from isnipy.design import statuses as st
from isnipy.design.panel import Panel
from isnipy.design.predictors import read_predictors
from isnipy.design.sample import choose_rows
from isnipy.design.schedule import rank_within, read_schedule
from isnipy.design.source import Source
from isnipy.errors import InputError, counted, listing
from isnipy.formula import tree
from isnipy.formula.matrix import ModelMatrix
from isnipy.formula.parser import Formula
from isnipy.isni.transitions import Transitions, fit_transitions

_COLUMNS = ["A10_", "A20_", "A11_"]
_STRATA = {
    st.OBSERVED: "after an observed visit",
    st.INTERMITTENT: "after a missed visit",
    st.FIRST_VISIT: "at the first visit",
}


def fit_missingness(
    source: Source,
    S: ModelMatrix,
    statuses: st.Statuses,
    weights: Array,
    history: Indices | None = None,
) -> tuple[Transitions, Array]:
    """The fitted model, and A with the columns A10, A20 and A11 (Xie et al., section 2.2.3)."""
    modelled = statuses.modelled
    strata = np.where(modelled, statuses.prior if history is None else history, -1)
    transitions = fit_transitions(S.values, statuses.current, strata, weights)
    for stratum in transitions.strata:
        prior, gaps = statuses.prior[stratum.rows[0]], ~stratum.columns
        if prior == st.FIRST_VISIT and gaps.any():  # what looks back is unknown for everyone there
            gaps &= ~np.isnan(S.values[stratum.rows]).all(axis=0)
        if gaps.any():
            source.warn(
                f"{listing(np.array(S.names)[gaps])} has missing values {_STRATA[prior]}, and is "
                "left out of the missingness model there, as in R. Fill it in to use it."
            )
    residuals = np.eye(3)[statuses.current] - transitions.probabilities
    after_gap = statuses.prior == st.INTERMITTENT
    A = np.column_stack([residuals[:, 1:] * ~after_gap[:, None], residuals[:, 1] * after_gap])
    return transitions, A * modelled[:, None]


def supplied_weights(source: Source, panel: Panel, predprobobs: Any, misni: bool) -> Array:
    """A from the user's probabilities: one column, or three where they came from `tmdm`."""
    rows, needed = panel.sample.rows, panel.statuses.modelled & ~panel.outcome.observed
    table = source.frame if isinstance(predprobobs, str) else None
    if isinstance(predprobobs, pd.DataFrame):
        if "obsprob_" not in predprobobs.columns:
            raise InputError("A frame given as predprobobs= must be the result of tmdm().")
        table, predprobobs = predprobobs, predprobobs["obsprob_"]
    variable = source.column(predprobobs, "predprobobs")
    observed = np.where(needed, source.numbers(variable, rows), 0.0)
    if (bad := ~((observed >= 0) & (observed <= 1))).any():
        raise InputError(
            "predprobobs= must be a probability of being observed, but is "
            f"{listing(observed[bad], 3)} in {source.name_rows(rows[bad])}."
        )
    if table is not None and set(_COLUMNS) <= set(table.columns):
        A = np.where(needed[:, None], table[_COLUMNS].to_numpy(float, na_value=np.nan)[rows], 0.0)
        if np.allclose(A.sum(axis=1), observed, atol=1e-7):
            return A
        if table is not source.frame:
            raise InputError(
                "The tmdm() result given as predprobobs= does not match the missing rows of the "
                "data. Fit it on the same rows, in the same order."
            )
    if misni:
        raise InputError(
            "misni=True needs the probabilities of each kind of missingness. Give the whole result "
            "of tmdm() as predprobobs=, or leave predprobobs= out."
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
    """The frame that `tmdm` returns, for histories of `depth` statuses or else for whole ones."""
    parts = tree.split(parsed.status or parsed.outcome, "+")
    if len(parts) != 2:
        raise InputError("tmdm needs the current and previous status: 'g_ + gp_ ~ predictors'.")
    predictors = read_predictors(source, parsed.missingness, parsed.left_names)
    predictors.refuse_offsets("the missingness model")
    sample = choose_rows(source, [], source.subset(subset), weights)
    rows = sample.rows
    source.check_finite(predictors.variables, rows)
    statuses = st.Statuses(
        *(st.read_codes(source, part, rows, prior=bool(i)) for i, part in enumerate(parts))
    )
    history = None if depth == 1 else _histories(source, parts, id, time, depth)[rows]
    transitions, A = fit_missingness(
        source, predictors.matrix(rows), statuses, sample.weights, history
    )
    observed = transitions.probabilities[:, 0]
    certain = statuses.modelled & (statuses.current != st.OBSERVED) & (observed < 1e-6)
    if history is not None and certain.any():
        source.warn(
            f"Some histories are so rare that {counted(int(certain.sum()), 'missing value')} had "
            "no chance of being observed, and so will add nothing to ISNI. Lower order=, or use "
            "fewer predictors."
        )
    added = np.full((len(source), 4), np.nan)
    added[rows] = np.column_stack([observed, A])
    return source.frame.assign(**dict(zip(["obsprob_", *_COLUMNS], added.T, strict=True)))


def _histories(
    source: Source, parts: tuple[tree.Node, ...], id: Any, time: Any, depth: int | None
) -> Indices:
    """A code for each row's last `depth` statuses, or for all of them."""
    every = np.arange(len(source))
    current, prior = (
        st.read_codes(source, part, every, prior=bool(i)) for i, part in enumerate(parts)
    )
    if id is None:
        rows, subject = every, np.cumsum(prior == st.FIRST_VISIT)
    else:
        schedule = read_schedule(source, id, time)
        rows, subject = schedule.rows, schedule.subject
    current, prior = current[rows], prior[rows]
    if (broken := prior != st.previous(current, subject)).any():
        raise InputError(
            f"{parts[1]} is not the status of the subject's row before in "
            f"{source.name_rows(rows[broken])}, so the histories are unknown. Give id= and time=, "
            "and keep the row of every planned visit."
        )
    rank, codes = rank_within(subject), prior
    for lag in range(1, min(depth or len(rank), rank.max() + 1)):
        earlier = np.where(rank >= lag, np.roll(prior, lag), st.FIRST_VISIT)
        codes = np.unique(codes * len(st.LETTERS) + earlier, return_inverse=True)[1]
    return codes[np.argsort(rows)]
