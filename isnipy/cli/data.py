"""DATA: a file, or the name of a data set."""

import glob
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from isnipy import datasets
from isnipy.caller import Option
from isnipy.errors import InputError, listing, suggestion
from isnipy.formula.values import ValueLabel
from isnipy.io.checksum import sha256
from isnipy.io.shipped import shipped_file
from isnipy.notes import Note, warn

_DATA_SUFFIX = re.compile(r"(?i)\.([ct]sv|xlsx?|parquet|sas7bdat|xpt|sav|dta|rds|rda(ta)?)$")


@dataclass(frozen=True)
class Data:
    """Where the data come from. `path` is None for a built-in data set."""

    name: str
    path: Path | None
    reading: Mapping[str, Any]

    @classmethod
    def find(cls, name: str, reading: Mapping[str, Any]) -> "Data":
        """Find the file or data set. If both have this name, take the file and say so."""
        names, path = list(datasets.available().name), os.path.expanduser(name)
        if name not in names:
            if name.isidentifier() and not os.path.lexists(path) and not _namesakes(name):
                raise InputError(
                    f"There is no file or data set {name!r}. {suggestion(name, names)}"
                )
            if not name:
                raise InputError("DATA is empty. Give a file, or the name of a data set.")
            return cls(name, Path(name), reading)
        if os.path.isfile(path):
            reading_file = (
                f"Reading the file '{name}' in this folder, not the data set of that name."
            )
            warn(Note("data-name", reading_file))
            return cls(name, Path(name), reading)
        if files := _namesakes(name):
            namesakes = listing(files, quote=True)
            warn(Note("data-name", f"Using isnipy's data set '{name}', not the file {namesakes}."))
        if reading:
            raise InputError(
                f"{Option(next(iter(reading)))} is for files, and '{name}' is a data set."
            )
        return cls(name, None, reading)

    def files(self) -> list[Path]:
        """Every file that loading may read, and so no output may replace."""
        if self.path is not None:
            paths = (self.path, self.reading.get("catalog"))
            return [Path(os.path.expanduser(path)) for path in paths if path]
        own = shipped_file("sos_grouped" if self.name == "sos" else self.name)
        folder = os.environ.get("ISNIPY_DATA")
        return [own, *(Path(folder, self.name + end) for end in (".rda", ".csv") if folder)]

    def load(self) -> pd.DataFrame:
        if self.path is None:
            return datasets.load(self.name)
        from isnipy.io.read import read_data

        return read_data(self.name, **self.reading)

    def identify(self) -> str:
        """A description by which a report's reader can check that they have the same data."""
        if self.path is None:
            return f"isnipy's data set {self.name}"
        if not self.files()[0].is_file():  # a pipe cannot be read twice
            return self.name
        return f"{self.name}, SHA-256 {sha256(self.files()[0])}"


def _namesakes(name: str) -> list[str]:
    return sorted(filter(_DATA_SUFFIX.search, glob.glob(f"{name}.*")))


def describe_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """A table of the columns, for writing a formula and for checking how a file was read."""
    rows = [(name, *_describe(column), int(column.count())) for name, column in frame.items()]
    table = pd.DataFrame(rows, columns=["column", "type", "values", "observed"])
    return table.assign(missing=len(frame) - table.observed)


def _describe(column: pd.Series) -> tuple[str, str]:
    seen = column.dropna()
    if seen.empty:
        return "empty", ""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        coded = (f"{x.code:.15g} = {x}" if isinstance(x, ValueLabel) else x for x in levels)
        return "category", listing(coded, 4)
    if column.dtype.kind == "m":
        return "duration", f"{seen.min()} to {seen.max()}"
    if column.dtype.kind in "iuf":
        return "number", f"{seen.min():.6g} to {seen.max():.6g}"
    if column.dtype.kind == "M":
        return "date", f"{seen.min():%Y-%m-%d} to {seen.max():%Y-%m-%d}"
    return "logical" if column.dtype.kind == "b" else "text", listing(seen.astype(str).unique(), 4)
