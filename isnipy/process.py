"""Process-wide settings, changed so that calls from several threads do not undo each other."""

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any


class _OwnThread(threading.local):
    """A filter's pattern for messages, which in other threads matches none."""

    match: Callable[[str], object] = re.compile("(?!)").match


def _filters() -> Any:
    return getattr(warnings, "_get_filters", lambda: warnings.filters)()  # new in Python 3.14


@contextmanager
def _ignoring(match: Callable[[str], object], category: type[Warning]) -> Iterator[None]:
    """Add one filter and take that one away. `catch_warnings` would swap the whole list."""
    pattern = _OwnThread()
    pattern.match = match
    entry = ("ignore", pattern, category, None, 0)
    filters = _filters()
    filters.insert(0, entry)
    try:
        yield
    finally:
        del pattern.match  # another thread may have copied the list meanwhile
        for holder in (filters, _filters()):
            with suppress(ValueError):
                holder.remove(entry)


def silenced(category: type[Warning] = Warning, message: str = "") -> AbstractContextManager[None]:
    """Ignore this thread's warnings whose text starts with the pattern `message`."""
    return _ignoring(re.compile(message).match, category)
