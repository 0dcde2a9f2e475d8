"""A plan: its results, its report, its checks and its command."""

import hashlib
import shutil
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest

import isnipy
from isnipy import InputError, IsnipyWarning, run_plan
from isnipy.cli.main import main
from isnipy.datasets import load
from isnipy.plans import api
from tests.resources import ROOT
from tests.trials.cases import quietly

VERSION_1 = Path(__file__).with_name("version_1.toml")
TOP = 'version = 1\ndata = "udca"\narm = "trt"\nreference = "placebo"\n'
COX = '[[endpoint]]\nname = "Failure"\nformula = "Surv(time, status) ~ trt"\nend = "cutoff"\n'
MODEL = "CHG ~ BASE*AVISIT + TRT01P*AVISIT + REGION"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "files").mkdir()
    for name in ("adqs.csv", "adsl.csv"):
        shutil.copy(ROOT / "data" / name, folder / "files")
    shutil.copy(VERSION_1, folder / "plan.toml")
    return folder


@pytest.fixture(scope="module")
def results(folder):
    with pytest.warns(IsnipyWarning, match="^Depression score: "):
        return run_plan(folder / "plan.toml")


def write(tmp_path, text):
    (tmp_path / "plan.toml").write_text(text, encoding="utf-8")
    return tmp_path / "plan.toml"


def test_a_plan_of_version_1_gives_what_the_functions_give(results):
    assert isinstance(results, dict)
    assert (list(results), results.failures) == (["Depression score", "Response"], {})
    rows = {"parameter": "DEPTOT", "population": "ITTFL == 'Y'"}
    by_reason = {"ADVERSE EVENT": "JR", "LACK OF EFFICACY": "CIR"}
    first = {"strategies": {"JR": "JR", "By reason": by_reason}, "estimand": "hypothetical"}
    first |= {"visit": "Week 8", "null": 1.5, "gamma": False, "level": 0.9}
    second = {"responder": "CHG <= -0.5*BASE", "effect": "odds_ratio", "strategies": ["JR"]}
    second |= {"missing_covariates": "mean"}
    for result, subset, options in zip(
        results.values(), (None, "TRT01P != 'Low dose'"), (first, second), strict=True
    ):
        data = isnipy.from_adam(load("adqs"), load("adsl"), **rows, subset=subset)
        events = isnipy.find_events(
            data, "USUBJID", "AVISIT", "CHG", reason="DCTREAS", stopped="TRTEDY"
        )
        roles = {"id": "USUBJID", "time": "AVISIT", "arm": "TRT01P", "reference": "Placebo"}
        wanted = quietly(isnipy.trial, MODEL, data, **roles, events=events, **options)
        pd.testing.assert_frame_equal(result.tidy(), wanted.tidy())
    assert list(results.tidy()) == ["endpoint", *wanted.tidy()]
    assert len(results.tidy()) == sum(len(result.tidy()) for result in results.values())


def test_the_report(results, folder):
    file = docx.Document(isnipy.report(results, path=folder / "r.docx"))
    headings = [p.text for p in file.paragraphs if p.style.name in ("Title", "Heading 1")]
    assert headings == [
        *("Study 301: missing data", "All endpoints", "Depression score", "Response"),
        *("References", "Appendix"),
    ]
    tables = [[[cell.text for cell in row.cells] for row in table.rows] for table in file.tables]
    primary = results.tidy().query("analysis == 'primary'")
    np.testing.assert_allclose(
        [float(row[3]) for row in tables[0][1:]], primary.estimate, atol=0.006
    )
    (grid,) = (table for table in tables if table[0] == ["High dose", "-1.25", "0"])
    wanted = results["Depression score"].tipping_map(
        {"Placebo": [-1.25], "High dose": [4]}, term="High dose - Placebo"
    )
    assert float(grid[3][1].split()[0]) == pytest.approx(wanted.estimate[0], abs=0.005)
    text = "\n".join(p.text for p in file.paragraphs)
    assert hashlib.sha256((folder / "files" / "adsl.csv").read_bytes()).hexdigest() in text
    assert 'tipping_from = "JR"' in text


