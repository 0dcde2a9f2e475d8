"""Quotation marks in delimited text."""

import re

import numpy as np

from isnipy.arrays import Indices


def marks(data: bytes, separators: str) -> Indices | None:
    """Where the marks stand, if each opens a value, closes one or is doubled within one."""
    if b'"' not in data:
        return np.zeros(0, dtype=np.intp)
    codes = np.frombuffer(b"\n" + data + b"\n", np.uint8)
    places = np.flatnonzero(codes == ord('"'))
    beside = np.concatenate([codes[places[::2] - 1], codes[places[1::2] + 1]])
    allowed = np.zeros(256, dtype=bool)
    allowed[list(f'{separators}"\r\n'.encode())] = True
    return places - 1 if len(places) % 2 == 0 and allowed[beside].all() else None


def without_backslashes(text: str, separators: str) -> str:
    r"""Double the marks that R's ``write.table`` writes as ``\"``.

    R leaves other backslashes single, so one before a closing mark is a part of the value.
    """
    if "\\" not in text or '\\"' not in text or marks(text.encode(), separators) is not None:
        return text
    inside = rf"[^{re.escape(separators)}\r\n]"
    value = re.compile(rf'(?<!{inside})"((?:[^"]|(?<=\\)")*)"(?!{inside})')
    if '"' in value.sub("", text):
        return text
    return value.sub(lambda found: '"' + found[1].replace('\\"', '""') + '"', text)
