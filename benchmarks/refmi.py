"""The cost of `refmi`: beside a plain fit of its model, with a map, and on a large trial."""

import statistics
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from measure import duration, measure
from ratios import seconds
from trials import outside, trial

import isnipy

HAMD = {"id": "patient", "time": "visit", "arm": "therapy", "reference": "PLACEBO"}
LARGE = {"id": "id", "time": "time", "arm": "arm", "reference": 0}
LARGE["formula"] = "y ~ base*time + arm*time"


def cpu_seconds(*calls: Callable, repeats: int = 21) -> list[float]:
    """Medians, with the calls taking turns so that a busy machine slows them alike."""
    times = [[seconds(call) for call in calls] for _ in range(repeats + 1)]
    return [statistics.median(own) for own in zip(*times[1:], strict=True)]


def antidepressant_rows(data) -> list[tuple[str, str, str]]:
    run = partial(isnipy.refmi, "change ~ basval*visit + therapy*visit", data, **HAMD)
    model = "change ~ basval*factor(visit) + therapy*factor(visit)"
    mmrm = {"id": "patient", "time": "visit", "cortype": "UN", "heteroscedastic": True}
    result, grid = run(), dict.fromkeys(("PLACEBO", "DRUG"), np.linspace(-10, 10, 101))
    plain, one, mapped, five = cpu_seconds(
        lambda: isnipy.isnimgm(model, data, **mmrm).summary(),
        lambda: run().summary(),
        lambda: result.tipping_map(grid),
        lambda: run(strategy=["MAR", "JR", "CIR", "CR", "LMCF"]).summary(),
    )
    (bayes,) = cpu_seconds(lambda: run(method="bayes", rng=1).summary(), repeats=5)
    return [
        (
            "One strategy, jackknifed",
            f"{duration(one)}; {one / plain:.1f} `isnimgm` fits",
            "6 fits",
        ),
        ("Its 101 × 101 map", f"{duration(mapped)}; {mapped / one:.0%} more", "20% more"),
        ("Five strategies, jackknifed", duration(five), ""),
        ("One strategy, 1,000 Bayesian imputations", duration(bayes), ""),
    ]


def table() -> list[dict[str, object]]:
    warnings.simplefilter("ignore", isnipy.IsnipyWarning)
    hamd = outside("antidepressant")
    rows = [] if hamd is None else antidepressant_rows(hamd)
    for name, options in (
        ("jackknifed", {}),
        ("jackknifed, a covariance by arm", {"covariance": "by_arm"}),
        ("1,000 Bayesian imputations", {"method": "bayes", "rng": 1}),
    ):
        found = measure("refmi", partial(trial, 2_000, 8), LARGE | options, 1)
        cost = f"{duration(found.seconds)}, {found.megabytes:,.0f} MB"
        rows.append((f"2,000 subjects × 8 visits, {name}", cost, "10 s, 1,000 MB"))
    return [dict(zip(("Case", "Cost", "Goal"), row, strict=True)) for row in rows]
