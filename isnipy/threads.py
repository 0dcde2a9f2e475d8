"""Process-wide settings, changed so that calls from several threads do not undo each other."""

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

_FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, ResourceWarning)


class _OwnThread(threading.local):
    """A warning filter's message pattern that matches only in the thread that made it."""

    match: Callable[[str], object] = re.compile("(?!)").match


def _filters() -> Any:
    return getattr(warnings, "_get_filters", lambda: warnings.filters)()  # new in Python 3.14


@contextmanager
def _ignoring(match: Callable[[str], object], category: type[Warning]) -> Iterator[None]:
    """Add one warning filter for a block. `catch_warnings` would replace the whole list."""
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


@contextmanager
def collected_warnings() -> Iterator[set[str]]:
    """Gather the texts of this thread's warnings for users, in place of showing them."""
    texts: set[str] = set()

    def note(text: str) -> bool:
        texts.add(text.strip())
        return True

    with ExitStack() as stack:
        stack.enter_context(_ignoring(note, Warning))
        for category in _FOR_DEVELOPERS:
            stack.enter_context(silenced(category))
        warnings._filters_mutated()  # type: ignore[attr-defined]  # forget which were shown once
        yield texts


class _Pools:
    """The thread pools of linear algebra. The whole process shares those of OpenBLAS."""

    def __init__(self) -> None:
        from threadpoolctl import ThreadpoolController

        found = ThreadpoolController()
        self.shared = found.select(threading_layer="pthreads")
        others = [p.filepath for p in found.lib_controllers if p not in self.shared.lib_controllers]
        self.own = found.select(filepath=others)
        self.users, self.before = 0, list[int]()

    def count_users(self, change: int) -> None:
        """Count the callers: the first limits the shared pools, and the last restores them."""
        if self.users == 0:
            self.before = [pool.num_threads for pool in self.shared.lib_controllers]
            self._resize([1] * len(self.before))
        self.users += change
        if self.users == 0:
            self._resize(self.before)

    def _resize(self, counts: list[int]) -> None:
        for pool, count in zip(self.shared.lib_controllers, counts, strict=True):
            pool.set_num_threads(count)
        with self.shared.limit():  # on leaving, threadpoolctl lets other threads set them again
            pass


_pools = cache(_Pools)
_POOLS_LOCK = threading.Lock()


@contextmanager
def one_thread() -> Iterator[None]:
    """A context in which linear algebra uses one thread, and so one order of summation."""
    with _POOLS_LOCK:
        _pools().count_users(+1)
    try:
        with _pools().own.limit(limits=1):
            yield
    finally:
        with _POOLS_LOCK:
            _pools().count_users(-1)
