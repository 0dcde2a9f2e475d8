"""Column names, text and value labels, which are treated alike in every format."""

import datetime
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Indices
from isnipy.caller import Option, advice
from isnipy.errors import listing
from isnipy.formula.tree import number_label
from isnipy.formula.values import ValueLabel
from isnipy.io import missing, numerals, suspect_values
from isnipy.io.characters import clean, clean_all
from isnipy.io.request import ReadRequest

_TEXT_TYPE = pd.Series([""]).dtype

Labels = Mapping[Any, str]
ToDates = Callable[[str, pd.Series], pd.Series]
"""Converts the stored numbers of the named column to dates or durations."""


@dataclass(frozen=True, eq=False)
class StoredColumn:
    """A column of a format that stores types, with its value labels.

    A column with a date or time format still holds the stored numbers, and has `to_dates`.
    """

    header: str
    values: pd.Series
    labels: Labels = field(default_factory=dict)
    to_dates: ToDates | None = None


def column_names(headers: Iterable[object], request: ReadRequest) -> list[str]:
    """Distinct names, without surrounding spaces.

    Two columns named y become y.1 and y.2, so that a formula cannot pick one of them by accident.
    """
    cleaned = (" ".join(clean(str(header)).split()) for header in headers)
    names = [name or f"column{place}" for place, name in enumerate(cleaned, 1)]
    places: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        places.setdefault(name, []).append(place)
    for name, shared in places.items():
        if len(shared) > 1:
            free = (f"{name}.{i}" for i in count(1) if f"{name}.{i}" not in places)
            for place, new in zip(shared, free, strict=False):
                names[place] = new
            renamed = listing((names[place] for place in shared), quote=True)
            request.warn(
                "column-renamed",
                f"{len(shared)} columns are named '{name}'. They are now {renamed}.",
            )
    return names


def are_row_names(labels: pd.Series) -> bool:
    """Whether unnamed row labels are ids or names, rather than row numbers such as 2 or 2.1."""
    is_text = pd.api.types.infer_dtype(labels) == "string"
    return is_text and not numerals.all_match(labels.dropna(), r"(?:0|[1-9][0-9]*)(?:\.[0-9]+)*")


def text_column(cells: pd.Series, codes: Sequence[str] = ()) -> pd.Series:
    """The cells as clean text, missing where it is blank or one of `codes`."""
    positions, distinct = pd.factorize(cells)
    return spread(text_levels(distinct, codes), positions)


def text_levels(texts: numerals.Texts | pd.Index, codes: Sequence[str] = ()) -> pd.Series:
    """`text_column` for texts that are already distinct."""
    absent = {"", *codes}
    cleaned: list[Any] = clean_all(numerals.listed(texts))
    if not absent.isdisjoint(cleaned):
        cleaned = [np.nan if text in absent else text for text in cleaned]
    return pd.Series(np.array(cleaned, dtype=object))


def as_pandas_text(cells: pd.Series) -> pd.Series:
    """Arrow text in the type that this version of pandas gives to text."""
    return pd.Series(cells.array.astype(_TEXT_TYPE), copy=False)


def spread(levels: pd.Series, positions: Indices) -> pd.Series:
    """The level at each position, and a missing value at -1."""
    return pd.Series(levels.array.take(positions, allow_fill=True))


def typed_frame(columns: Sequence[StoredColumn], request: ReadRequest) -> pd.DataFrame:
    """Apply the user's codes for a missing value, and only then date formats and value labels."""
    names = column_names((stored.header for stored in columns), request)
    codes = request.missing_codes(names)
    finished: dict[str, pd.Series] = {}
    for name, stored in zip(names, columns, strict=True):
        column = _plain(stored.values.reset_index(drop=True), codes[name])
        if stored.to_dates is not None:
            if unwanted := _missing_by_label(stored.labels, codes[name]):
                column = column.mask(column.isin(unwanted))
            numbers, column = column, stored.to_dates(name, column)
            if column.dtype.kind in "mM":
                suspect_values.warn_of_codes_among_dates(name, numbers, request)
        if column.dtype.kind == "M":
            column = _without_dates(column, codes[name])
        if stored.labels and column.dtype.kind not in "bmM":
            column = _labelled(name, column, stored.labels, codes[name], request)
        if pd.api.types.infer_dtype(column) == "string":
            levels = numerals.in_arrow(pd.Series(column.unique()).dropna())
            suspect_values.warn_of_suspect_text(name, column, levels, not finished, request)
        finished[name] = column
    return pd.DataFrame(finished)


