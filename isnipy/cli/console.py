"""Standard output and standard error."""

import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress

from isnipy.display.summary import printable
from isnipy.errors import IsnipyWarning
from isnipy.notes import Note


def prepare_streams() -> None:
    """Make every character writable: as UTF-8 in a pipe or file, else as an escape."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if chosen else "utf-8", errors="backslashreplace")


def discard_output() -> None:
    """Redirect a broken standard output to the null device, so that the flush at exit works."""
    with suppress(OSError, ValueError, AttributeError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


@contextmanager
def quiet_workers() -> Iterator[None]:
    """Discard the standard error of worker processes, but not that of this process.

    Ctrl-C reaches the workers too, and one that is still starting would print a traceback.
    Their real errors come back through joblib.
    """
    stream = sys.__stderr__
    if stream is None or stream is not sys.stderr or os.environ.get("ISNIPY_DEBUG"):
        yield
        return
    shared = stream.fileno()
    with (
        open(os.dup(shared), "w", encoding=stream.encoding, errors=stream.errors) as own,
        open(os.devnull, "w") as nowhere,
        redirect_stderr(own),
    ):
        try:
            os.dup2(nowhere.fileno(), shared)
            yield
        finally:
            os.dup2(own.fileno(), shared)


def say(kind: str, message: str) -> None:
    """Write one line on standard error."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(f"isnipy: {kind}: {printable(message)}", file=sys.stderr, flush=True)


@contextmanager
def plain_warnings() -> Iterator[list[Note]]:
    """Print each warning once, at once and as a plain line. The list collects isnipy's notes."""
    given: list[Note] = []

    def show(message: Warning | str, *where: object, **more: object) -> None:
        note = message.note if isinstance(message, IsnipyWarning) else None
        if not isinstance(note, Note):  # from another library
            say("warning", str(message))
        elif note not in given:
            given.append(note)
            say("warning", f"{note} [{note.code}]")

    with warnings.catch_warnings():
        warnings.simplefilter("default")
        warnings.simplefilter("always", IsnipyWarning)
        for category in (DeprecationWarning, FutureWarning, ImportWarning, ResourceWarning):
            warnings.simplefilter("ignore", category)  # these are meant for programmers
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        warnings.showwarning = show
        yield given
