"""What an option costs, as a multiple of the call without it in the same process."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from measure import duration
from scale import MMRM
from trials import outside, survey, trial

import isnipy

HAMD = {
    "formula": "change ~ factor(week)*(basval + therapy) | therapy + basval + yp_",
    "cortype": "UN",
    "heteroscedastic": True,
    "id": "patient",
    "time": "week",
}


class Ratio(NamedTuple):
    name: str
    work: Callable[[], Any]
    base_name: str
    base: Callable[[], Any]
    goal: float


def cases() -> Iterator[Ratio]:
    fit = partial(isnipy.isnimgm, data=trial(1_000, 10), **MMRM)
    reml, plain = partial(fit, reml=True), "the ML fit"
    yield Ratio("`by=`, heteroscedastic UN, 1,000 × 10", partial(fit, by="arm"), plain, fit, 1.2)
    yield Ratio("`reml=True`, the same", reml, plain, fit, 2)
    yield Ratio("Kenward–Roger, the same", partial(reml, df="kenward-roger"), "REML", reml, 1.5)

    fit = partial(isnipy.isniglm, "y ~ x1 + x2 + I(x3 > 0)", data=survey(100_000, 3))
    yield Ratio("`by=`, `isniglm`, 100,000 rows", partial(fit, by="x3 > 0"), "the fit", fit, 1.2)
    yield Ratio("Nine-point curve, the same", fit().profile, "the fit", fit, 20)

    if (hamd := outside("antidepressant")) is not None:
        fit = partial(isnipy.isnimgm, data=hamd, **HAMD)
        apart = partial(fit, by="therapy")
        yield Ratio("`by=`, `antidepressant`", apart, "the fit", fit, 1.2)
        yield Ratio("9 × 9 exact map, the same", apart().profile, "the fit", fit, 30)

    options = "--id USUBJID --time AVISIT --arm ARMCD --reference PBO --report"
    words = ["trial", "FEV1 ~ RACE + SEX + ARMCD*AVISIT", "fev", *options.split()]
    first = partial(command, "glm", "sexact ~ gender*faculty", "sos", "--family", "binomial")
    for kind in ("docx", "html"):
        name, whole = (
            f"`isnipy trial` on `fev`, with its `.{kind}`",
            partial(command, *words, f"r.{kind}"),
        )
        yield Ratio(name, whole, "the README's first command", first, 3)


def command(*words: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-m", "isnipy", *words], cwd=folder, check=True, capture_output=True
        )


def seconds(call: Callable[[], Any]) -> float:
    """CPU time, with that of any process started."""

    def now() -> float:
        return time.process_time() + sum(os.times()[2:4])

    start = now()
    call()
    return now() - start


def memory() -> dict[str, object]:
    data = survey(1_000_000, 20)
    tracemalloc.start()
    isnipy.isniglm("y ~ .", data=data)
    ratio = tracemalloc.get_traced_memory()[1] / (8 * 21 * len(data))
    tracemalloc.stop()
    row = {"Work": "Peak allocation of `isniglm`, 1,000,000 × 20", "CPU time": ""}
    return row | {
        "Beside": "its design matrix",
        "Ratio": f"{ratio:.3g}",
        "Goal": "3" + " (missed)" * (ratio > 3),
    }


def table() -> list[dict[str, object]]:
    """The two calls take turns, so that both meet the same load."""
    warnings.simplefilter("ignore", isnipy.IsnipyWarning)
    rows = []
    for name, work, base_name, base, goal in cases():
        repeats = max(3, min(25, int(3 / (seconds(work) + seconds(base)))))
        pairs = [(seconds(work), seconds(base)) for _ in range(repeats)]
        ratio = statistics.median(own / other for own, other in pairs)
        row = {"Work": name, "CPU time": duration(statistics.median(own for own, _ in pairs))}
        row |= {"Beside": base_name, "Ratio": f"{ratio:.3g}"}
        rows.append(row | {"Goal": f"{goal:g}" + " (missed)" * (ratio > goal)})
    return [*rows, memory()]
