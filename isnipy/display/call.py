"""Write a call so that a reader can repeat it."""

import json
import numbers
from collections.abc import Callable, Mapping, Sequence
from inspect import signature
from typing import Any

import numpy as np

_LONGEST_LIST = 30


def _write(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(" ".join(value.splitlines()), ensure_ascii=False)
    if isinstance(value, np.generic):
        return _write(value.item())
    if isinstance(value, float):
        return repr(float(f"{value:.12g}"))
    if value is None or isinstance(value, numbers.Number | range):
        return repr(value)
    if isinstance(value, Mapping) and len(value) <= _LONGEST_LIST:
        return "{" + ", ".join(f"{_write(k)}: {_write(v)}" for k, v in value.items()) + "}"
    if hasattr(value, "shape") and len(value.shape) == 2:
        return f"<{value.shape[0]} rows, {value.shape[1]} columns>"
    if isinstance(value, list | tuple | np.ndarray) and len(value) <= _LONGEST_LIST:
        items = ", ".join(map(_write, value))
        if not isinstance(value, tuple):
            return f"[{items}]"
        return f"({items},)" if len(value) == 1 else f"({items})"
    if hasattr(value, "__len__"):
        return f"<{len(value)} values>"
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def write_argument(name: str, value: Any) -> str:
    """Write ``name=value``."""
    return f"{name}={_write(value)}"


def write_call(function: Callable[..., Any], arguments: Mapping[str, Any]) -> str:
    """The call with the arguments that differ from their defaults; data appear as their size.

    `arguments` may hold other names too, so ``locals()`` serves. Options that cannot change
    the result are left out.
    """
    written = []
    for name, parameter in signature(function).parameters.items():
        value = arguments.get(name, parameter.default)
        if name in ("n_jobs", "progress") or value is parameter.default:
            continue
        if name == "data" and isinstance(value, Mapping):
            written.append(f"data=<{len(value)} columns>")
        elif name == "data" and isinstance(value, Sequence):
            written.append(f"data=<{len(value)} data sets>")
        elif (text := _write(value)) != _write(parameter.default):
            written.append(text if name == "formula" else f"{name}={text}")
    return f"{function.__name__}({', '.join(written)})"
