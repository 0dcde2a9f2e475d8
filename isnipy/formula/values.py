"""R's kinds of vector, and the conversions between them and pandas columns.

Numbers are float arrays with NaN for missing. A vector of length one is a scalar.
"""

import datetime
import decimal
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices, Mask
from isnipy.caller import Option, on_command_line
from isnipy.errors import InputError, listing
from isnipy.formula.collation import collation_key
from isnipy.formula.tree import number_label

MISSING_MARKERS = frozenset({"", ".", "na", "n/a", "nan", "null", "#n/a", "<na>"})


class ValueLabel(str):
    """A value label from a file. It carries its numeric code, which thus survives any reshaping."""

    code: float


@dataclass(frozen=True, eq=False)
class Logical:
    """TRUE, FALSE and NA as 1, 0 and NaN."""

    values: Array


@dataclass(frozen=True, eq=False)
class Factor:
    """Codes into `levels`, -1 for missing. Plain text is a factor of kind ``"text"``."""

    codes: Indices
    levels: tuple[str, ...]
    kind: Literal["text", "factor", "ordered"] = "factor"

    def labels(self) -> Any:
        """The level of each row as an object array, None where missing."""
        return self.lookup(list(self.levels), None, object)

    def lookup(self, per_level: Any, missing: Any, dtype: Any = float) -> Any:
        """Give each row its level's entry of `per_level`, or `missing` if it has no level."""
        return np.array([*per_level, missing], dtype=dtype)[self.codes]

    def with_levels(self, levels: Sequence[str]) -> "Factor":
        """The same rows under other levels; a level that is left out becomes missing."""
        position = {level: code for code, level in enumerate(levels)}
        codes = self.lookup([position.get(level, -1) for level in self.levels], -1, np.intp)
        return replace(self, codes=codes, levels=tuple(levels))

    def drop_unused(self) -> "Factor":
        used = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:] > 0
        return self if used.all() else self.with_levels([self.levels[i] for i in used.nonzero()[0]])


@dataclass(frozen=True, eq=False)
class Basis:
    """Several numeric columns that form one variable, as from ``poly`` or ``ns``."""

    values: Array


Value = Array | Logical | Factor | Basis


def length(value: Value) -> int:
    if isinstance(value, Factor):
        return len(value.codes)
    return len(value if isinstance(value, np.ndarray) else value.values)


def take(value: Value, rows: Indices) -> Value:
    if isinstance(value, np.ndarray):
        return value[rows]
    if isinstance(value, Factor):
        return replace(value, codes=value.codes[rows])
    return replace(value, values=value.values[rows])


def is_missing(value: Value) -> Mask:
    if isinstance(value, Factor):
        return value.codes < 0
    if isinstance(value, Basis):
        return np.asarray(np.isnan(value.values).any(axis=1))
    return np.isnan(as_numbers(value))


def as_numbers(value: Value) -> Array:
    """The numbers of a numeric or logical vector; categories are refused."""
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, Logical):
        return value.values
    if isinstance(value, Basis):
        raise InputError("it needs one column of numbers, but got several")
    raise InputError(
        f"it needs numbers, but got the categories {listing(value.levels, quote=True)}; "
        + way_to_numbers(value, "...")
    )


def label_codes(factor: Factor) -> list[float] | None:
    """The file's code for each level, if the levels are value labels."""
    codes = [level.code for level in factor.levels if isinstance(level, ValueLabel)]
    return codes if factor.kind != "text" and codes and len(codes) == len(factor.levels) else None


def option_for_codes() -> str:
    """The option that reads a file's codes in place of its value labels, as the user writes it."""
    option = Option("labels", False)
    if not on_command_line():
        option = Option("labels", False, of="read_data")
    return str(option) if option.available else ""


def way_to_numbers(factor: Factor, name: str) -> str:
    """The remedy for categories where numbers are needed, as the end of a sentence."""
    if label_codes(factor):
        remedy = f"for the codes behind these labels write as.numeric({name})"
        if option := option_for_codes():
            remedy += f", or read the file with {option}"
        return remedy
    words = np.array(factor.levels, dtype=object)[np.isnan(level_numbers(factor.levels))]
    if all(map(is_marker, words)):
        return f"to read them as numbers write as.numeric(as.character({name}))"
    return "recode the words as numbers, or as missing where they mean that"


def logical(truth: Mask, missing: Mask | bool = False) -> Logical:
    return Logical(np.where(missing, np.nan, truth.astype(float)))


def text(items: Any) -> Factor:
    """Text from an array of strings, None for missing, with levels in R's order."""
    codes, distinct = pd.factorize(items)
    unsorted = Factor(codes, tuple(distinct.tolist()), "text")
    return unsorted.with_levels(sorted(unsorted.levels, key=collation_key))


