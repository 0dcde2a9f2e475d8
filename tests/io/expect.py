"""What a test expects of the readers' warnings."""

import re
from contextlib import contextmanager

import pytest

from isnipy import IsnipyWarning


@contextmanager
def note(code, pattern=""):
    """Expect warnings with this code only, one of which holds the names or numbers in `pattern`."""
    with pytest.warns(IsnipyWarning) as caught:
        yield
    notes = [item.message.note for item in caught]
    assert {given.code for given in notes} == {code}, notes
    assert any(re.search(pattern, given) for given in notes), notes
