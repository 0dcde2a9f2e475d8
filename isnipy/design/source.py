"""The user's frame, and the arguments that name its columns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices, Mask
from isnipy.caller import Option, advice
from isnipy.design.stacked import stacked_imputations
from isnipy.errors import InputError, counted, listing
from isnipy.formula import tree, values
from isnipy.formula.evaluate import Scope, Variable
from isnipy.formula.parser import parse
from isnipy.notes import Note, warn

_GROUPINGS = ("id", "cluster", "strata", "by")
_LARGE_WEIGHT = 1.5  # on average; weights scaled to the sample's size have 1
# The columns that stand in for the id and the visit, in a trial that has a row for each subject.
ROW_LABEL, ONE_VISIT = "(row)", "(visit)"


@dataclass(frozen=True, eq=False)
class DerivedRows:
    """A frame that isnipy built from the user's, with one row for each subject and visit.

    Its index means nothing to the user, so messages name a row by its `id` and `time`.
    """

    frame: pd.DataFrame
    id: str
    time: str

    @property
    def shape(self) -> tuple[int, int]:
        return self.frame.shape

    def name(self, row: int) -> str:
        subject, visit = self.frame[self.id].iloc[row], self.frame[self.time].iloc[row]
        who = f"index {subject}" if self.id == ROW_LABEL else f"id {subject}"
        return who if self.time == ONE_VISIT else f"{who} at {name_visit(self.time, str(visit))}"


def name_visit(time: str, label: str) -> str:
    """Write ``Week 6`` or ``month 8``."""
    return label if label[:1].isalpha() else f"{time} {label}"


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas view of a pandas, polars or Arrow frame, or of a dict of columns."""
    if isinstance(data, DerivedRows):
        frame = data.frame
    elif isinstance(data, pd.DataFrame):
        frame = data
    elif hasattr(data, "to_pandas"):
        frame = _from_arrow(data)
    elif isinstance(data, Mapping):
        try:
            frame = pd.DataFrame(dict(data))
        except ValueError as error:
            raise InputError(
                f"The data are not a table of equally long columns: {error}."
            ) from None
    else:
        frame = None
    if not isinstance(frame, pd.DataFrame):
        hint = " Read a file with isnipy.read_data(path)." if isinstance(data, str) else ""
        raise InputError(f"The data must be a data frame, not {type(data).__name__}.{hint}")
    if len(frame) == 0:
        raise InputError("The data frame is empty: it has no rows. Check how it was filtered.")
    if not all(isinstance(name, str) for name in frame.columns.tolist()):
        frame = frame.set_axis([str(name) for name in frame.columns], axis=1)
    if any(name in frame.columns for name in frame.index.names):  # pandas would find it ambiguous
        frame = frame.rename_axis(index=[None] * frame.index.nlevels)
    return frame


def _from_arrow(data: Any) -> Any:
    """Convert to pandas. A polars Categorical has no order of its own, and so becomes text."""
    frame = data.to_pandas()
    if isinstance(frame, pd.DataFrame) and (frame.dtypes == "category").any():
        table = data.head(0).to_arrow() if hasattr(data, "to_arrow") else data
        for field in getattr(table, "schema", ()):
            if is_polars_categorical(field):
                frame[field.name] = frame[field.name].astype(object)
            elif is_polars_enum(field):
                frame[field.name] = frame[field.name].cat.as_unordered()
    return frame


def is_polars_categorical(field: Any) -> bool:
    """Whether an Arrow field has the mark that polars gives its Categorical."""
    return any(key.startswith(b"_PL_CATEGORICAL") for key in getattr(field, "metadata", None) or ())


def is_polars_enum(field: Any) -> bool:
    """Whether an Arrow field is a polars Enum, whose listed levels are not an ordinal scale."""
    return any(key.startswith(b"_PL_ENUM") for key in getattr(field, "metadata", None) or ())


