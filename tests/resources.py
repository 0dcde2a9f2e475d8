"""Where the tests find stored figures, and data that may not be committed."""

import os
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "stored_r_output"
OUTSIDE = Path(os.environ.get("ISNIPY_DATA") or ROOT.parent / "shared" / "data")


def outside_file(name):
    """The path of a file that is not distributed; the test is skipped without it."""
    if not (OUTSIDE / name).exists():
        pytest.skip(f"{name} is not distributed with isnipy; set ISNIPY_DATA to its folder")
    return OUTSIDE / name


def read_csv(name):
    """A data set as a plain CSV read, shipped or not."""
    shipped = ROOT / "data" / f"{name}.csv"
    return pd.read_csv(shipped if shipped.exists() else outside_file(f"{name}.csv"))
