"""Seeds, workers and progress bars for the methods that repeat a calculation."""

import numbers
import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, nullcontext
from functools import wraps
from typing import TypeVar

import numpy as np

from isnipy.caller import Option
from isnipy.design import options
from isnipy.errors import Answer, Arguments, InputError
from isnipy.threads import one_thread

Task = TypeVar("Task")
Rng = int | np.random.Generator | np.random.SeedSequence | None

_BAR_DELAY = 2.0  # seconds before a progress bar appears, unless the user asked for one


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

    The split into tasks must not depend on `n_jobs`, so that results do not either. With
    `progress` None, a bar appears only on a terminal and only after two seconds.
    """
    from joblib import Parallel, delayed, parallel, wrap_non_picklable_objects
    from tqdm import tqdm

    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise InputError(
            f"{Option('n_jobs')} takes a number of workers, or -1 for all; got {n_jobs!r}."
        )
    hidden = None if progress is None else not options.switch(progress, "progress")
    delay = _BAR_DELAY if progress is None else 0
    streams = getattr(parallel.get_active_backend()[0], "supports_return_generator", False)
    if not streams:  # this is the "multiprocessing" backend, which cannot pickle a closure
        function = wrap_non_picklable_objects(function, keep_wrapper=False)
    calls = (delayed(_on_one_thread)(function, task) for task in tasks)
    workers = Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")
    with (
        tqdm(total=len(tasks), desc=label, disable=hidden, delay=delay, leave=False) as bar,
        (closing if streams else nullcontext)(workers(calls)) as answers,
    ):
        for answer in answers:
            bar.update()
            yield answer
