"""Check the notes that a call gives by their codes, and by the names and numbers in them."""

import re
import warnings
from contextlib import contextmanager

from isnipy import IsnipyWarning


@contextmanager
def recorded():
    """The list of the notes given in the block, filled in when it ends."""
    notes = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", IsnipyWarning)
        yield notes
    notes += [warning.message.note for warning in caught]


@contextmanager
def noted(code, pattern=""):
    """The block must give at least one note, and only notes with this code and pattern."""
    with recorded() as notes:
        yield notes
    assert {note.code for note in notes} == {code}, notes
    assert all(re.search(pattern, note) for note in notes), notes


def codes_of(action):
    """The result, and the codes of the notes given."""
    with recorded() as notes:
        result = action()
    return result, [note.code for note in notes]


def advised_subset(message):
    return re.search(r'subset="([^"]*)"', str(message))[1]
