"""The command gives what the library gives."""

import inspect
import io
import shlex

import numpy as np
import pandas as pd
import pytest

import isnipy
from isnipy.cli.command import MODEL, READING, RESULTS
from isnipy.cli.commands import COMMANDS, ISNIPY
from isnipy.cli.main import main
from isnipy.datasets import load

ANALYSES = [command for command in COMMANDS if MODEL in command.groups]
LEFT_OUT = {
    "glm": {"time"},  # accepted only to be refused
    "glmmbin": {"method"},  # has no effect
    "surv": {"weights", "offset"},  # accepted only to be refused
    "nnmi": {"analysis"},  # a Python function
    "refmi": {"analysis"},
    "deltami": {"analysis"},
}
# The options of from_adam and find_events, which prepare the data for the function.
PREPARING = {"trial": {"subjects", "parameter", "population", "reason", "stopped", "day"}}
TRIAL = '"bdi ~ treatment*month" btheb --id id --time month'


def assert_same(found, expected):
    assert list(found) == list(expected)
    for name in expected:
        wanted = expected[name].replace([np.inf, -np.inf], np.nan)
        assert found[name].isna().tolist() == wanted.isna().tolist()
        assert found[name].dropna().tolist() == wanted.dropna().tolist()


@pytest.mark.parametrize("command", ANALYSES, ids=lambda command: command.name)
def test_every_argument_is_offered_or_deliberately_left_out(command):
    arguments = set(inspect.signature(getattr(isnipy, command.function)).parameters)
    offered = {option.name for option in command.groups[MODEL]} - {"complete_visits", "wide"}
    offered -= PREPARING.get(command.name, set())
    offered |= {option.name for option in command.groups[RESULTS]} & arguments & {"term"}
    assert offered <= arguments
    assert arguments - offered == {"formula", "data", "context", *LEFT_OUT.get(command.name, ())}


def test_every_argument_of_read_data_is_offered():
    arguments = set(inspect.signature(isnipy.read_data).parameters) - {"path"}
    reading = [command for command in COMMANDS if command.name != "run"]  # a plan names its files
    assert all({option.name for option in c.groups[READING]} == arguments for c in reading)


@pytest.mark.parametrize("command", ANALYSES, ids=lambda command: command.name)
def test_help_states_the_functions_defaults(command):
    parameters = inspect.signature(getattr(isnipy, command.function)).parameters
    for option in command.groups[MODEL]:
        default = getattr(parameters.get(option.name), "default", None)
        if default not in (None, inspect.Parameter.empty) and not isinstance(default, bool):
            assert (
                f"Default: {default}." in option.help or f"{default} (the default)" in option.help
            )


@pytest.mark.parametrize("command", [ISNIPY, *COMMANDS], ids=lambda command: command.name)
def test_the_examples_in_help_run(run, command):
    shown = run("--help" if command is ISNIPY else f"{command.name} -h").out
    examples = shown.partition("Examples:\n")[2].splitlines()
    assert examples
    for example in examples:
        outcome = run(example.strip().removeprefix("isnipy"))
        assert (outcome.status, bool(outcome.out)) == (0, True), outcome.err


CASES = {
    "glm": ("sexact ~ gender*faculty", "sos", "--family binomial", {"family": "binomial"}),
    "mgm": (
        "bdi ~ treatment + month",
        "btheb",
        "--id id --time month --cortype AR1 --misni --heteroscedastic",
        {"id": "id", "time": "month", "cortype": "AR1", "misni": True, "heteroscedastic": True},
    ),
    "lmm": ("bdi ~ month", "btheb", "--id id --random ~1", {"id": "id", "random": "~1"}),
    "glmmbin": (
        "outcome ~ visit",
        "toenail",
        "--id id --random ~1 --nAGQ 15",
        {"id": "id", "random": "~1", "nAGQ": 15},
    ),
    "surv": (
        "Surv(time, status) ~ trt",
        "udca",
        "--informative time<cutoff --end cutoff --by trt --ties breslow",
        {"informative": "time<cutoff", "end": "cutoff", "by": "trt", "ties": "breslow"},
    ),
    "deltami": (
        "ozone ~ solar_r",
        "airquality",
        "--delta ozone=-5,5 --delta solar_r=20 --m 3 --rng 0",
        {"delta": {"ozone": [-5, 5], "solar_r": 20}, "m": 3, "rng": 0},
    ),
    "nnmi": (
        "ozone ~ temp",
        "airquality",
        "--rho -0.5,0,0.5 --m 5 --rng 0 --n_jobs 1",
        {"rho": [-0.5, 0, 0.5], "m": 5, "rng": 0},
    ),
    "refmi": (
        "bdi ~ drug*month",
        "btheb",
        "--id id --time month --arm drug --reference No --strategy MAR,j2r --strategy CR "
        "--delta No=1 --delta Yes=0 1 2 3 --cumulative",
        {"id": "id", "time": "month", "arm": "drug", "reference": "No", "cumulative": True}
        | {"strategy": ["MAR", "JR", "CR"], "delta": {"No": 1, "Yes": [0, 1, 2, 3]}},
    ),
    "trial": (
        "bdi ~ drug*month",
        "btheb",
        "--id id --time month --arm drug --reference No --visit 5 --null -2 --level 0.9",
        {
            "id": "id",
            "time": "month",
            "arm": "drug",
            "reference": "No",
            "visit": 5,
            "null": -2,
            "level": 0.9,
        },
    ),
    "heckman": ("lwage ~ educ | educ + kidslt6", "mroz", "--method twostep", {"method": "twostep"}),
    "ssa": (
        "lwage ~ educ",
        "mroz",
        "--eta -1 0 --no-scale --mc-size 3 --n-null 20 --rng 2",
        {"eta": [-1, 0], "scale": False, "mc_size": 3, "n_null": 20, "rng": 2},
    ),
    "gmmdm": (
        "temp ~ log(ozone)",
        "airquality",
        "--eta=-1:1:1 --rng 3",
        {"eta": [-1, 0, 1], "rng": 3},
    ),
    "heir": (
        "bdi ~ drug",
        "btheb",
        "--alpha No=-5 5 --alpha Yes=1 --subset month==8 --n-resamples 200 --rng 4",
        {"alpha": {"No": (-5, 5), "Yes": 1}, "subset": "month==8", "n_resamples": 200, "rng": 4},
    ),
    "patterns": ("bdi ~ drug", "btheb", "--id id --time month", {"id": "id", "time": "month"}),
}


@pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")
@pytest.mark.parametrize("command", ANALYSES, ids=lambda command: command.name)
def test_json_is_tidy_to_the_last_digit(run, command):
    formula, name, words, arguments = CASES[command.name]
    result = getattr(isnipy, command.function)(formula, data=load(name), **arguments)
    outcome = run(f"{command.name} {shlex.quote(formula)} {name} {words} --format json")
    assert_same(outcome.table, result.tidy())


def test_text_is_the_summary_and_nothing_else(run):
    outcome = run('glm "sexact ~ gender*faculty" sos --family binomial')
    fit = isnipy.isniglm("sexact ~ gender*faculty", "binomial", load("sos"))
    expected = f"{fit.summary()}\n".replace('by="gender"', "--by gender")
    assert (outcome.status, outcome.out, outcome.err) == (0, expected, "")


def test_contrasts_curves_and_tipping_points(run):
    text = "treatmentBtheB + 8*treatmentBtheB:month"
    fit = isnipy.isnimgm("bdi ~ treatment*month", load("btheb"), id="id", time="month")
    late = fit.contrast(late=text)
    curve, line = late.profile([-0.5, 0.5]), f'mgm {TRIAL} --contrast "late={text}" --format json'
    assert_same(run(line).table, late.tidy())
    assert_same(run(f"{line} --tipping-point --level 0.8").table, late.tipping_point(level=0.8))
    assert_same(run(f"{line} --profile --gamma -.5 .5").table, curve.tidy())
    assert_same(
        run(f"{line} --profile --gamma -.5 .5 --tipping-point").table, curve.tipping_point()
    )
    one = run(f"mgm {TRIAL} --tipping-point --term month --format json").table
    assert set(one.term) == {"month"}


def test_tipping_points_against_another_value(run):
    result = isnipy.nnmi("ozone ~ 1 | temp", load("airquality"), m=5, rng=1)
    line = 'nnmi "ozone ~ 1 | temp" air.csv --m 5 --rng 1 --tipping-point --null 45'
    assert_same(run(f"{line} --format json").table, result.tipping_point(null=45))
    assert "estimate crosses 45" in run(line).out


def test_rows_carried_forward_return_as_missed_visits(run):
    trial = load("btheb").groupby("id").filter(lambda rows: rows.bdi.notna().any())
    trial.to_csv("planned.csv", index=False)
    carried = trial.assign(bdi=trial.bdi.ffill(), kind=np.where(trial.bdi.isna(), "LOCF", "seen"))
    carried.to_csv("carried.csv", index=False)
    line = 'mgm "bdi ~ treatment*month" {} --id id --time month --format json'
    outcome = run(line.format("carried.csv") + " --subset \"kind != 'LOCF'\" --complete-visits")
    assert_same(outcome.table, run(line.format("planned.csv")).table)
    assert "Added 108 rows for missed visits." in outcome.err


def test_visits_in_no_evident_order_can_be_put_in_order(run):
    trial = load("btheb")
    names = trial.month.map({2: "start", 3: "early", 5: "mid", 8: "close"})
    trial.assign(visit=names).to_csv("named.csv", index=False)
    line = 'mgm "bdi ~ 1" named.csv --id id --cortype AR1 --format json --time '
    assert '--time "factor(visit, levels=c(' in run(line + "visit").err
    ordered = run(line + "\"factor(visit, levels=c('start', 'early', 'mid', 'close'))\"")
    assert_same(ordered.table, run(line + "month").table)


