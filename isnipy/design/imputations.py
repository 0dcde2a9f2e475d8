"""Multiply imputed data, as a list of frames or as one long file like that of R's mice."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Indices
from isnipy.caller import Option, on_command_line
from isnipy.design.source import Source, as_frame
from isnipy.errors import InputError, counted, joined, listing
from isnipy.formula import tree, values
from isnipy.formula.parser import Formula
from isnipy.notes import Note

_ROW_IDS = (".id", "_mi_id")  # what mice and Stata call the row's number in the original data


@dataclass(frozen=True, eq=False)
class ImputedFrames:
    """The completed data sets, with a label for each and any notes on how they were read.

    `original` is the data set from before imputation, if it was given.
    """

    frames: tuple[pd.DataFrame, ...]
    labels: tuple[str, ...]
    notes: tuple[Note, ...] = ()
    original: pd.DataFrame | None = None

    def __iter__(self) -> Iterator[tuple[str, pd.DataFrame]]:
        return zip(self.labels, self.frames, strict=True)

    def describe(self, names: Iterable[str]) -> str:
        """A sentence on which of the named columns were imputed, and in how many rows if known."""
        first, imputed = Source(self.frames[0]), []
        for name in dict.fromkeys(filter(None, map(first.scope.column_name, names))):
            if self.original is not None:
                gaps = (_gaps(Source(self.original), name), _gaps(first, name))
                if gaps[0] > gaps[1]:
                    imputed.append(f"{name} (missing in {gaps[0]:,} of {len(first):,} rows)")
            elif any(
                not frame[name].array.equals(first.frame[name].array) for frame in self.frames
            ):
                imputed.append(name)
        if not imputed:
            return "The predictors are the same in every imputation."
        return f"Among the predictors, {joined(imputed)} had been imputed."


def _gaps(source: Source, name: str) -> int:
    return int(source.scope.evaluate(tree.Name(name)).missing.sum())


def outcome_columns(source: Source, formula: Formula) -> list[str]:
    """The columns that make up the outcome, less any that also predict, as a baseline may."""
    find = source.scope.column_name
    predictors = {find(name) for name in tree.names_in(formula.predictors)}
    columns = dict.fromkeys(find(name) for name in formula.left_names)
    return [name for name in columns if name is not None and name not in predictors]


def are_imputed(data: Any, imputation: Any) -> bool:
    """Whether the data are a list of frames, or a long file whose `imputation` column is named."""
    return imputation is not None or _is_list(data)


def _is_list(data: Any) -> bool:
    return isinstance(data, Sequence) and not isinstance(data, str | bytes)


def imputed_frames(data: Any, imputation: Any, formula: Formula) -> ImputedFrames:
    """The imputations in `data`, with the outcome as it was observed."""
    if _is_list(data):
        if imputation is not None:
            raise InputError(
                f"{Option('imputation')} names the column of one long file, but the data are a "
                "list of frames. Leave it out."
            )
        frames = tuple(map(as_frame, data))
        found = ImputedFrames(frames, tuple(str(k + 1) for k in range(len(frames))))
    else:
        found = _from_long(Source(data), imputation, formula)
    if len(found.frames) < 2:
        raise InputError(f"Pooling needs at least 2 imputations, but got {len(found.frames)}.")
    _check_same_outcome(found, formula)
    return found


def _from_long(source: Source, imputation: Any, formula: Formula) -> ImputedFrames:
    name = source.column_name(imputation, "imputation")
    column = source.column(name, "imputation")
    if column.missing.any():
        raise InputError(
            f"{name} is missing in {source.name_rows(np.flatnonzero(column.missing))}."
        )
    factor = values.as_factor(column.value).drop_unused()
    numbers = values.label_codes(factor) or values.level_numbers(factor.levels)
    rows = [np.flatnonzero(factor.codes == code) for code in range(len(factor.levels))]
    for label, own in zip(factor.levels, rows, strict=True):
        if len(own) != len(rows[0]):
            raise InputError(
                f"Imputation {label} has {counted(len(own), 'row')}, but imputation "
                f"{factor.levels[0]} has {len(rows[0]):,}. Each must hold all the rows, so check "
                f"that {name} numbers the imputations."
            )
    ids = [own for own in _ROW_IDS if own in source.frame and own != name]
    if ids:
        rows = _in_one_order(source, ids[0], rows)
    named = {*formula.left_names, *tree.names_in(formula.predictors)}
    unused = [own for own in (name, *ids) if own not in named and "." in named]  # for "y ~ ."
    long = source.frame.drop(columns=unused)
    is_original = [number == 0 for number in numbers]
    originals = [own for own, flag in zip(rows, is_original, strict=True) if flag]
    notes: list[Note] = []
    if originals:
        long, notes = _with_observed_outcome(source, long, formula, rows, originals[0])
    kept = [k for k, flag in enumerate(is_original) if not flag]
    frames = tuple(long.take(rows[k]) for k in kept)
    original = long.take(originals[0]) if originals else None
    return ImputedFrames(frames, tuple(factor.levels[k] for k in kept), tuple(notes), original)


def _in_one_order(source: Source, id: str, rows: list[Indices]) -> list[Indices]:
    """Each imputation's rows, in the order in which the first has their ids."""
    first, ordered = pd.Index(source.frame[id].take(rows[0])), []
    for own in rows:
        labels = pd.Index(source.frame[id].take(own))
        if not labels.is_unique or (positions := labels.get_indexer(first)).min() < 0:
            raise InputError(f"{id} must name the same rows, once each, in every imputation.")
        ordered.append(own[positions])
    return ordered


