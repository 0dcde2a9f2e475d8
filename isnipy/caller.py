"""The function or command that the user called, so that messages name only its own options.

A message never spells an option itself. It holds an `Option`, which is written as ``subset=`` for
a Python function and as ``--subset`` for a command. `advice` withholds a remedy that needs an
option which the caller does not have.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Caller:
    """A Python function with its `options`, or a command.

    A command also has `flags`, by the name of the option that each sets, and knows the `commands`
    that stand for other functions.
    """

    options: frozenset[str]
    flags: Mapping[str, str] | None = None
    commands: Mapping[str, "CommandUsage"] = field(default_factory=dict)


@dataclass(frozen=True)
class CommandUsage:
    """How a function is called on the command line, such as ``isnipy lmm``, and its flags."""

    name: str
    flags: Mapping[str, str]


_CURRENT: ContextVar[Caller | None] = ContextVar("caller", default=None)


def current() -> Caller | None:
    """The outermost public call in progress; None outside any."""
    return _CURRENT.get()


def on_command_line() -> bool:
    caller = current()
    return caller is not None and caller.flags is not None


@contextmanager
def called_by(caller: Caller | None) -> Iterator[None]:
    token = _CURRENT.set(caller)
    try:
        yield
    finally:
        _CURRENT.reset(token)


@dataclass(frozen=True)
class Function:
    """Another public function, named in a message."""

    name: str

    @property
    def available(self) -> bool:
        """In Python every function is. A command needs a flag or another command for it."""
        caller = current()
        if caller is None or caller.flags is None:
            return True
        return self.name in caller.flags or self.name in caller.commands

    def __str__(self) -> str:
        caller = current()
        if caller is None or caller.flags is None:
            return self.name
        if self.name in caller.flags:
            return caller.flags[self.name]
        if self.name in caller.commands:
            return caller.commands[self.name].name
        return f"isnipy.{self.name} in Python"


@dataclass(frozen=True)
class Option:
    """An option named in a message, with a `value` if the message proposes one.

    `of` names the function that has it, where that need not be the caller.
    """

    name: str
    value: Any = None
    of: str | None = None

    @property
    def _is_callers(self) -> bool:
        caller = current()
        return caller is None or self.name in caller.options

    @property
    def available(self) -> bool:
        caller = current()
        if self.of is None or caller is None:
            return self._is_callers
        if caller.flags is None:
            return True
        return self.of in caller.commands and self.name in caller.commands[self.of].flags

    def __str__(self) -> str:
        caller = current()
        if caller is not None and caller.flags is not None:
            if self.of is None and self.name in caller.flags:
                return self._typed(caller.flags[self.name])
            if self.of is not None and self.available:
                command = caller.commands[self.of]
                return f"{command.name} {self._typed(command.flags[self.name])}"
        written = f"{self.name}=" if self.value is None else f"{self.name}={_python(self.value)}"
        return written if self.of is None else f"{self.of}({written})"

    def _typed(self, flag: str) -> str:
        if self.value is None or self.value is True:
            return flag
        if self.value is False:
            return "--no-" + flag.removeprefix("--")
        if isinstance(self.value, Mapping):
            words = [f"{key}={_word(item)}" for key, item in self.value.items()]
        else:
            words = [_word(self.value)]
        return " ".join(f"{flag} {_shell_quoted(word)}" for word in words)


def _python(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, Mapping):
        items = (f"{_python(key)}: {_python(item)}" for key, item in value.items())
        return "{" + ", ".join(items) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_python, value)) + "]"
    if isinstance(value, tuple):
        return "(" + ", ".join(map(_python, value)) + ")"
    return _word(value)


def _word(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_word, value))
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _shell_quoted(word: str) -> str:
    return word if re.fullmatch(r"[\w.,:=+-]+", word) else json.dumps(word, ensure_ascii=False)


class Advice(str):
    """A remedy, with the names of the `options` that it asks for."""

    options: tuple[str, ...] = ()


def advice(template: str, *fields: object) -> Advice:
    """A remedy with each ``{}`` filled in; empty unless the caller has every option named.

    Users' text goes in `fields`, never in the `template`, where its braces would be misread.
    """
    named = [item for item in fields if isinstance(item, Option | Function)]
    if not all(item.available for item in named):
        return Advice()
    remedy = Advice(template.format(*fields))
    remedy.options = tuple(item.name for item in named if isinstance(item, Option))
    return remedy


def sentences(parts: Iterable[str]) -> str:
    """Join a problem and its remedies, of which some may have been withheld."""
    return " ".join(part for part in parts if part)