def _plain(column: pd.Series, codes: list[str]) -> pd.Series:
    """The column in NumPy's types, without the user's codes for a missing value."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = _plain(pd.Series(column.cat.categories), codes)
        positions, distinct = pd.factorize(levels)
        recoded = np.append(positions, -1)[column.cat.codes]
        return pd.Series(pd.Categorical.from_codes(recoded, distinct, column.cat.ordered))
    if column.dtype.kind in "iuf":
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        numbers = np.where(missing.among_codes(numbers, codes), np.nan, numbers)
        if column.dtype.kind != "f" and not np.isnan(numbers).any():
            return column.astype(np.uint64 if column.max() >= 2**63 else np.int64)
        if column.dtype.kind != "f" and (np.abs(numbers) >= 2**53).any():
            return column.convert_dtypes().mask(np.isnan(numbers))  # as floats, ids could merge
        return pd.Series(numbers)
    kind = pd.api.types.infer_dtype(column)
    if kind == "string":
        return text_column(column, codes)
    if kind == "decimal":  # databases store long ids so, and as floats two could become equal
        known = column.dropna()
        if known.abs().max() >= 2**53 and all(x == int(x) for x in known):
            return text_column(column.map(lambda x: str(int(x)), na_action="ignore"), codes)
    if kind in ("decimal", "integer", "floating", "mixed-integer-float", "empty"):
        return _plain(column.astype(float), codes)
    if kind == "boolean":
        return column.astype("boolean" if column.hasnans else bool)
    if column.dtype == object and isinstance(column.dropna().iloc[0], datetime.date):
        return pd.Series(np.array(column.where(column.notna(), None), dtype="datetime64[us]"))
    return column


def _without_dates(column: pd.Series, codes: list[str]) -> pd.Series:
    """Make missing the days that the user gave as codes, such as 9999-12-31."""
    days = [code for code in codes if re.fullmatch(r"\d{4}-\d\d-\d\d", code)]
    return column.mask(column.dt.strftime("%Y-%m-%d").isin(days)) if days else column


def _missing_by_label(labels: Labels, codes: list[str]) -> set[Any]:
    """The labelled codes that the user declared missing, by the code or by its label."""
    declared = [*codes, *map(numerals.to_number, codes)]
    return {code for code, label in labels.items() if clean(label) in codes or code in declared}


def _labelled(
    name: str, column: pd.Series, labels: Labels, codes: list[str], request: ReadRequest
) -> pd.Series:
    """The column as categories, in the order of its codes.

    It keeps its codes if half or more have no label, as on a scale labelled only at its ends.
    """
    is_text = column.dtype.kind not in "iuf"
    labels = {
        clean(code) if is_text else code: clean(label)
        for code, label in labels.items()
        if isinstance(code, str) == is_text and not pd.isna(code)
    }
    unwanted = _missing_by_label(labels, codes)
    column = column.mask(column.isin(unwanted)) if unwanted else column
    labels = {code: text for code, text in labels.items() if code not in unwanted and code != ""}
    seen = set(column.dropna().unique().tolist())
    unlabelled, used = sorted(seen - set(labels)), sorted(seen & set(labels))
    described = {code: f"{_written(code)} = '{labels[code]}'" for code in used}
    non_answers = [code for code in used if missing.is_non_answer(labels[code])]
    if non_answers:
        request.warn(
            "missing-code",
            f"{name} holds {listing(described[code] for code in non_answers)}, which the file "
            "does not declare as missing.",
            advice(
                "To read such codes as missing, give {}.", Option("na_values", {name: non_answers})
            ),
        )
    list_codes = advice("If any of these codes mean missing, list them in {}.", Option("na_values"))
    if not request.labels or not used:
        return column
    if len(unlabelled) >= len(used):
        if len(non_answers) < len(used):
            request.warn(
                "value-labels",
                f"{name} is read as its codes, because only some of them have labels: "
                f"{listing(described.values())}.",
                list_codes,
            )
        return column
    if unlabelled:
        request.warn(
            "value-labels",
            f"{name} has no label for {listing(map(_written, unlabelled))}; each such code is a "
            "category of its own.",
            list_codes,
            advice("To read all its values as codes, give {}.", Option("labels", False)),
        )
    order = sorted(seen | set(labels))
    texts = [labels.get(code) or _written(code) for code in order]
    counts = Counter(texts)
    levels = [
        text if counts[text] == 1 else f"{text} ({_written(code)})"
        for code, text in zip(order, texts, strict=True)
    ]
    categories = levels if is_text else pd.Index(map(_with_code, levels, order), dtype=object)
    return pd.Series(pd.Categorical.from_codes(pd.Index(order).get_indexer(column), categories))


def _with_code(text: str, code: float) -> ValueLabel:
    label = ValueLabel(text)
    label.code = float(code)
    return label


def _written(code: Any) -> str:
    return code if isinstance(code, str) else number_label(float(code))