class Source:
    """One call's data. It keeps the warnings given, so that the summary can repeat them.

    Rows are always positions in the frame; messages show the frame's own labels. `term` is the term
    of interest, if the call names one.
    """

    def __init__(
        self, data: Any, context: Mapping[str, Any] | None = None, term: str | None = None
    ) -> None:
        if term is not None and not isinstance(term, str):
            raise InputError(f"{Option('term')} takes the name of one term, not {term!r}.")
        self.frame, self.term = as_frame(data), term
        self.derived = data if isinstance(data, DerivedRows) else None
        self.scope = Scope(self.frame, context)
        self.notes: list[Note] = []
        self.named: dict[str, str] = {}  # what each column argument was given as
        for name, value in self.scope.context.items():
            if isinstance(value, pd.Series) and len(value) == len(self):
                self.check_alignment(value.index, f"{name}, in the context,")

    def __len__(self) -> int:
        return len(self.frame)

    def beside(self, frame: pd.DataFrame | DerivedRows) -> "Source":
        """Other rows of the same call, with its context and its warnings."""
        other = Source(frame, term=self.term)
        other.scope.context, other.notes = self.scope.context, self.notes
        return other

    def warn(self, code: str, *parts: str) -> None:
        """Give a note once, and keep it. `parts` are the problem and then any remedies."""
        self.give(Note(code, *parts))

    def give(self, note: Note) -> None:
        if note not in self.notes:
            self.notes.append(note)
            warn(note)

    def name_rows(self, rows: Indices) -> str:
        """Write ``3 rows (index 4, 17, 20)``, in a way that lets the user find them."""
        first, index = np.sort(rows)[:6], self.frame.index
        if self.derived is not None:
            places = listing(map(self.derived.name, first), 3)
        elif index.is_unique:
            places = f"index {listing(index[first])}"
        else:
            places = f"position {listing(first)}, counting from 0"
        return f"{counted(len(rows), 'row')} ({places})"

    def column(self, argument: Any, name: str) -> Variable:
        """A column argument: a column's name, an R expression or an array."""
        self.named[name] = argument if isinstance(argument, str) else "an array"
        if isinstance(argument, str):
            known = self.scope.column_name(argument) is not None
            node = tree.Name(argument) if known else parse(argument)
            variable = self.scope.evaluate(node)
            if name in _GROUPINGS and isinstance(node, tree.Chain):
                self._check_no_merging(node, variable, name)
            return variable
        return self.scope.variable(
            str(Option(name)), values.from_column(self._array(argument, name))
        )

    def _check_no_merging(self, node: tree.Chain, variable: Variable, name: str) -> None:
        """Other packages nest or cross groups with + and /, which here are arithmetic."""
        named = [isinstance(n, tree.Name) and self.scope.column_name(n.name) for n in node.operands]
        if not all(named) or not {*node.operators} <= {"+", "*", "/"}:
            return
        results = pd.Series(values.as_numbers(variable.value)).nunique()
        if results < len(self.frame[named].dropna().drop_duplicates()):
            raise InputError(
                f"{Option(name, str(node))} is arithmetic, which puts different groups together.",
                "To have a group for each combination, write "
                f"interaction({', '.join(map(str, node.operands))}); if arithmetic is meant, "
                f"write I({node}).",
                "Of several stages of sampling, give the first." if name == "cluster" else "",
            )

    def labels(self, argument: Any, name: str) -> pd.Series:
        """A column argument with its values as they are stored, for ids and visits."""
        if argument is None:
            raise InputError(f"{Option(name)} is needed: give the name of its column.")
        if not isinstance(argument, str):
            return pd.Series(self._array(argument, name))
        found = self.scope.column_name(argument)
        if found is not None and self.scope.stored(found).ndim == 1:
            return self.scope.stored(found)
        value = self.column(argument, name).value
        if isinstance(value, values.Basis):
            raise InputError(f"{Option(name)} takes one column, but {argument} gives several.")
        return pd.Series(values.to_column(value))

    def column_name(self, argument: Any, name: str) -> str:
        """The column that an argument names, where no expression or array will do."""
        found = self.scope.column_name(argument) if isinstance(argument, str) else None
        if found is None:
            self.labels(argument, name)  # explains a misspelt name
            raise InputError(f"Here {Option(name)} must be the name of a column.")
        return found

    def _array(self, argument: Any, name: str) -> Any:
        if np.ndim(argument) != 1 or len(argument) != len(self):
            size = f"{len(argument):,} values" if np.ndim(argument) == 1 else repr(argument)[:60]
            raise InputError(
                f"{Option(name)} takes a column name, an expression in quotes or one value for "
                f"each of the {len(self):,} rows; got {size}."
            )
        if isinstance(argument, pd.Series):
            self.check_alignment(argument.index, str(Option(name)))
        return argument

    def check_alignment(self, index: pd.Index, name: str) -> None:
        """Refuse values that would pair with other rows by label than by position."""
        own = self.frame.index
        if not index.equals(own) and index.isin(own).all():
            raise InputError(
                f"{name} has its rows in another order than the data. Use .loc[data.index] to "
                "match them by label, or .to_numpy() to match them by position."
            )

    def numbers(self, variable: Variable, rows: Indices) -> Array:
        """A variable's finite numbers in `rows`, NaN where missing."""
        self.check_finite([variable], rows)
        value = values.take(variable.value, rows)
        if isinstance(value, values.Factor):
            levels = value.drop_unused().levels
            parsed = values.level_numbers(levels)
            words = [level for level, x in zip(levels, parsed, strict=True) if np.isnan(x)]
            raise InputError(
                f"{variable.label} must be numeric, but holds text or categories such as "
                f"{listing(words or levels, quote=True)}; "
                f"{values.way_to_numbers(value.drop_unused(), variable.label)}."
            )
        if isinstance(value, values.Basis):
            raise InputError(f"{variable.label} must be one column of numbers, but gives several.")
        return values.as_numbers(value)

    def check_finite(self, variables: Iterable[Variable], rows: Indices) -> None:
        for variable in variables:
            if (invalid := variable.invalid[rows]).any():
                where = self.name_rows(rows[invalid])
                raise InputError(
                    f"{variable.label} is infinite or undefined in {where}. "
                    "These are not missing values: correct them, or change the transformation."
                )

    def subset(self, argument: Any) -> Mask:
        """The rows that ``subset=`` keeps."""
        keep = np.ones(len(self), dtype=bool) if argument is None else self._condition(argument)
        for note in stacked_imputations(self.frame, keep):
            self.give(note)
        return keep

    def _condition(self, argument: Any) -> Mask:
        variable = self.column(argument, "subset")
        value = variable.value
        if (
            isinstance(value, values.Factor | values.Basis)
            or not (np.isin(values.as_numbers(value), (0, 1)) | variable.missing).all()
        ):
            raise InputError(
                f"{Option('subset')} takes a condition such as \"g != 'I'\", or True or False for "
                "each row."
            )
        keep = values.as_numbers(value) == 1
        if not keep.any():
            remedy = "Check its values."
            if variable.missing.any():
                remedy = "It is missing in some, as any comparison with a blank is; use is.na()."
            raise InputError(f"The subset {variable.label} keeps no rows. {remedy}")
        if variable.missing.any():
            unknown = self.name_rows(np.flatnonzero(variable.missing))
            self.warn(
                "subset-unknown",
                f"The subset {variable.label} is missing in {unknown}. They are left out, as in R.",
            )
        return keep

    def weights(self, argument: Any, rows: Indices, name: str = "weights") -> Array:
        """The weights in `rows`: frequencies, unless the argument has another `name`."""
        if argument is None:
            return np.ones(len(rows))
        variable = self.column(argument, name)
        weights = self.numbers(variable, rows)
        for problem, bad in (("missing", np.isnan(weights)), ("negative", weights < 0)):
            if bad.any():
                raise InputError(
                    f"The weights ({variable.label}) are {problem} in {self.name_rows(rows[bad])}. "
                    "Every row needs a weight of zero or more, also where the outcome is missing."
                )
        if not weights.any():
            raise InputError(f"The weights ({variable.label}) are all zero.")
        if (
            name == "weights"
            and weights.mean() > _LARGE_WEIGHT
            and (abs(weights - weights.round()) > 1e-6).any()
        ):
            self.warn(
                "weights",
                f"The weights ({variable.label}) count as frequencies, so each row stands for "
                f"{weights.mean():,.0f} observations on average. If they are sampling weights, "
                "standard errors and c are far too small.",
                advice("Give them as {} instead.", Option("sampling_weights", of="isniglm")),
            )
        return weights
