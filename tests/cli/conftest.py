import json
import shlex
from dataclasses import dataclass

import pandas as pd
import pytest

from isnipy import datasets
from isnipy.cli.main import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.DataFrame(json.loads(self.out, parse_constant=pytest.fail))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in a folder that holds only air.csv."""
    monkeypatch.chdir(tmp_path)
    datasets.load("airquality").to_csv("air.csv", index=False)

    def run(line):
        return Outcome(main(shlex.split(line)), *capsys.readouterr())

    return run
