"""Time a call in a process of its own, so that its peak memory is its own too."""

import multiprocessing
import resource
import statistics
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import isnipy


@dataclass(frozen=True)
class Measurement:
    seconds: float  # the median, after one run to warm up
    megabytes: float  # the process's peak, with the interpreter, the libraries and the data
    allocated: float  # the peak of what the call itself allocates, if asked for
    coef: list[float]


def peak_megabytes() -> float:
    """On Linux ``ru_maxrss`` starts from the parent's peak, and VmHWM does not."""
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _measure(function: str, load: Callable[[], Any], arguments: dict, repeats: int, trace: bool):
    warnings.simplefilter("ignore", isnipy.IsnipyWarning)
    data = load()
    name, _, method = function.partition(".")

    def call() -> Any:
        result = getattr(isnipy, name)(data=data, **arguments)
        result = getattr(result, method)() if method else result
        if method != "tidy":
            str(result.summary())
        return result

    coef, times = list(getattr(call(), "coef", [])), []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    peak = peak_megabytes()
    if trace:
        tracemalloc.start()
        call()
    allocated = tracemalloc.get_traced_memory()[1] / 2**20
    if "n_jobs" in arguments:  # else this process waits five minutes for its idle workers to end
        from joblib.externals.loky import get_reusable_executor

        get_reusable_executor(reuse=True).shutdown()
    return Measurement(statistics.median(times), peak, allocated, coef)


def measure(
    function: str, load: Callable[[], Any], arguments: dict, repeats: int, trace: bool = False
) -> Measurement:
    """From the formula to the printed table. `function` may add a method: ``isnimgm.profile``."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, function, load, arguments, repeats, trace).result()


def duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds >= 1 else f"{1000 * seconds:.0f} ms"