def _with_observed_outcome(
    source: Source, long: pd.DataFrame, formula: Formula, rows: list[Indices], original: Indices
) -> tuple[pd.DataFrame, list[Note]]:
    """The long file with the outcome missing wherever it is missing in the `original` rows."""
    notes, counterpart = [], np.empty(len(long), dtype=np.intp)
    for own in rows:
        counterpart[own] = original
    for name in outcome_columns(source, formula):
        value = source.scope.lookup(name)
        numbers = value.codes if isinstance(value, values.Factor) else values.as_numbers(value)
        absent = values.is_missing(value)
        was_missing = absent[counterpart]
        if (differs := ~was_missing & ~np.isclose(numbers, numbers[counterpart], 1e-9, 0)).any():
            raise InputError(
                f"{name} is not as in imputation 0 in {source.name_rows(np.flatnonzero(differs))}, "
                "although it has a value there.",
                "If it was derived from an imputed column, keep it missing wherever that is. "
                "Otherwise check that every imputation has its rows in one order.",
            )
        if (was_missing & ~absent).any():
            long = long.assign(**{name: long[name].mask(was_missing)})
            note = Note(
                "outcome-restored",
                f"{name} had been imputed in {counted(int(absent[original].sum()), 'row')}. It was "
                "made missing there again, as in imputation 0, because ISNI is about its missing "
                "values.",
            )
            notes.append(note)
    return long, notes


def _check_same_outcome(found: ImputedFrames, formula: Formula) -> None:
    """Refuse an outcome that was imputed, since its missing values can no longer be told."""
    first = Source(found.frames[0])
    names = outcome_columns(first, formula)
    expected = [_sorted_values(first, name) for name in names]
    for label, frame in found:
        source = Source(frame)
        if len(source) != len(first):
            raise InputError(
                f"Imputation {label} has {counted(len(source), 'row')}, but imputation "
                f"{found.labels[0]} has {len(first):,}. Each must hold the same rows."
            )
        imputed = [
            name
            for name, wanted in zip(names, expected, strict=True)
            if not np.array_equal(_sorted_values(source, name), wanted, equal_nan=True)
        ]
        if imputed:
            raise InputError(
                f"{listing(imputed)} differs between the imputations, so it seems to have been "
                "imputed too. ISNI needs the outcome with its missing values.",
                'From mice, save complete(imp, "long", include = TRUE), whose imputation 0 shows '
                "them.",
                "" if on_command_line() else "From deltami, use completed(outcome=False).",
            )


def _sorted_values(source: Source, name: str) -> Any:
    value = source.scope.evaluate(tree.Name(name)).value
    if isinstance(value, values.Factor):
        return np.sort(value.drop_unused().codes)
    return np.sort(values.as_numbers(value))
