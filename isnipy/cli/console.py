"""Standard output and standard error, and the library's messages in the command's words."""

import io
import os
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, suppress

from isnipy.display.summary import printable

_QUOTED = r"""(?<![\w=])'[^']*'(?!\w)|(?<!=)"[^"]*"|`[^`]*`"""
_ARGUMENT = re.compile(
    rf"{_QUOTED}|(?<![\w-])(?P<name>\w+)=(?!=)(?:\((?P<ends>[^()]*)\)|(?P<value>(?=[^\s.,;:)])))?"
    r"|\b(?P<function>isni(?:glmmbin|glm|mgm|lmm)|complete_visits)\b(?:\([^()]*\))?"
)
_PYTHON_ADVICE = {
    r"\b(labels|scale|ordered)=False": r"--no-\1",
    r"\b(heteroscedastic|misni|reml)=True": r"--\1",
    r"\bna_values=\{'([^']*)': \[([^\]']*)\]\}": r'--na-values "\1=\2"',
    "make them a pandas Categorical with its categories in time order": (
        "list them in order, as in --time \"factor(visit, levels=c('first', 'second'))\""
    ),
}


def prepare_streams() -> None:
    """Make every character writable: as UTF-8 in a pipe or file, else as an escape."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if chosen else "utf-8", errors="backslashreplace")


def discard_output() -> None:
    """Point a failed standard output nowhere, or Python would fail to flush it again at exit."""
    with suppress(OSError, ValueError, AttributeError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


@contextmanager
def quiet_workers() -> Iterator[None]:
    """Keep standard error from worker processes, while this process goes on writing to it.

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
    """One line on standard error."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(f"isnipy: {kind}: {printable(message)}", file=sys.stderr, flush=True)


def reword(message: str, flags: Mapping[str, str]) -> str:
    """Write ``rho=`` as ``--rho`` and ``isnilmm`` as ``isnipy lmm``, outside quoted text."""

    def replace(match: re.Match[str]) -> str:
        if function := match["function"]:
            return flags.get(function, match[0].replace("isni", "isnipy ", 1))
        if match["name"] not in flags:
            return match[0]
        if match["ends"] is not None:
            return f"{flags[match['name']]} {match['ends'].replace(', ', ',')}"
        return flags[match["name"]] + " " * (match["value"] is not None)

    for python, typed in _PYTHON_ADVICE.items():
        message = re.sub(python, typed, message)
    return _ARGUMENT.sub(replace, message)


@contextmanager
def plain_warnings(flags: Mapping[str, str]) -> Iterator[list[str]]:
    """Print each warning once, at once and as a plain line; the list collects them."""
    given: list[str] = []

    def show(message: Warning | str, *where: object, **more: object) -> None:
        if (line := reword(str(message), flags)) not in given:
            given.append(line)
            say("warning", line)

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        for category in (DeprecationWarning, FutureWarning, ImportWarning, ResourceWarning):
            warnings.simplefilter("ignore", category)  # these speak to programmers
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        warnings.showwarning = show
        yield given
