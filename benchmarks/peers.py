"""The whole ISNI call beside R's packages, which do the MAR fit alone."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measure import duration, measure

import isnipy

MARGINAL = {
    "formula": "y | g + gp ~ perf + sever + as.factor(time) * group"
    " | group * as.factor(time) + yp + perf + sever",
    "id": "id",
}
SOS = {"formula": "sexact ~ gender * faculty", "family": "binomial"}
SLOPE = {"formula": "y | g + gp ~ time * group + perf + sever", "random": "~ 1 + time", "id": "id"}
SKQUIT = {"formula": "quit ~ time", "random": "~ 1", "id": "id"}
CASES = {  # data, our function and its arguments, the peer, the most that our time over its may be
    "sos": ("sos", "isniglm", SOS, "`glm`", 3),
    "CS": ("qolef", "isnimgm", {**MARGINAL, "cortype": "CS"}, "`nlme::gls`", 0.5),
    "AR1": ("qolef", "isnimgm", {**MARGINAL, "cortype": "AR1"}, "`nlme::gls`", 0.3),
    "UN": ("qolef", "isnimgm", {**MARGINAL, "cortype": "UN"}, "`nlme::gls`", 0.06),
    "slope": ("qolef", "isnilmm", SLOPE, "`lme4::lmer`", 0.7),
    "skquit": ("skquit", "isniglmmbin", SKQUIT, "`lme4::glmer`, 10 nodes", 0.5),
}
AGREEMENT = {"skquit": 5e-3}  # ten nodes leave glmer that far from the maximum; else 1e-4


def run_peer(case: str, data) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"), index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), case, path]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [float(word.replace("NA", "nan")) for word in output.splitlines()[-1].split()]


def table() -> list[dict[str, object]]:
    rows = []
    for case, (name, function, arguments, peer, goal) in CASES.items():
        load = partial(isnipy.datasets.load, name)
        try:
            data = load()
        except isnipy.IsnipyError as error:
            print(f"Skipping {case}: {error}")
            continue
        ours = measure(function, load, arguments, repeats=25)
        seconds, megabytes, isni_seconds, *coef = run_peer(case, data)
        difference = np.abs(np.subtract(ours.coef[: len(coef)], coef)).max()
        if not difference < AGREEMENT.get(case, 1e-4):
            raise SystemExit(f"{case}: the estimates differ from {peer}'s by {difference:.1e}.")
        row = {
            "Case": f"`{name}`" + f" {case}" * (case != name),
            "Peer": peer,
            "isnipy": f"{duration(ours.seconds)}, {ours.megabytes:.0f} MB",
            "The peer": f"{duration(seconds)}, {megabytes:.0f} MB",
            "Time ratio": f"{ours.seconds / seconds:.2g}",
            "Goal": f"{goal:g}" + " (missed)" * (ours.seconds / seconds > goal),
            "Estimates differ by": f"{difference:.0e}",
        }
        if not np.isnan(isni_seconds):
            row["R's isni"] = f"{duration(isni_seconds)}, {isni_seconds / ours.seconds:.0f} × ours"
        rows.append(row)
    return rows
