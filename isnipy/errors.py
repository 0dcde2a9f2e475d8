"""Errors, warnings and the wording that their messages share."""

import difflib
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from inspect import signature
from itertools import islice
from typing import ParamSpec, TypeVar

from isnipy.caller import Caller, called_by, current, sentences

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


class IsnipyError(Exception):
    """The base class of every error that isnipy raises."""

    def __init__(self, *parts: str) -> None:
        """Join the `parts`: the problem and then any remedies."""
        super().__init__(sentences(parts))


class InputError(IsnipyError, ValueError):
    """A formula, an option or the data cannot be used; the message gives the remedy."""


class KeywordError(InputError, TypeError):
    """An unknown keyword. It is a `TypeError` too, as Python's own would be."""


class NeedsOption(InputError, AttributeError):
    """A field that only an option provides. As an `AttributeError`, it lets `hasattr` work."""


class UnidentifiedError(InputError):
    """Some covariance parameter cannot be estimated from the observed visits."""


class ConvergenceError(IsnipyError, RuntimeError):
    """A model could not be fitted to these data."""


class IsnipyWarning(UserWarning):
    """The base class of every warning that isnipy gives."""

    @property
    def note(self) -> str:
        """The warning's `Note`, with its code and severity."""
        return self.args[0]


def listing(items: Iterable[object], most: int = 5, *, quote: bool = False) -> str:
    """Join the first few items for a message: ``3, 4, 7, 9, 12, ...``."""
    first = list(islice(items, most + 1))
    shown = [f"'{item}'" if quote else str(item) for item in first[:most]]
    if len(first) > most:
        shown.append("...")
    return ", ".join(shown)


def joined(items: Sequence[str], word: str = "and") -> str:
    """Write ``a, b and c``."""
    return f" {word} ".join(filter(None, (", ".join(items[:-1]), items[-1])))


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Write ``1 row`` or ``1,204 rows``."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def suggestion(name: object, valid: Iterable[object]) -> str:
    """A sentence that offers the nearest valid name, or else lists the valid names."""
    names = list(dict.fromkeys(str(item) for item in valid))
    folded = {item.casefold(): item for item in reversed(names)}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{folded[nearest[0]]}'?"
    return f"Choose from {listing(names, 12, quote=True)}."


def public(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Mark a function or method that users call.

    It answers a misspelt keyword with the nearest valid one, and is the caller whose options
    messages may name. A result's method also has the options of the call that made the result.
    """
    parameters = signature(function).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    valid = [name for name, p in parameters.items() if p.kind is not p.VAR_POSITIONAL]

    @wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer:
        for name in kwargs:
            if name not in valid and not takes_any:
                others = [known for known in valid if known != "self"]
                hint = suggestion(name, others) if others else "It takes none."
                raise KeywordError(f"{function.__name__}() has no argument '{name}'. {hint}")
        if current() is not None:
            return function(*args, **kwargs)
        earlier = getattr(args[0], "_options", ()) if valid[:1] == ["self"] else ()
        with called_by(Caller(frozenset([*valid, *earlier]))):
            return function(*args, **kwargs)

    return checked