def as_factor(value: Value) -> Factor:
    """Categories as R's ``as.factor`` makes them."""
    if isinstance(value, Factor):
        return value
    codes, distinct = pd.factorize(as_numbers(value), sort=True)
    if isinstance(value, Logical):
        return Factor(codes, tuple("TRUE" if item else "FALSE" for item in distinct))
    return _merge_equal_labels(Factor(codes, tuple(number_label(item) for item in distinct)))


def level_numbers(levels: Sequence[str]) -> Array:
    """Each level read as a number, NaN where it is none."""
    stripped = pd.Series([level.strip() for level in levels], dtype=object)
    return np.asarray(pd.to_numeric(stripped, errors="coerce"), dtype=float)


def as_dates(value: Value) -> Array:
    """Dates, in days since 1970 as in R, from text such as 2024-01-31."""
    if not isinstance(value, Factor):
        return as_numbers(value)
    try:
        dates = [datetime.datetime.fromisoformat(level) for level in value.levels]
    except ValueError:
        found = listing(value.levels, quote=True)
        raise InputError(f"it needs numbers, or dates such as '2024-01-31', not {found}") from None
    return value.lookup(_days(dates), np.nan)


def _days(dates: Sequence[datetime.date]) -> list[float]:
    return [pd.Timestamp(date).timestamp() / 86_400 for date in dates]


def is_marker(level: str) -> bool:
    """Whether a piece of text is a usual way to write a missing value."""
    return level.strip().lower() in MISSING_MARKERS


def _merge_equal_labels(factor: Factor) -> Factor:
    distinct = list(dict.fromkeys(factor.levels))
    return factor if len(distinct) == len(factor.levels) else factor.with_levels(distinct)


def _label(item: object) -> str:
    if isinstance(item, ValueLabel):
        return item
    if isinstance(item, bool | np.bool_):
        return "TRUE" if item else "FALSE"
    return number_label(float(item)) if isinstance(item, float | np.floating) else str(item)


def from_column(column: Any) -> Value:
    """Convert a pandas column of any dtype, or an array, a list or a scalar."""
    if not isinstance(column, pd.Series):
        if np.ndim(column) == 2:
            matrix = np.asarray(column, dtype=float)
            return matrix[:, 0] if matrix.shape[1] == 1 else Basis(matrix)
        column = pd.Series(column if np.ndim(column) else [column])
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = tuple(_label(item) for item in dtype.categories)
        codes = np.asarray(column.array.codes, dtype=np.intp)
        return _merge_equal_labels(Factor(codes, levels, "ordered" if dtype.ordered else "factor"))
    if hasattr(getattr(dtype, "pyarrow_dtype", None), "index_type"):  # an Arrow dictionary
        return from_column(column.array.__arrow_array__().to_pandas())
    if dtype.kind in "biuf":
        if isinstance(dtype, np.dtype):
            values = np.asarray(column.to_numpy(), dtype=float)
        else:  # a nullable or Arrow column
            values = column.to_numpy(dtype=float, na_value=np.nan)
        if (absent := np.isnan(values)).any():  # R's NA is a NaN that makes numpy warn
            values = np.where(absent, np.nan, values)
        return Logical(values) if dtype.kind == "b" else values
    return _from_objects(column)


def factorize(column: pd.Series) -> tuple[Indices, Any]:
    """A code for each row, -1 where missing, and the distinct values in order of appearance.

    It works on the column's array, since building an index takes longer than finding the codes.
    """
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufO":
        return pd.factorize(column.to_numpy())
    return column.array.factorize()


def _from_objects(column: pd.Series) -> Value:
    try:
        codes, found = factorize(column)
    except (TypeError, NotImplementedError):
        raise InputError("its cells hold lists or other nested values") from None
    distinct = found.tolist()
    factor = Factor(codes, (), "text")
    if distinct and all(isinstance(item, bool | np.bool_) for item in distinct):
        return Logical(factor.lookup(distinct, np.nan))
    if all(isinstance(item, numbers.Real | decimal.Decimal) for item in distinct):
        return factor.lookup(distinct, np.nan)
    if all(isinstance(item, datetime.date) for item in distinct):
        return factor.lookup(_days(distinct), np.nan)
    if all(isinstance(item, datetime.timedelta) for item in distinct):
        return factor.lookup([item.total_seconds() / 86_400 for item in distinct], np.nan)
    factor = replace(factor, levels=tuple(_label(item) for item in distinct))
    written = {level for level in factor.levels if level.strip()}  # a blank cell is missing
    return factor.with_levels(sorted(written, key=collation_key))


def to_column(value: Value) -> Any:
    """The NumPy or pandas form of a vector, for a user's own function."""
    if isinstance(value, Factor):
        if value.kind == "text":
            return value.labels()
        return pd.Categorical.from_codes(value.codes, value.levels, ordered=value.kind == "ordered")
    if isinstance(value, Logical) and not is_missing(value).any():
        return value.values.astype(bool)
    return np.array(value if isinstance(value, np.ndarray) else value.values)
