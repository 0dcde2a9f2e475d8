"""The flags that the command advises can be pasted, and settle what it warned of."""

import re
import shlex

import pandas as pd
import pyreadstat
import pytest

from isnipy.cli.main import main

SCORES = "id,{}\n" + "".join(f"{i},{i % 7}\n" for i in range(12)) + "12,{}\n"


def write_text(content):
    return lambda path: path.write_bytes(content.encode("cp1252"))


def write_spss(labels):
    frame = pd.DataFrame({"y": [1, 2, 3]})
    return lambda path: pyreadstat.write_sav(frame, str(path), variable_value_labels={"y": labels})


def write_sheets(path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        for name in ("Week 4", "Week 8"):
            pd.DataFrame({"x": [1, 2], "y": [3, 4]}).to_excel(book, sheet_name=name, index=False)


@pytest.mark.parametrize(
    ("write", "flag"),
    [
        (write_text(SCORES.format("y", 99)), "--na-values y=99"),
        (write_text(SCORES.format("total score", -99)), '--na-values "total score=-99"'),
        (write_text(SCORES.format("y", "-")), "--na-values y=-"),
        (write_text(SCORES.format("y", "<5")), "--as-text y"),
        (write_text("id,y\n1,EU\n2,NA\n3,APAC\n"), "--na-values y=NA"),
        (write_text("id,y\n1,yes\n2,-99\n3,no\n4,no\n"), "--na-values y=-99"),
        (write_text("y\n1\n\n3\n"), '--na-values ""'),
        (write_text("id;y\n1;1,234\n2;12\n"), "--decimal ,"),
        (write_text("0,4,8\n1,2,3\n4,5,6\n"), "--header 1"),
        (write_text("id,arm\n1,Placébo\n"), "--encoding cp1252"),
        (write_spss({1: "no", 2: "yes", 3: "Refused"}), "--na-values y=3"),
        (write_spss({1: "no", 2: "yes"}), "--no-labels"),
        (write_sheets, '--table "Week 4"'),
    ],
)
def test_an_advised_flag_settles_the_matter(tmp_path, capsys, write, flag):
    write(path := tmp_path / "export")
    main(["datasets", str(path)])
    said = capsys.readouterr().err
    assert flag in said
    assert not re.search(r"(na_values|as_text|labels|header|decimal|encoding|table|sep)=", said)
    assert main(["datasets", str(path), *shlex.split(flag)]) == 0
    assert capsys.readouterr().err == ""


def test_a_note_keeps_its_code_behind_the_files_name(tmp_path, capsys):
    (path := tmp_path / "trial.csv").write_text(SCORES.format("y", 99))
    main(["datasets", str(path)])
    assert re.fullmatch(
        r"isnipy: warning: trial.csv: .*\[missing-code\]\n", capsys.readouterr().err
    )
    main(["datasets", str(path), "--silence", "missing-code"])
    assert capsys.readouterr().err == ""
