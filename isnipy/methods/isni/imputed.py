"""Run an ISNI function on each imputation of the predictors, and pool the results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from inspect import signature
from typing import Any, TypeVar

import numpy as np

from isnipy import notes, parallel
from isnipy.caller import Option, advice
from isnipy.design.imputations import ImputedFrames, are_imputed, imputed_frames
from isnipy.display.call import write_call
from isnipy.errors import InputError, IsnipyError, listing
from isnipy.formula import tree, values
from isnipy.formula.matrix import ModelMatrix
from isnipy.formula.parser import parse_formula
from isnipy.methods.isni.pooled import PooledDetails, PooledTable
from isnipy.methods.isni.result import IsniResult
from isnipy.note_codes import INFORMATION
from isnipy.notes import Note

Fit = TypeVar("Fit", bound=IsniResult)


def pool_if_imputed(function: Callable[..., Fit], given: Mapping[str, Any]) -> Fit | None:
    """The pooled result of `function`, if the data among its `given` arguments are imputations."""
    if not are_imputed(given["data"], given["imputation"]):
        return None
    formula = parse_formula(given["formula"])
    imputations = imputed_frames(given["data"], given["imputation"], formula)
    if given.get("compat") is not None:
        raise InputError(
            "R's isni cannot pool imputations.", advice("Leave {} out.", Option("compat"))
        )
    arguments = {name: given[name] for name in signature(function).parameters}

    def fit_one(task: tuple[str, Any]) -> Fit:
        label, frame = task
        try:
            with notes.collected():
                return function(**arguments | {"data": frame, "imputation": None})
        except IsnipyError as error:
            if label == imputations.labels[0]:
                raise
            raise type(error)(f"In imputation {label}: {error}") from None

    label = function.__name__
    fits = list(parallel.run(fit_one, list(imputations), n_jobs=1, progress=None, label=label))
    _check_same_terms(imputations, fits)
    said = [*imputations.notes, *_one_note_of_each_kind(imputations, fits), *_moving_columns(fits)]
    for note in said:
        if note.severity != INFORMATION or note in imputations.notes:
            notes.warn(note)
    predictors = [*fits[0]._details.design.X.recipe.columns, *tree.names_in(formula.missingness)]
    return replace(
        fits[0],
        call=write_call(function, given),
        notes=tuple(said),
        _table=PooledTable.of([fit._table for fit in fits]),
        _details=PooledDetails.of([fit._details for fit in fits], imputations.describe(predictors)),
    )


def _check_same_terms(imputations: ImputedFrames, fits: Sequence[IsniResult]) -> None:
    first = fits[0]._table
    for label, fit in zip(imputations.labels, fits, strict=True):
        ours, theirs = ((*table.names, *table.levels) for table in (first, fit._table))
        if ours != theirs:
            odd = sorted({*ours} ^ {*theirs})
            how = f"differ in {listing(odd, quote=True)}" if odd else "are in another order"
            raise InputError(
                f"The terms or levels of imputation {label} are not those of the first: they "
                f"{how}.",
                "Give each factor the same levels in every imputation.",
            )


def _one_note_of_each_kind(imputations: ImputedFrames, fits: Sequence[IsniResult]) -> list[Note]:
    """The notes of the first fit that has each code. Those of later fits differ only in detail."""
    kept: list[Note] = []
    for label, fit in zip(imputations.labels, fits, strict=True):
        known = {note.code for note in kept}
        for note in fit.notes:
            if note.code not in known:
                everywhere = all(note in other.notes for other in fits)
                kept.append(
                    note if everywhere else notes.with_opening(note, f"In imputation {label}:")
                )
    return kept


def _moving_columns(fits: Sequence[IsniResult]) -> list[Note]:
    """A note if the formula takes knots, means or scales from a column that was imputed."""
    first: ModelMatrix = fits[0]._details.design.X
    moving = np.zeros(len(first.names), dtype=bool)
    for fit in fits[1:]:
        X = fit._details.design.X
        if X.values.shape == first.values.shape:
            same = (_variables(X) == _variables(first)).all(axis=0)
            moving |= ~np.isclose(X.values[same], first.values[same], rtol=1e-9).all(axis=0)
    if not moving.any():
        return []
    note = Note(
        "pooling",
        f"{listing(np.array(first.names)[moving])} takes its knots, centre or scale from imputed "
        "values, so its meaning differs a little between the imputations. Its pooled estimate, and "
        "the intercept's, are approximate.",
        "Write those constants in the formula, as in ns(x, knots = ..., Boundary.knots = ...).",
    )
    return [note]


def _variables(X: ModelMatrix) -> Any:
    """The values of the columns that the formula names, as (columns, rows used)."""
    own = [values.take(value, X.recipe.rows) for value in X.recipe.columns.values()]
    numbers: list[Any] = [
        x.codes if isinstance(x, values.Factor) else getattr(x, "values", x) for x in own
    ]
    return np.column_stack([np.zeros(len(X.values)), *numbers]).T
