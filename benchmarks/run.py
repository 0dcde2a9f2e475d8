"""Run the benchmarks and print their tables; with --write, put them in the manual too.

The comparisons need Rscript with nlme, lme4, survival and mice.
"""

import argparse
import importlib
import os
import re
import shutil
from pathlib import Path

import convergence
import deltami
import endpoints
import peers
import ratios
import readers
import refmi
import scale
import survival
import whole_trials
from threadpoolctl import threadpool_limits

PAGE = Path(__file__).resolve().parent.parent / "docs" / "speed.md"
FOR_DEVELOPERS = ("Goal", "Earlier commit", "Ratio to it")
TABLES = {
    "peers": peers.table,
    "growth": scale.growth_table,
    "sizes": scale.size_table,
    "ratios": ratios.table,
    "refmi": refmi.table,
    "trials": whole_trials.table,
    "endpoints": endpoints.table,
    "csv": readers.csv_table,
    "readers": readers.growth_table,
    "survival": survival.table,
    "deltami": deltami.table,
    "convergence": convergence.table,
}


def markdown(rows: list[dict[str, object]]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def use_one_thread() -> None:
    """Here and in child processes. OpenBLAS's idle threads would otherwise count as CPU time."""
    os.environ["OMP_NUM_THREADS"] = "1"
    importlib.import_module("scipy.linalg")  # it has its own OpenBLAS, which must be loaded first
    threadpool_limits(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--write", action="store_true", help="rewrite the tables in docs/speed.md")
    parser.add_argument(
        "--earlier",
        nargs="?",
        const=whole_trials.AS_IN_THE_GOALS,
        metavar="REVISION",
        help="in the table 'trials', time a git revision too; by default those that its goals name",
    )
    options = parser.parse_args()
    use_one_thread()
    for name in options.only:
        if name in ("peers", "survival", "deltami", "convergence") and not shutil.which("Rscript"):
            print(f"Skipping {name}: Rscript is not installed.\n")
            continue
        rows = whole_trials.table(options.earlier) if name == "trials" else TABLES[name]()
        print(markdown(rows), end="\n\n", flush=True)
        if options.write:  # the manual is for users, who have no need of the goals
            table = markdown([{k: row[k] for k in row if k not in FOR_DEVELOPERS} for row in rows])
            place = rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
            page = re.sub(place, f"\n{table}\n\n", PAGE.read_text(encoding="utf-8"), count=1)
            PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
