"""Seeds, workers and progress bars for the methods that repeat a calculation."""

import numbers
import secrets
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from isnipy.caller import Option
from isnipy.design import options
from isnipy.errors import Answer, Arguments, InputError
from isnipy.threads import one_thread

Task = TypeVar("Task")
Rng = int | np.random.Generator | np.random.SeedSequence | None

_BAR_DELAY = 2.0  # seconds before a progress bar appears, unless the user asked for one
_REDRAW = 0.5  # seconds between redrawings of a bar, so that its clock runs during a long step
# A shared bar's clock is that of the whole work, so it cannot tell the time that remains.
_SHARED_BAR = "{desc}: {percentage:3.0f}%|{bar}| {n}/{total} [{elapsed}]"
_OPEN_BAR: ContextVar[Any] = ContextVar("bar", default=None)

Advance = Callable[[], object]
"""Counts one more step of the work as done."""


def choose_seed(rng: Rng) -> int:
    """The integer seed of a run: `rng` itself, a draw from it, or a fresh one if it is None."""
    if rng is None:
        return secrets.randbits(32)
    if isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**53))
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    raise InputError(
        f"{Option('rng')} takes a seed of zero or more, or a numpy Generator; got {rng!r}."
    )


def stream(seed: int, *key: int) -> np.random.Generator:
    """An independent generator for each `key`, whichever worker asks for it and when."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def single_threaded(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Run `function` under `one_thread`. On small matrices, further threads only cost time."""

    @wraps(function)
    def limited(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer:
        with one_thread():
            return function(*args, **kwargs)

    return limited


@contextmanager
def working(
    label: str, progress: bool | None, total: int | None = None, counted: str = ""
) -> Iterator[Advance]:
    """Show the progress of a block of work: its time so far, and how many steps are done.

    Give the `total` of steps if it is known, or else the name of what is `counted`, if anything.
    With `progress` None, a bar appears only on a terminal and only after two seconds. Blocks inside
    this one share its bar, so that many short pieces of work count as one long one.
    """
    with _bar(label, progress, total, counted) as bar:
        token = _OPEN_BAR.set(bar)
        try:
            yield bar.update
        finally:
            _OPEN_BAR.reset(token)


@contextmanager
def _bar(label: str, progress: bool | None, total: int | None, counted: str = "") -> Iterator[Any]:
    """A new tqdm bar, or else the open one under another label."""
    from tqdm import tqdm

    hidden = None if progress is None else not options.switch(progress, "progress")
    layout = "{desc}: {n} " + counted + " [{elapsed}]" if counted else "{desc} [{elapsed}]"
    if (bar := _OPEN_BAR.get()) is not None and not bar.disable and not hidden:
        before = bar.desc, bar.bar_format, bar.total, bar.n
        _relabel(bar, label, _SHARED_BAR if total else layout, total, 0)
        try:
            yield bar
        finally:
            _relabel(bar, *before)
        return
    if bar is not None and progress is None:  # the enclosing work was not to be shown
        hidden = True
    with (
        tqdm(
            desc=label,
            total=total,
            bar_format=None if total else layout,
            disable=hidden,
            delay=_BAR_DELAY if progress is None else 0,
            miniters=0,
            leave=False,
        ) as bar,
        nullcontext() if bar.disable else _redrawn(bar),
    ):
        yield bar


def _relabel(bar: Any, label: str, layout: str | None, total: int | None, done: int) -> None:
    with bar.get_lock():
        bar.desc, bar.bar_format, bar.total = label, layout, total
        bar.n = bar.last_print_n = done


@contextmanager
def _redrawn(bar: Any) -> Iterator[None]:
    """Keep redrawing a bar from another thread, as one step may be a single long fit."""
    finished = threading.Event()

    def redraw() -> None:
        while not finished.wait(_REDRAW):
            bar.update(0)

    thread = threading.Thread(target=redraw, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


def _on_one_thread(function: Callable[[Task], Answer], task: Task) -> Answer:
    with one_thread():
        return function(task)


def run(
    function: Callable[[Task], Answer],
    tasks: Sequence[Task],
    *,
    n_jobs: int | None,
    progress: bool | None,
    label: str,
) -> Iterator[Answer]:
    """Yield ``function(task)`` in order, through joblib's active backend.

    The split into tasks must not depend on `n_jobs`, so that results do not either. `progress`
    is as for `working`.
    """
    from joblib import Parallel, delayed, parallel, wrap_non_picklable_objects

    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise InputError(
            f"{Option('n_jobs')} takes a number of workers, or -1 for all; got {n_jobs!r}."
        )
    streams = getattr(parallel.get_active_backend()[0], "supports_return_generator", False)
    if not streams:  # this is the "multiprocessing" backend, which cannot pickle a closure
        function = wrap_non_picklable_objects(function, keep_wrapper=False)
    calls = (delayed(_on_one_thread)(function, task) for task in tasks)
    workers = Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")
    with (
        _bar(label, progress, len(tasks)) as bar,
        (closing if streams else nullcontext)(workers(calls)) as answers,
    ):
        for answer in answers:
            bar.update()
            yield answer
