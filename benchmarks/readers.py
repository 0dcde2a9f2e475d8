"""The CPU time of `read_data`, compared with pandas and between file sizes."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import rdata
from measure import duration

import isnipy

ROWS = 100_000


def frame(kind: str, rows: int) -> pd.DataFrame:
    """Twenty columns. A trial has five visits per subject, and a tenth of its scores missing."""
    rng = np.random.default_rng(0)
    if kind == "whole numbers":
        return pd.DataFrame({f"X{j}": rng.integers(0, 60, rows) for j in range(20)})
    if kind == "full precision":
        return pd.DataFrame({f"X{j}": rng.normal(size=rows) for j in range(20)})
    words = np.array(["Placebo", "Low dose", "High dose", "Screening", "Week 12"], dtype=object)
    if kind == "words":
        return pd.DataFrame({f"X{j}": rng.choice(words, rows) for j in range(20)}, dtype=object)
    texts = {"USUBJID": [f"01-{i // 5 % 17:03}-{i // 5:06}" for i in range(rows)]}
    texts |= {f"T{j}": list(rng.choice(words, rows)) for j in range(3)}
    counts = {f"N{j}": rng.integers(0, 60, rows) for j in range(4)}
    scores = {f"Y{j}": rng.normal(50, 10, rows).round(2) for j in range(12)}
    gaps = pd.DataFrame(scores).mask(rng.random((rows, 12)) < 0.1)
    return pd.concat([pd.DataFrame(texts, dtype=object), pd.DataFrame(counts), gaps], axis=1)


def seconds(*calls: Callable[[], object], repeats: int = 7) -> list[float]:
    """The least CPU time of each call. The calls alternate, so that load affects all alike."""
    times = np.zeros((repeats, len(calls)))
    for place in np.ndindex(times.shape):
        start = time.process_time()
        calls[place[1]]()
        times[place] = time.process_time() - start
    return list(times.min(axis=0))


def csv_table() -> list[dict[str, object]]:
    table = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        for kind in ("a trial", "whole numbers", "full precision", "words"):
            frame(kind, ROWS).to_csv(path, index=False)
            own, peer = seconds(partial(isnipy.read_data, path), partial(pd.read_csv, path))
            times = {"`read_data`": duration(own), "`pandas.read_csv`": duration(peer)}
            table.append({"Columns": kind, **times, "Ratio": f"{own / peer:.1f}", "Goal": 2})
    return table


WRITERS = {
    "csv": lambda data, path: data.to_csv(path, index=False),
    "txt": lambda data, path: data.to_csv(path, sep=" ", na_rep="NA", index=False),
    "xlsx": lambda data, path: data.to_excel(path, index=False),
    "parquet": lambda data, path: data.to_parquet(path),
    "xpt": pyreadstat.write_xport,
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
    "rds": lambda data, path: rdata.write_rds(path, data),
}


def growth_table() -> list[dict[str, object]]:
    table = []
    with tempfile.TemporaryDirectory() as folder:
        for suffix, write in WRITERS.items():
            paths = {rows: f"{folder}/{rows}.{suffix}" for rows in (ROWS // 10, ROWS)}
            for rows, path in paths.items():
                write(frame("a trial", rows), path)
            small, large = seconds(
                *(partial(isnipy.read_data, p) for p in paths.values()), repeats=3
            )
            growth = {"Time over that of 10,000": f"{large / small:.1f}"}
            table.append({"File": f"`.{suffix}`", "Time": duration(large), **growth})
    return table
