"""A number such as 99 is no code for a missing value where a label beside it says what it is."""

import pandas as pd
import pyreadstat
import pytest

from isnipy import read_data
from tests.io.expect import note


def visits(number, text, label="End of Treatment", code=99):
    labels = ["Week 2", "Week 4", "Week 8", label] * 5
    return pd.DataFrame({"y": range(20), number: [2, 4, 8, code] * 5, text: labels})


@pytest.mark.parametrize("code", [99, 999, 98, -1])
@pytest.mark.parametrize(
    ("number", "text"),
    [
        ("AVISITN", "AVISIT"),
        ("VISITNUM", "VISIT"),
        ("TRT01PN", "TRT01P"),
        ("AGEGRP1N", "AGEGRP1"),
        ("ANALGRPN", "ANALGRPS"),
        ("paramn", "PARAM"),
        ("visit", "stage"),
        ("Visit no", "Visit name"),
    ],
)
def test_a_labelled_number_is_not_warned_of(read, number, text, code):
    assert read(visits(number, text, code=code).to_csv(index=False))[number].iloc[-1] == code


def test_in_other_formats_and_with_several_numbers_for_one_label(tmp_path):
    frame = visits("VISITNUM", "VISIT", "UNSCHEDULED")
    frame.loc[3, "VISITNUM"] = 98
    pyreadstat.write_xport(frame, str(tmp_path / "a.xpt"))
    frame.astype({"VISIT": "category"}).to_parquet(tmp_path / "a.parquet")
    for suffix in ("xpt", "parquet"):
        assert read_data(tmp_path / f"a.{suffix}").VISITNUM.max() == 99


@pytest.mark.parametrize("label", ["", "99", "Unknown", "NOT REPORTED", "Not done", "NE"])
def test_a_label_that_is_absent_or_means_missing(read, label):
    with note("missing-code", "RACEN holds 99 in 5 rows"):
        read(visits("RACEN", "RACE", label).to_csv(index=False))


def test_other_columns_are_still_warned_of(read):
    with note("missing-code", "AVAL holds 99"):
        read(visits("AVAL", "AVALC").to_csv(index=False))
    with note("missing-code", r'=\{"y": \[999\]\}'):
        read(visits("AVISITN", "AVISIT").replace({"y": {7: 999}}).to_csv(index=False))
    with note("missing-code", "visit holds 99"):
        read(visits("visit", "arm").assign(arm=["A", "B"] * 10).to_csv(index=False))
