"""From a file to an ISNI table."""

import re
import shutil

import pytest
from pandas.testing import assert_frame_equal

from isnipy import isniglm, isnimgm, read_data
from tests.resources import ROOT, outside_file, read_csv


def test_an_untidy_export_gives_the_clean_cross_sectional_result(read):
    clean = read_csv("airquality")
    text = clean.rename(columns=str.upper).to_csv(sep=";", decimal=",", na_rep=".", index=False)
    untidy = read((text + ";;;;;\n" * 20).encode("utf-16"))
    tables = (isniglm("ozone ~ wind + temp", data=data).tidy() for data in (untidy, clean))
    assert_frame_equal(*tables)


def test_a_workbook_gives_the_clean_longitudinal_result(tmp_path):
    clean = read_csv("btheb")
    saved = clean.fillna(-99).rename(columns=lambda name: f"{name.title()} ")
    saved.to_excel(tmp_path / "trial.xlsx", index=False, startrow=2, startcol=1)
    tables = (
        isnimgm("bdi ~ treatment + month", data=data, id="id", time="month").tidy()
        for data in (read_data(tmp_path / "trial.xlsx", na_values=-99), clean)
    )
    assert_frame_equal(*tables)


def test_the_documented_way_from_a_trial_export(tmp_path, monkeypatch, capsys):
    shutil.copy(outside_file("formats/adqscibc.xpt"), tmp_path)
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "files.md").read_text(encoding="utf-8")
    pattern = r"```python\n(# needs adqscibc.xpt\n.*?)```\s*```text\n(.*?)```"
    code, printed = re.search(pattern, page, re.S).groups()
    names = {}
    exec(code, names)
    output = capsys.readouterr().out.splitlines()
    assert all(line in output for line in printed.splitlines() if line != "...")

    observed = names["visits"].groupby("AVISITN").AVAL.agg(["size", "count"])
    assert observed.to_dict("list") == {"size": [234] * 3, "count": [231, 151, 153]}
    # From R: nlme::gls with corSymm and method = "ML", on the observed rows.
    gls = [3.911085, 0.184708, 0.039532, 0.312059, 0.394684]
    gls += [-0.389098, -0.223411, 0.110814, -0.077918]
    assert list(names["result"].coef[:9]) == pytest.approx(gls, abs=1e-5)
