"""One call of `read_data`: its checked options, and the warnings that it gathers."""

import codecs
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.errors import InputError, listing, suggestion
from isnipy.notes import Note

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class ReadRequest:
    """The checked options of `read_data`, and the `notes` gathered while the file is read.

    `na_values` maps a column's name, or None for every column, to codes written as text.
    """

    path: Path
    na_values: dict[str | None, list[str]]
    as_text: list[str]
    table: str | None
    header: int | None
    sep: str | None
    decimal: str | None
    encoding: str | None
    labels: bool
    catalog: Path | None
    notes: list[Note] = field(default_factory=list)

    def warn(self, code: str, problem: str, *remedies: str) -> None:
        """Keep a note, to be given as a warning if the file can be read."""
        self.notes.append(Note(code, problem, *remedies))

    def missing_codes(self, names: Sequence[str]) -> dict[str, list[str]]:
        """The user's codes for a missing value in each column."""
        codes = {name: list(self.na_values.get(None, ())) for name in names}
        for wanted, own in self.na_values.items():
            if wanted is not None:
                codes[find_name(wanted, names, "na_values", "column")] += own
        return codes

    def text_columns(self, names: Sequence[str]) -> set[str]:
        return {find_name(wanted, names, "as_text", "column") for wanted in self.as_text}

    def choose_table(self, likely: Sequence[str], names: Sequence[str], noun: str) -> str:
        """The sheet or data frame to read: the one that the user named, or the only likely one.

        `names` lists all that the file holds, and `likely` those that look like the data.
        """
        if not names or (self.table is None and not likely):
            raise InputError(f"There is no {noun} with data in the file.")
        if self.table is not None:
            return find_name(self.table, names, "table", noun)
        if len(likely) > 1:
            raise InputError(
                f"There is more than one {noun}: {listing(likely, 12, quote=True)}.",
                advice("Choose one, as in {}.", Option("table", likely[0])),
            )
        return likely[0]


def find_name(wanted: str, names: Sequence[str], option: str, noun: str) -> str:
    """The name that the user means: an exact match, or the only match in another letter case."""
    if wanted in names:
        return wanted
    matches = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    if len(matches) != 1:
        raise InputError(
            f"The file has no {noun} '{wanted}', which {Option(option)} names.",
            suggestion(wanted, names),
        )
    return matches[0]


def make_request(
    path: Any,
    na_values: Any,
    as_text: Any,
    table: Any,
    header: Any,
    sep: Any,
    decimal: Any,
    encoding: Any,
    labels: Any,
    catalog: Any,
) -> ReadRequest:
    if table is not None and not isinstance(table, str):
        raise InputError(
            f"{Option('table')} takes the name of a sheet or data frame, not {table!r}."
        )
    if decimal not in (None, ".", ","):
        raise InputError(f"{Option('decimal')} takes '.' or ',', not {decimal!r}.")
    if isinstance(na_values, Mapping):
        codes = {
            name if name is None else str(name): _texts(own, "na_values")
            for name, own in na_values.items()
        }
    else:
        codes = {None: _texts(na_values, "na_values")}
    return ReadRequest(
        _path(path, "path"),
        codes,
        _texts(as_text, "as_text"),
        table,
        None if header is None else options.whole_number(header, "header", 1),
        None if sep is None else _separator(sep),
        decimal,
        None if encoding is None else _encoding(encoding),
        options.switch(labels, "labels"),
        None if catalog is None else _path(catalog, "catalog"),
    )


def _path(value: Any, name: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{Option(name)} takes the path of a file, not a {type(value).__name__}.")
    if "://" in str(value):
        raise InputError(f"{value} is an address, not a path.", "Download the file first.")
    return Path(os.path.expanduser(value))


def _texts(value: Any, name: str) -> list[str]:
    if value is None:
        return []
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(item, str | numbers.Real) for item in items):
        raise InputError(
            f"{Option(name)} takes one text or number, or a list of them, not {value!r}."
        )
    return [str(item).strip() for item in items]


def _separator(value: Any) -> str:
    sep = _SEPARATOR_NAMES.get(value, value) if isinstance(value, str) else ""
    if len(sep) != 1 or sep in '"\r\n':
        raise InputError(f"{Option('sep')} takes one character, 'tab' or 'space', not {value!r}.")
    return sep


def _encoding(value: Any) -> str:
    try:
        "".encode(value)
        return codecs.lookup(value).name
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"{Option('encoding', value)} is not a known encoding.",
            "Use a name such as 'utf-8', 'cp1252' or 'gbk'.",
        ) from None
