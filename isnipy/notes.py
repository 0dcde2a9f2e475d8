"""Notes: the warnings that a call gives, and that its result keeps."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

from isnipy.caller import Advice, sentences
from isnipy.errors import InputError, IsnipyWarning, suggestion
from isnipy.note_codes import CODES

_COLLECTED: ContextVar[list["Note"] | None] = ContextVar("collected", default=None)
_SILENCED: ContextVar[frozenset[str]] = ContextVar("silenced", default=frozenset())


class Note(str):
    """The text of a warning, with its kind. A result keeps its notes in ``notes``.

    Attributes
    ----------
    code : str
        The kind of note, such as ``"rows-dropped"``. The manual's page on notes lists them.
    severity : str
        ``"serious"`` if the conclusion may be wrong, ``"caution"`` if something should be
        checked, and ``"information"`` for a record of what was done.
    advises : tuple of str
        The names of the arguments that its remedy asks for.
    statement : str
        Its text without the advice on options.
    silenced : bool
        Whether `silence` was in force for its code.

    Examples
    --------
    >>> import isnipy
    >>> with isnipy.silence("rows-dropped"):
    ...     fit = isnipy.isniglm("ozone ~ solar_r", data=isnipy.datasets.load("airquality"))
    >>> [(note.code, note.severity) for note in fit.notes]
    [('rows-dropped', 'caution')]
    """

    code: str
    severity: str
    advises: tuple[str, ...]
    silenced: bool
    statement: str

    def __new__(cls, code: str, *parts: str) -> "Note":
        """`parts` are the problem and then any remedies."""
        note = super().__new__(cls, sentences(parts))
        note.code, note.severity = code, CODES[code].severity
        note.advises = tuple(
            name for part in parts if isinstance(part, Advice) for name in part.options
        )
        note.statement = sentences(part for part in parts if not isinstance(part, Advice))
        note.silenced = code in _SILENCED.get()
        return note

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, str(self)


Warn = Callable[..., None]
"""Gives a note from its code, its problem and any remedies, as `Source.warn` does."""


def with_opening(note: Note, opening: str) -> Note:
    """The same note, after some words on where it arose."""
    longer = Note(note.code, opening, note)
    longer.advises, longer.statement = note.advises, f"{opening} {note.statement}"
    longer.silenced = note.silenced
    return longer


def warn(note: Note) -> None:
    """Give an `IsnipyWarning` that points at the user's own line, unless it is silenced."""
    if (kept := _COLLECTED.get()) is not None:
        kept.append(note)
    if note.code in _SILENCED.get() or kept is not None:
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("isnipy."):
        frame, level = frame.f_back, level + 1
    warnings.warn(IsnipyWarning(note), stacklevel=level)


@contextmanager
def collected() -> Iterator[list[Note]]:
    """Within the block, notes go to the list, and give no warning."""
    notes: list[Note] = []
    token = _COLLECTED.set(notes)
    try:
        yield notes
    finally:
        _COLLECTED.reset(token)


@contextmanager
def silence(*codes: str) -> Iterator[None]:
    """Within a ``with`` block, give no warning for these kinds of note.

    Results made in the block leave those notes out of their summaries. They stay in ``notes``,
    and in a report's appendix, so that the record is complete.

    Parameters
    ----------
    *codes : str
        The ``code`` of each kind. The manual's page on notes lists them.

    Examples
    --------
    >>> import isnipy
    >>> with isnipy.silence("rows-dropped"):
    ...     fit = isnipy.isniglm("ozone ~ solar_r", data=isnipy.datasets.load("airquality"))
    >>> "Note:" in str(fit.summary())
    False
    """
    for code in codes:
        if not isinstance(code, str) or code not in CODES:
            raise InputError(f"There is no note with the code {code!r}.", suggestion(code, CODES))
    token = _SILENCED.set(_SILENCED.get() | frozenset(codes))
    try:
        yield
    finally:
        _SILENCED.reset(token)
