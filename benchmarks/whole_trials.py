"""The six stored fits and `trial`, each with its summary, alone or beside an earlier commit."""

import statistics
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import pandas as pd
import peers
from measure import duration
from trials import study
from versions import timer, unpacked

import isnipy

AS_IN_THE_GOALS = "as in the goals"
FITS_COMMIT, TRIAL_COMMIT = "18dfcbc", "fa74b9d"
DESIGN = {"id": "id", "time": "visit", "arm": "arm", "reference": 0}
MODEL = "y ~ base*visit + arm*visit"
SMALL, LARGE = "`trial`, 1,000 × 4", "`trial`, 10,000 × 4"


@dataclass(frozen=True)
class Case:
    """A call to time. Its goal may be a `share` of the time that an earlier `commit` takes."""

    name: str
    function: str
    data: pd.DataFrame
    arguments: dict
    repeats: int
    commit: str | None = None
    share: float | None = None
    most_seconds: float | None = None
    most_megabytes: float | None = None


def stored_fits() -> Iterator[Case]:
    for case, (name, function, arguments, *_) in peers.CASES.items():
        try:
            data = isnipy.datasets.load(name)
        except isnipy.IsnipyError as error:
            print(f"Skipping {case}: {error}")
            continue
        label = f"`{name}`" if case == name else f"`{name}` {case}"
        yield Case(label, function, data, arguments, 101, FITS_COMMIT, 1)


def trials() -> Iterator[Case]:
    plain = DESIGN | {"formula": MODEL}
    with_sites = DESIGN | {"formula": f"{MODEL} + site"}
    quartered = {
        "`trial`, 400 × 10": (study(400, 10), plain),
        "`trial`, 400 × 10, no tipping point in range": (study(400, 10), plain | {"null": 5}),
        "`trial`, 600 × 6, four arms": (study(600, 6, arms=4), plain),
        "`trial`, 1,500 × 6, 50 sites": (study(1_500, 6, sites=50), with_sites),
    }
    for name, (data, arguments) in quartered.items():
        yield Case(name, "trial", data, arguments, 3, TRIAL_COMMIT, 0.25)
    yield Case(SMALL, "trial", study(1_000, 4), plain, 3, TRIAL_COMMIT)
    yield Case(LARGE, "trial", study(10_000, 4), plain, 3, TRIAL_COMMIT, 0.25)
    yield Case("`trial`, 400 × 20", "trial", study(400, 20), plain, 1, most_seconds=20)
    yield Case("`trial`, 400 × 30", "trial", study(400, 30), plain, 1, most_megabytes=1_500)


def measured(case: Case, revision: str | None) -> tuple[list[float], float]:
    """The median time of this version and of any `revision`, and this version's peak memory."""
    with ExitStack() as stack:
        timers = [stack.enter_context(timer())]
        if revision is not None:
            timers.append(stack.enter_context(timer(stack.enter_context(unpacked(revision)))))
        for timed in timers:  # a first call pays for the imports
            if case.function == "trial":
                timed("trial", study(100, 4), DESIGN | {"formula": MODEL})
            else:
                timed(case.function, case.data, case.arguments)
        turns = [
            [timed(case.function, case.data, case.arguments) for timed in timers]
            for _ in range(case.repeats)
        ]
    medians = [statistics.median(seconds for seconds, _ in own) for own in zip(*turns, strict=True)]
    return medians, turns[-1][0][1]


def verdict(goal: str, is_missed: bool) -> str:
    return f"{goal} (missed)" if is_missed else goal


def table(earlier: str | None = None) -> list[dict[str, object]]:
    """`earlier` is a git revision to time as well, or `AS_IN_THE_GOALS`."""
    rows, times = [], {}
    for case in (*stored_fits(), *trials()):
        revision = case.commit if earlier == AS_IN_THE_GOALS else earlier
        (seconds, *before), megabytes = measured(case, revision)
        times[case.name], goals = seconds, []
        if case.share is not None:
            is_missed = revision == case.commit and seconds > case.share * before[0]
            goals.append(verdict(f"{case.share:g} of {case.commit}", is_missed))
        if case.name == LARGE:
            growth = seconds / times[SMALL]
            goals.append(verdict(f"growth 10, and is {growth:.1f}", growth > 10))
        if case.most_seconds is not None:
            goals.append(verdict(duration(case.most_seconds), seconds > case.most_seconds))
        if case.most_megabytes is not None:
            goals.append(verdict(f"{case.most_megabytes:,} MB", megabytes > case.most_megabytes))
        row = {"Case": case.name, "CPU time": duration(seconds)}
        row["Peak memory"] = f"{megabytes:,.0f} MB"
        if earlier is not None:
            row["Earlier commit"] = f"{revision}: {duration(before[0])}" if before else ""
            row["Ratio to it"] = f"{seconds / before[0]:.2f}" if before else ""
        rows.append(row | {"Goal": "; ".join(goals)})
    return rows
