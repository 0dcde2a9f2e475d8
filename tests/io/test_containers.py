"""Paths, options, archives and the size limit."""

import bz2
import gzip
import io
import lzma
import sys
import warnings
import zipfile
from contextlib import suppress
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata

from isnipy import InputError, IsnipyError, IsnipyWarning, read_data
from isnipy.io import size
from tests.io.workbooks import FILES

TEXT = b"x,y\n1,2\n3,4\n"


def zipped(*contents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"export/data{number}.csv", content)
    return buffer.getvalue()


PACKERS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress, "zip": zipped}


@pytest.mark.parametrize("suffix", PACKERS)
def test_packed_files(read, suffix):
    assert list(read(PACKERS[suffix](TEXT), f"DATA.CSV.{suffix}").y) == [2, 4]
    with pytest.raises(InputError, match=r"archive.*damaged"):
        read(PACKERS[suffix](TEXT)[:-10], f"data.csv.{suffix}")


def test_the_content_decides_the_format(read, tmp_path):
    pyreadstat.write_sav(pd.DataFrame({"y": [2.0]}), str(tmp_path / "data.sav"))
    assert list(read(gzip.compress((tmp_path / "data.sav").read_bytes()), "download").y) == [2]


def test_archives_that_do_not_hold_one_file(read):
    with pytest.raises(InputError, match=r"'export/data0.csv', 'export/data1.csv'"):
        read(zipped(TEXT, TEXT), "data.zip")
    with pytest.raises(InputError, match="archive within archives"):
        read(zipped(zipped(zipped(zipped(TEXT)))), "data.zip")


def test_paths_that_are_no_file(tmp_path):
    (tmp_path / "trial.csv").write_bytes(TEXT)
    with pytest.raises(InputError, match=r"no file .*trail.csv.*'trial.csv'"):
        read_data(tmp_path / "trail.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_data(tmp_path)
    with pytest.raises(InputError, match="not a DataFrame"):
        read_data(pd.DataFrame())
    with pytest.raises(InputError, match="an address, not a path"):
        read_data((tmp_path / "trial.csv").as_uri())


@pytest.mark.parametrize(
    "option",
    [
        {"sep": "::"},
        {"decimal": ";"},
        {"encoding": "klingon"},
        {"header": 0},
        {"labels": "no"},
        {"na_values": [object()]},
        {"table": 1},
        {"table": "Sheet1"},
        {"catalog": "formats.sas7bcat"},
        {"as_text": "z"},
    ],
)
def test_bad_options_are_named(read, option):
    with pytest.raises(InputError, match=f"{next(iter(option))}="):
        read(TEXT, **option)


def test_warnings_name_the_file_and_point_at_the_caller(tmp_path):
    (tmp_path / "trial.csv").write_bytes(b"Title\n" + TEXT)
    with pytest.warns(IsnipyWarning, match=r"^trial.csv: ") as caught:
        read_data(tmp_path / "trial.csv")
    assert caught[0].filename == __file__


def test_a_large_file_is_refused_unread(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(size.FILE_BYTES + 1)
    with pytest.raises(InputError, match=r"bytes.* 500,000,001, .* 500,000,000"):
        read_data(tmp_path / "large.csv")


def test_a_range_in_an_r_file_is_refused_unexpanded():
    with pytest.raises(InputError, match=r"cells.* 2,000,000,000"):
        read_data(FILES / "range.rds")


WRITERS = {
    "csv.gz": lambda frame, path: frame.to_csv(path, index=False),
    "csv.bz2": lambda frame, path: frame.to_csv(path, index=False),
    "csv.xz": lambda frame, path: frame.to_csv(path, index=False),
    "csv.zip": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, str(path), compress=True),
    "rds": lambda frame, path: rdata.write_rds(path, frame.astype({"text": "O"})),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_the_limits_hold_for_what_a_small_file_unpacks_to(tmp_path, monkeypatch, suffix):
    path = tmp_path / f"data.{suffix}"
    WRITERS[suffix](pd.DataFrame({"text": ["a" * 250] * 400, "y": np.ones(400)}), path)
    assert path.stat().st_size < 20_000
    assert read_data(path).shape == (400, 2)
    for limit, value, message in [
        ("FILE_BYTES", 80_000, "bytes in the unpacked file"),
        ("FILE_CELLS", 700, "cells in the file"),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(size, limit, value)
            with pytest.raises(InputError, match=f"Too many {message}"):
                read_data(path)


def test_too_many_columns(read):
    with pytest.raises(InputError, match=r"columns.* 20,001"):
        read("a," * size.FILE_COLUMNS + "a\n")


@pytest.mark.parametrize(
    ("name", "package"), [("coded.xls", "xlrd"), ("coded.xlsx", "python_calamine")]
)
def test_a_failed_import_is_not_blamed_on_the_file(monkeypatch, name, package):
    for module in (package, f"{package}.compdoc"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(IsnipyError, match=package) as caught:
        read_data(FILES / name)
    assert not isinstance(caught.value, InputError)


@pytest.mark.parametrize("stop", [MemoryError, pa.ArrowMemoryError, KeyboardInterrupt])
def test_a_lack_of_memory_or_an_interrupt_is_not_blamed_on_the_file(read, monkeypatch, stop):
    monkeypatch.setattr("pyarrow.csv.read_csv", mock.Mock(side_effect=stop))
    with pytest.raises(stop):
        read(TEXT)


def test_a_panic_in_calamine_becomes_an_error(monkeypatch):
    """Given the workbook with its styles, calamine panics at the date -1e20."""
    path = FILES / "coded.xlsx"
    monkeypatch.setattr("isnipy.io.xlsx.plain_archive", lambda *_: io.BytesIO(path.read_bytes()))
    with suppress(InputError), warnings.catch_warnings(action="ignore"):  # a later one may not
        read_data(path)
