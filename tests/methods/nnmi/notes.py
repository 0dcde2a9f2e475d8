"""Assertions on warnings, by their codes."""

from contextlib import contextmanager

import pytest

from isnipy import IsnipyWarning


@contextmanager
def notes_given(*codes):
    """Expect notes with exactly these codes. The list that it yields then holds them."""
    notes = []
    with pytest.warns(IsnipyWarning) as caught:
        yield notes
    notes += [warning.message.note for warning in caught]
    assert {note.code for note in notes} == set(codes)