def test_the_command_repeats_itself_and_goes_on_after_a_failure(tmp_path, capsys):
    broken = '[[endpoint]]\nname = "<b>Broken"\nformula = "Surv(days, status) ~ trt"\n'
    plan, pages = write(tmp_path, TOP + broken + COX), []
    for _ in range(2):
        outputs = ["--report", str(tmp_path / "r.html"), "--output", str(tmp_path / "all.csv")]
        assert main(["run", str(plan), *outputs]) == 1
        pages.append((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert pages[0] == pages[1]
    assert "&lt;b&gt;Broken could not be analysed" in pages[0]
    assert "days" in capsys.readouterr().err
    found = pd.read_csv(tmp_path / "all.csv")
    options = {"arm": "trt", "reference": "placebo", "end": "cutoff"}
    wanted = isnipy.trial("Surv(time, status) ~ trt", load("udca"), **options).tidy()
    assert list(found.endpoint) == ["Failure"] * 2
    np.testing.assert_allclose(found.conf_low, wanted.conf_low)


def test_no_output_replaces_an_input(folder, capsys):
    words = ["run", str(folder / "plan.toml"), "--output", str(folder / "files" / "adsl.csv")]
    assert main(words) == 1
    assert "is an input" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TOP.replace("version = 1\n", "") + COX, "version = 1"),
        (TOP.replace("= 1", "= 2") + COX, "Upgrade"),
        (TOP, r"\[\[endpoint\]\]"),
        (TOP + COX + "title = 'late'", "'title' must move"),
        (TOP + COX + COX, "Several endpoints.*Failure"),
        (TOP + "refrence = 1\n" + COX, "Did you mean 'reference'"),
        (
            TOP + COX + COX.replace("Failure", "B") + "strategy = 'JR'",
            "'B'.*Did you mean 'strategies'",
        ),
        (TOP + COX + COX.replace("Failure", "B") + "strategies = ['JRR']", "'B'.*JRR"),
        (TOP + COX + "context = {}", "'context' is unknown"),
        (TOP + COX + "level = '95%'", "'level' must be a number"),
        (TOP + COX + "level = 95", "level"),
        (TOP + COX + "effect = 'hazard'", "hazard_ratio"),
        (TOP + COX + "method = 'bayes'", "'rng'"),
        (TOP + COX + "delta = { UDCA = ['a'] }", "numbers for UDCA"),
        (TOP + COX + "population = '__import__(\"os\").system(1)'", "Cannot read"),
        (TOP + COX + "subjects = 'adsl.xpt'", "no file 'adsl.xpt'"),
        (TOP + COX.replace("~ trt", "~ trt +"), "'Failure'"),
        (TOP + COX.replace('name = "Failure"\n', ""), "endpoint 1.*'name'"),
        (TOP + COX + "end = 1\n", "not valid TOML.*line 9"),
    ],
)
def test_every_key_is_checked_before_anything_is_fitted(text, message, tmp_path, monkeypatch):
    monkeypatch.setattr(api, "trial", lambda *_, **__: pytest.fail("something was fitted"))
    with pytest.raises(InputError, match=message):
        run_plan(write(tmp_path, text))


def test_the_overview_says_when_an_analysis_gave_no_result(tmp_path):
    """Nobody was observed after dropping out, so there are no retrieved dropouts."""
    top = 'version = 1\ndata = "btheb"\narm = "treatment"\nreference = "TAU"\n'
    own = 'name = "A"\nformula = "bdi ~ treatment + bdi_pre"\nsubset = "month == 8"\n'
    with pytest.warns(IsnipyWarning, match="retrieved"):
        found = run_plan(write(tmp_path, f'{top}[[endpoint]]\n{own}strategies = ["JR", "RD"]\n'))
    file = docx.Document(isnipy.report(found, path=tmp_path / "r.docx"))
    assert "no result" in file.tables[0].rows[1].cells[2].text
