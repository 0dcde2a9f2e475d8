"""Quotation marks in delimited text."""

import re

import numpy as np

from isnipy.arrays import Indices


def marks(data: bytes, separators: str) -> Indices | None:
    """The positions of the quotation marks, or None if any of them is out of place.

    A mark is in place if it opens a value, closes one, or is doubled within one.
    """
    if b'"' not in data:
        return np.zeros(0, dtype=np.intp)
    codes = np.frombuffer(b"\n" + data + b"\n", np.uint8)
    places = np.flatnonzero(codes == ord('"'))
    beside = np.concatenate([codes[places[::2] - 1], codes[places[1::2] + 1]])
    allowed = np.zeros(256, dtype=bool)
    allowed[list(f'{separators}"\r\n'.encode())] = True
    return places - 1 if len(places) % 2 == 0 and allowed[beside].all() else None


def without_backslashes(data: bytes, separators: str) -> bytes:
    r"""Rewrite ``\"``, which R's ``write.table`` writes for a quotation mark, as ``""``.

    R does not escape backslashes, so one just before a closing mark belongs to the value.
    """
    if b"\\" not in data or b'\\"' not in data or marks(data, separators) is not None:
        return data
    inside = rf"[^{re.escape(separators)}\r\n]"
    value = re.compile(rf'(?<!{inside})"((?:[^"]|(?<=\\)")*)"(?!{inside})'.encode())
    if b'"' in value.sub(b"", data):
        return data
    return value.sub(lambda found: b'"' + found[1].replace(b'\\"', b'""') + b'"', data)
