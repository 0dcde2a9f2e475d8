"""The analysis set of a trial whose data have one row for each subject."""

from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Indices, Mask
from isnipy.caller import Option, advice
from isnipy.design.analysis_set import (
    AnalysisSet,
    LeftOut,
    is_made_numeric,
    reference_first,
    with_context,
)
from isnipy.design.outcome import check_observed
from isnipy.design.source import ONE_VISIT, ROW_LABEL, DerivedRows, Source
from isnipy.design.subject_table import blank, name_ids
from isnipy.design.treatment_terms import read_by
from isnipy.errors import InputError
from isnipy.formula import values
from isnipy.formula.parser import Formula

_CHANCE = 1e-9  # the probability of a pattern under randomisation, below which it is no accident
_FEWEST_GROUPS = 8


def read_one_visit(
    source: Source, formula: Formula, id: Any, arm: Any, reference: Any, subset: Any
) -> AnalysisSet:
    """Without an `id`, subjects are named by ADaM's USUBJID, or else by the labels of the rows."""
    arm, wanted = source.column_name(arm, "arm"), source.subset(subset)
    id = source.scope.column_name("USUBJID") if id is None else source.column_name(id, "id")
    everyone = _ids(source, id, wanted)
    ids, id = everyone[wanted], id or ROW_LABEL
    frame = with_context(source)[wanted].reset_index(drop=True).assign(**{ONE_VISIT: 1})
    if id == ROW_LABEL:
        frame[id] = ids
    kept, rows = source.beside(DerivedRows(frame, id, ONE_VISIT)), np.arange(len(frame))

    if (unknown := kept.column(arm, "arm").missing).any():
        raise InputError(
            f"The arm, {arm}, is missing in {kept.name_rows(rows[unknown])}.",
            advice("Leave out those who were not randomised with {}.", Option("subset")),
        )
    groups = read_by(kept, arm, rows, None, "arm")
    assert groups is not None
    arms = reference_first(values.Factor(groups.factor.codes, groups.factor.levels), reference)
    if id == ROW_LABEL:
        _warn_of_repeated_subjects(kept, arms.codes)
    check_observed(kept, kept.scope.evaluate(formula.outcome), rows)

    outside = everyone[~everyone.isin(ids)].dropna().unique()
    return AnalysisSet(
        frame=frame,
        id=id,
        time=ONE_VISIT,
        arm=arm,
        ids=ids,
        visits=("1",),
        attended=np.ones(1, dtype=bool),
        arms=arms,
        added=np.zeros((len(ids), 1), dtype=bool),
        left_out=(LeftOut("they are outside the subset", outside),) if len(outside) else (),
        as_numbers=(arm,) if is_made_numeric(kept, formula, arm) else (),
    )


def _ids(source: Source, id: str | None, wanted: Mask) -> pd.Index:
    """The subject of each of the user's rows."""
    if id is None:
        index = source.frame.index
        return index.to_flat_index() if index.is_unique else pd.RangeIndex(len(index))
    if (unknown := blank(source.frame[id]) & wanted).any():
        raise InputError(f"{id} is missing in {source.name_rows(np.flatnonzero(unknown))}.")
    ids = pd.Index(source.frame[id])
    if (used := ids[wanted]).has_duplicates:
        raise InputError(
            f"The data have several rows for {name_ids(used[used.duplicated()].unique())}.",
            advice("For repeated visits, give {} and {}.", Option("id"), Option("time")),
            advice("Otherwise keep one row for each subject with {}.", Option("subset")),
        )
    return ids


def _warn_of_repeated_subjects(source: Source, arm: Indices) -> None:
    """Warn of a column whose many small groups each lie within one arm, as a subject's rows do."""
    sizes = np.bincount(arm)
    log_agreement = np.log(((sizes / len(arm)) ** 2).sum())
    for name, column in source.frame.items():
        try:
            codes, groups = pd.factorize(column)
        except TypeError:  # cells that hold lists
            continue
        repeats = len(codes) - len(groups)
        if len(groups) < _FEWEST_GROUPS or codes.min() < 0:
            continue
        arm_of = np.zeros(len(groups), dtype=np.intp)
        arm_of[codes] = arm
        is_nested = (arm_of[codes] == arm).all() and np.bincount(codes).max() <= sizes.min() / 3
        if is_nested and repeats * log_agreement < np.log(_CHANCE):
            source.warn(
                "repeated-subjects",
                f"Each of the {len(codes):,} rows counts as a subject, but they fall into "
                f"{len(groups):,} groups by {name}, each within one arm. If those groups were "
                "randomised, the standard errors are wrong.",
                advice("For repeated visits, give {} and {}.", Option("id"), Option("time")),
            )
            return