def test_a_fresh_seed_is_printed_and_repeats_the_run(run):
    line = 'nnmi "ozone ~ 1 | temp" air.csv --m 3 --rho 0 --format csv'
    first = run(line)
    again = run(f"{line} --rng {first.err.split()[-1].rstrip('.')}")
    assert (again.out, again.err) == (first.out, "")


def test_the_null_value_reaches_the_summary(run):
    assert "p vs 45" in run('nnmi "ozone ~ wind" air.csv --m 3 --rho 0 --rng 1 --null 45').out


def test_reading_options_reach_the_reader(run):
    load("airquality").fillna(-99).to_csv("coded.csv", index=False, sep=";", decimal=",")
    line = 'glm "ozone ~ wind" {} --format json'
    doubted = run(line.format("coded.csv"))
    assert doubted.err.startswith("isnipy: warning: coded.csv")
    assert "--na-values ozone=-99" in doubted.err
    for codes in ("-99", "999,-99", "ozone=-99"):
        found = run(line.format(f"coded.csv --na-values {codes}")).table
        assert_same(found, run(line.format("air.csv")).table)


def test_neither_a_file_nor_a_data_set_hides_the_other_in_silence(run, tmp_path):
    (tmp_path / "air.csv").rename("btheb.csv")
    shipped = run("datasets btheb --format json")
    assert "bdi" in set(shipped.table.column) and "not the file 'btheb.csv'" in shipped.err
    (tmp_path / "btheb.csv").rename("btheb")
    own = run("datasets btheb --format json")
    assert "ozone" in set(own.table.column) and "not the data set" in own.err
    assert run("datasets ./btheb").err == ""


def test_datasets_lists_the_sets_and_their_columns(run):
    assert_same(run("datasets --format json").table, isnipy.datasets.available())
    columns = run("datasets sos --format json").table.set_index("column")
    assert columns.loc["gender", "values"] == "male, female"
    assert columns.loc["sexact", "missing"] == 2308


def test_csv_keeps_every_digit(run):
    run('glm "ozone ~ wind" air.csv -o table.csv')
    fit = isnipy.isniglm("ozone ~ wind", data=load("airquality"))
    exact = dict.fromkeys(fit.tidy().columns[1:], float)
    assert_same(pd.read_csv("table.csv", converters=exact), fit.tidy())


@pytest.mark.parametrize("columns", ["bdi", "bdi2,bdi3,bdi5,bdi8", "bdi2=2,bdi3=3,bdi5=5,bdi8=8"])
@pytest.mark.parametrize("outcome", ["I(bdi - bdi_pre)", "I(bdi_pre - bdi)"])
def test_a_wide_file(columns, outcome, tmp_path, capsys):
    data = load("btheb")
    wide = data.pivot(index=["id", "bdi_pre"], columns="month", values="bdi").add_prefix("bdi")
    wide.to_csv(tmp_path / "wide.csv")
    model = f"{outcome} ~ bdi_pre"
    words = ["mgm", model, str(tmp_path / "wide.csv"), "--id", "id", "--wide", columns]
    assert main([*words, "--format", "csv"]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(found.isni, isnipy.isnimgm(model, data, id="id").isni)


def test_a_subject_whom_the_subset_leaves_no_row_to_complete(run):
    line = 'mgm "bdi ~ treatment" btheb --id id --time month --complete-visits'
    assert "3 subjects (id 91, 97, 100)" in run(f'{line} --subset "!is.na(bdi)"').err
    assert "no row" not in run(f'{line} --subset "id > 9"').err


def test_refmi_reads_its_events_from_a_file_that_it_never_replaces(run):
    data = load("btheb")
    data["id"] = data.id.astype(str).replace("2", "002")
    events = data[data.bdi.isna()].groupby("id").month.min().reset_index().assign(strategy="CR")
    data.to_csv("trial.csv", index=False)
    events.to_csv("events.csv", index=False)
    columns = {"id": "id", "time": "month", "arm": "treatment", "reference": "TAU"}
    result = isnipy.refmi("bdi ~ treatment*month", data, **columns, events=events)
    line = 'refmi "bdi ~ treatment*month" trial.csv --id id --time month --events events.csv'
    assert "needs --arm and --reference" in run(line).err
    line += " --as-text id --arm treatment --reference TAU"
    found = run(f"{line} --tipping-point --visit 5 --format json").table
    assert found.delta.tolist() == pytest.approx(result.tipping_point(visit=5).delta.tolist())
    assert run(f"{line} --output events.csv").status == 1
    assert len(pd.read_csv("events.csv")) == len(events)


def test_a_meta_analysis_by_unpublished_studies(run):
    command = 'ssa "yi ~ 1" hackshaw --se sei --a -1 --b 0.3 --mc-size 2 --rng 1'
    lines = run(f"{command} --by-unpublished --counts 0,19").out.splitlines()
    assert lines[-1].split()[:3] == ["19", "(Intercept)", "0.09893"]
    assert "significance lost,11" in run(f"{command} --tipping-point --format csv").out
    assert "no effect without --by-unpublished" in run(f"{command} --counts 5").err
