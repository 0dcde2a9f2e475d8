"""SAS, SPSS, Stata, R and Parquet files."""

import decimal
import gzip
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal

from isnipy import InputError, isniglm, read_data
from tests.io.expect import note
from tests.resources import ROOT, outside_file

FILES = ROOT / "tests" / "io" / "files"
PLAIN = pd.DataFrame(
    {"ID": ["007", "7", "8"], "DRUG": ["None", "NA", "Low"], "Y": [0, np.nan, 2.5]}
)
WRITERS = {
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "por": pyreadstat.write_por,
    "xpt": pyreadstat.write_xport,
    "v5.xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "dta": pyreadstat.write_dta,
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "parquet": lambda frame, path: frame.set_axis([5, 3, 9]).to_parquet(path),
    "rds": lambda frame, path: rdata.write_rds(path, frame.astype({"ID": "O", "DRUG": "O"})),
    "rda": lambda frame, path: rdata.write_rda(path, {"d": frame.astype({"ID": "O", "DRUG": "O"})}),
}


def levels(column):
    return list(column.cat.categories)


def cells(column):
    return [None if pd.isna(value) else value for value in column]


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_gives_the_same_frame(tmp_path, suffix):
    path = tmp_path / f"données 试验.{suffix}"
    WRITERS[suffix](PLAIN, str(path))
    assert_frame_equal(read_data(path), PLAIN)
    assert read_data(path).attrs == {"isnipy.match_case": False}
    assert list(read_data(path, na_values={"y": 2.5, "drug": "NA"}).count()) == [3, 2, 1]


@pytest.mark.parametrize("suffix", [name for name in WRITERS if name != "por"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    WRITERS[suffix](PLAIN, str(path))
    path.write_bytes(path.read_bytes()[: -130 if suffix == "dta" else -30])
    with pytest.raises(InputError, match="cut short"):
        read_data(path)


@pytest.fixture
def spss(tmp_path):
    def save_and_read(values, labelled, declared=(), **options):
        pyreadstat.write_sav(
            pd.DataFrame({"id": range(len(values)), "y": values}),
            str(tmp_path / "data.sav"),
            variable_value_labels={"y": labelled},
            missing_ranges={"y": list(declared)} if declared else None,
        )
        return read_data(tmp_path / "data.sav", **options).y

    return save_and_read


def test_labels_become_categories_in_coded_order(spss):
    labelled = {10: "Active", 2: "Placebo", 5: "None", 97: "Refused"}
    y = spss([10, 2, 97, 2, -1], labelled, [{"lo": 90, "hi": 99}, -1])
    assert levels(y) == ["Placebo", "None", "Active"]
    assert cells(y) == ["Active", "Placebo", None, "Placebo", None]
    assert not y.cat.ordered
    assert cells(spss([10, 2, 97], labelled, [97], labels=False)) == [10, 2, None]


def test_labels_and_missing_codes_of_text(spss):
    y = spss(["Y", "N", "X", ""], {"Y": "Agrees", "N": "Declines", "X": "Lost"}, ["X"])
    assert (levels(y), cells(y)) == (["Declines", "Agrees"], ["Agrees", "Declines", None, None])


def test_an_undeclared_non_answer(spss):
    values, labelled = [1, 2, 9], {1: "no", 2: "yes", 9: "Refused"}
    with note("missing-code", "9 = 'Refused'"):
        assert levels(spss(values, labelled)) == ["no", "yes", "Refused"]
    for code in (9, "Refused"):
        y = spss(values, labelled, na_values=code)
        assert (levels(y), cells(y)) == (["no", "yes"], ["no", "yes", None])


def test_partial_and_repeated_labels_lose_no_value(spss):
    with note("value-labels", "1 = 'never', 5 = 'always'"):
        assert list(spss([1, 2, 3, 4, 5], {1: "never", 5: "always"})) == [1, 2, 3, 4, 5]
    with note("value-labels", "no label for 3"):
        assert list(spss([1, 2, 3], {1: "A", 2: "B"})) == ["A", "B", "3"]
    assert levels(spss([1, 2], {1: "Other", 2: "Other"})) == ["Other (1)", "Other (2)"]


def test_stata_special_missing_values(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"id": [1, 2, 3], "y": [2, "a", 1]}),
        str(tmp_path / "data.dta"),
        variable_value_labels={"y": {1: "yes", 2: "no", "a": "refused"}},
        missing_user_values={"y": ["a"]},
    )
    y = read_data(tmp_path / "data.dta").y
    assert (levels(y), cells(y)) == (["yes", "no"], ["no", None, "yes"])


def test_a_code_stored_in_single_precision(tmp_path):
    frame = pd.DataFrame({"y": np.array([20, 30, 999.9], dtype=np.float32)})
    frame.to_stata(tmp_path / "data.dta", write_index=False)
    with note("missing-code", r"999.9 in 1 row"):
        read_data(tmp_path / "data.dta")
    assert cells(read_data(tmp_path / "data.dta", na_values=999.9).y) == [20, 30, None]


def transport(path, frame, name):
    pyreadstat.write_xport(frame, str(path), table_name=name, file_format_version=5)
    return path.read_bytes()


def test_a_transport_file_with_two_data_sets(tmp_path, read):
    first = transport(tmp_path / "a.xpt", PLAIN, "ADSL")
    both = first + transport(tmp_path / "b.xpt", PLAIN[["Y"]].dropna(), "ADQS")[240:]
    with pytest.raises(InputError, match="data set: 'ADSL', 'ADQS'"):
        read(both, "both.xpt")
    assert_frame_equal(read(both, "both.xpt", table="adsl"), PLAIN)
    assert list(read(both, "both.xpt", table="ADQS").Y) == [0, 2.5]


@pytest.fixture
def catalog(tmp_path):
    path = tmp_path / "formats.sas7bcat"
    path.write_bytes(gzip.decompress((FILES / "arm.sas7bcat.gz").read_bytes()))
    return path


@pytest.fixture
def formatted(tmp_path):
    """Read numbers back from under a display format."""

    def save_and_read(suffix, form, values, **options):
        path, frame = tmp_path / f"data.{suffix}", pd.DataFrame({"Y": values})
        frame["ID"] = frame.index
        write = getattr(pyreadstat, "write_xport" if suffix == "xpt" else f"write_{suffix}")
        write(frame, str(path), variable_format={"Y": form})
        return read_data(path, **options).Y

    return save_and_read


@pytest.mark.parametrize("form", ["ARMF", "ARMF8.", "armf8.2"])
def test_value_labels_from_a_sas_catalog(formatted, catalog, form):
    arm = formatted("xpt", form, [2, 1], catalog=catalog)
    assert (levels(arm), cells(arm)) == (["Placebo", "Active"], ["Active", "Placebo"])


def test_a_catalog_that_does_not_fit_is_named(formatted, catalog):
    with note("value-labels", r"Y \(SEXF\).* ARMF"):
        assert cells(formatted("xpt", "SEXF.", [2, 1], catalog=catalog)) == [2, 1]
    with note("value-labels", "any column"):
        formatted("xpt", "BEST12.", [2, 1], catalog=catalog)
    with pytest.raises(InputError, match=r"catalog=.* trial.rds"):
        formatted("xpt", "ARMF.", [2, 1], catalog=FILES / "trial.rds")


@pytest.mark.parametrize(
    ("suffix", "form", "hour"),
    [
        *(("xpt", form, 3600) for form in ("TIME8.", "HHMM5.", "MMSS8.", "E8601TM8.")),
        *(("sav", form, 3600) for form in ("TIME8", "DTIME11")),
        ("dta", "%tcHH:MM:SS", 3_600_000),
    ],
)
def test_durations_keep_their_days_and_sign(formatted, suffix, form, hour):
    stays = formatted(suffix, form, np.array([1, 25, -49.5, np.nan]) * hour)
    assert cells(stays / pd.Timedelta(hours=1)) == [1, 25, -49.5, None]


@pytest.mark.parametrize(
    ("suffix", "forms", "origin", "unit"),
    [
        ("xpt", "DATE9. YYMMDD10. E8601DA. MONYY7. WORDDATE18. YYQ6.", "1960-01-01", "D"),
        ("xpt", "DTDATE9. DTMONYY7. DATETIME20. E8601DN10. E8601DZ. TOD8.", "1960-01-01", "s"),
        ("sav", "DATE11 ADATE10 DATETIME20 MOYR8 QYR8", "1582-10-14", "s"),
        ("dta", "%td %tdDD/NN/CCYY %-td %dM_d,_CY", "1960-01-01", "D"),
        ("dta", "%tc %tcCCYY-NN-DD_HH:MM %tcHH:MM", "1960-01-01", "ms"),
    ],
)
def test_dates_under_any_of_their_formats(formatted, suffix, forms, origin, unit):
    days = np.array(["2024-01-31", "1955-06-30", "NaT"], "datetime64[D]")
    counts = (days - np.datetime64(origin)) / np.timedelta64(1, unit)
    for form in forms.split():
        assert_array_equal(formatted(suffix, form, counts), days, err_msg=form)


def test_numbers_that_cannot_be_what_their_format_says(formatted):
    with note("column-type", "Y .* 2022316200"):
        assert cells(formatted("xpt", "DATE9.", [2022316200, 1])) == [2022316200, 1]
    with note("time-zone", "leap seconds"):
        assert formatted("dta", "%tC", [0.0])[0] == pd.Timestamp("1960-01-01")


def test_names_that_a_transport_file_cut_to_one(tmp_path, read):
    content = transport(tmp_path / "a.xpt", pd.DataFrame({"YA": [1], "YB": [2], "YC": [3]}), "D")
    twice = content.replace(b"YB  ", b"YA  ")
    with note("column-renamed", "'YA.1', 'YA.2'"):
        assert dict(read(twice, "a.xpt").iloc[0]) == {"YA.1": 1, "YA.2": 2, "YC": 3}
    with pytest.raises(InputError, match="named 'YA'"):
        read(twice.replace(b"YC  ", b"YA  "), "a.xpt")


def test_a_transport_file_in_a_code_page(tmp_path, read):
    content = transport(tmp_path / "a.xpt", PLAIN, "ADSL").replace(b"Low", b"L\xf6w")
    with pytest.raises(InputError, match='encoding="cp1252"'):
        read(content, "data.xpt")
    for encoding in ("cp1252", "latin1"):
        assert read(content, "data.xpt", encoding=encoding).DRUG[2] == "Löw"


@pytest.mark.parametrize(("name", "table"), [("trial.rds", None), ("workspace.RData", "trial")])
def test_what_r_itself_saves(name, table):
    frame = read_data(FILES / name, table=table)
    assert {name: cells(column) for name, column in frame.items()} == {
        "id": [3, 2, 1],
        "arm": ["Placebo", None, "Active"],
        "grade": ["low", "high", "None"],
        "region": ["NA", None, "Zürich"],
        "seen": [True, None, False],
        "count": [1, None, 3],
        "day": [pd.Timestamp("2024-01-31"), None, pd.Timestamp("1969-12-31")],
        "moment": [pd.Timestamp("2024-01-31 10:30"), None, pd.Timestamp("2024-02-01")],
        "scaled": [-1, 0, 1],
        "answer": ["no", None, "yes"],
    }
    assert (levels(frame.arm), frame.arm.cat.ordered) == (["Placebo", "Active"], False)
    assert (levels(frame.grade), frame.grade.cat.ordered) == (["None", "low", "high"], True)
    assert levels(frame.answer) == ["yes", "no"]


def test_r_files_with_other_objects():
    with pytest.raises(InputError, match="data frame: 'trial', 'other'"):
        read_data(FILES / "workspace.RData")
    with note("file-content-left-out", "nested"):
        assert list(read_data(FILES / "workspace.RData", table="other")) == ["x"]
    with pytest.raises(InputError, match="no data frame"):
        read_data(FILES / "model.rds")


def test_parquet_types(tmp_path):
    codes = pa.array([0, None, 1], pa.uint8())
    columns = {
        "id": [2**60, 2**60 + 1, None],
        "arm": pa.DictionaryArray.from_arrays(codes, ["Placebo", "Active"]),
        "dose": [decimal.Decimal("1.5"), None, decimal.Decimal(2)],
        "count": [1, None, 3],
        "seen": [True, None, False],
        "nothing": [None, None, None],
    }
    pq.write_table(pa.table(columns), tmp_path / "data.parquet")
    frame = read_data(tmp_path / "data.parquet")
    assert cells(frame.id) == [2**60, 2**60 + 1, None]
    assert (levels(frame.arm), frame.arm.count()) == (["Placebo", "Active"], 2)
    assert_array_equal(frame[["dose", "count"]], [[1.5, 1], [np.nan, np.nan], [2, 3]])
    assert cells(frame.seen) == [True, None, False]


@pytest.mark.parametrize("suffix", ["dta", "sas7bdat", "sav"])
def test_iris_as_each_program_saves_it(suffix):
    iris = read_data(outside_file(f"formats/iris.{suffix}"))
    assert list(iris.iloc[:, :4].sum()) == pytest.approx([876.5, 458.6, 563.7, 179.9])
    assert list(iris.iloc[:, 4].value_counts()) == [50, 50, 50]


@pytest.mark.parametrize("suffix", ["dta", "sas7bdat"])
def test_special_missing_values_as_sas_and_stata_save_them(suffix):
    frame = read_data(outside_file(f"formats/missing_test.{suffix}"))
    assert_array_equal(frame.iloc[0], [np.nan] * 8 + [1])


def test_user_missing_codes_as_spss_saves_them():
    with note("file-layout", "1 row"):
        sample = read_data(outside_file("formats/sample_missing.sav"))
    assert list(sample.mynum.isna()) == [False] * 5 + [True] * 2
    assert levels(sample.myord) == ["low", "medium", "high"]
    electric = read_data(outside_file("formats/electric.sav"))
    assert (levels(electric.DAYOFWK)[-1], electric.DAYOFWK.isna().sum()) == ("SATURDAY", 130)


@pytest.mark.parametrize("name", ["coc", "qolef", "skquit"])
def test_r_data_sets_equal_their_csv_copies(name):
    frame, copy = (read_data(outside_file(f"{name}.{suffix}")) for suffix in ("rda", "csv"))
    assert_frame_equal(frame, copy, check_dtype=False, check_categorical=False)


def test_parquet_keeps_categories_of_numbers(tmp_path):
    pd.DataFrame({"month": pd.Categorical([6, 5, None, 6])}).to_parquet(tmp_path / "a.parquet")
    month = read_data(tmp_path / "a.parquet").month
    assert (list(month.cat.categories), list(month.cat.codes)) == ([5, 6], [1, 0, -1, 1])


def test_parquet_keeps_the_ids_in_an_index(tmp_path):
    path, frame = tmp_path / "a.parquet", pd.DataFrame({"y": [1.5, 2.5]})
    for index, name in [
        (pd.RangeIndex(101, 105, 2, name="id"), "id"),
        (pd.Index([7, 3], name="id"), "id"),
        (pd.Index(["P1", "P2"]), "column1"),
    ]:
        frame.set_axis(index).to_parquet(path)
        assert read_data(path).to_dict("list") == {name: list(index), "y": [1.5, 2.5]}


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY", "PLAIN"])
def test_parquet_text_in_any_encoding(tmp_path, monkeypatch, encoding):
    path, arms = tmp_path / "a.parquet", ["Active" * 20, None, "Active" * 21] * 100
    table = pa.table({"arm": arms, "id": range(300)})
    pq.write_table(table, path, use_dictionary=False, column_encoding={"arm": encoding})
    assert cells(read_data(path).arm) == arms
    monkeypatch.setattr("isnipy.io.size.FILE_BYTES", 20_000)
    with pytest.raises(InputError, match="Too many bytes"):
        read_data(path)


def test_parquet_as_spark_and_databases_write_it(tmp_path):
    ids, never = [10**20 + 1, 10**20 + 2], np.array(["9999-12-31"] * 2, "datetime64[us]")
    table = pa.table({"id": list(map(decimal.Decimal, ids)), "arm": [b"a", b"b"], "end": never})
    pq.write_table(table, tmp_path / "a.parquet", use_deprecated_int96_timestamps=True)
    frame = read_data(tmp_path / "a.parquet")
    assert (list(frame.id), list(frame.arm)) == (list(map(str, ids)), ["a", "b"])
    assert_array_equal(frame.end, never)


def test_a_polars_categorical_has_no_order_of_its_own(tmp_path):
    arms = ["placebo", "low", "high", "low"] * 5
    text = pl.DataFrame({"arm": arms, "y": [None, *np.sin(np.arange(19))]})
    data = text.with_columns(pl.col("arm").cast(pl.Categorical))
    data.write_parquet(tmp_path / "a.parquet")
    expected = isniglm("y ~ arm", data=text).tidy()
    table = data.to_arrow()  # an older pyarrow converts only signed codes
    signed = table.field("arm").with_type(pa.dictionary(pa.int32(), pa.large_string()))
    for form in (data, table.cast(table.schema.set(0, signed)), read_data(tmp_path / "a.parquet")):
        assert_frame_equal(isniglm("y ~ arm", data=form).tidy(), expected)
    listed = text.with_columns(pl.col("arm").cast(pl.Enum(["placebo", "low", "high"])))
    listed.write_parquet(tmp_path / "a.parquet")
    assert levels(read_data(tmp_path / "a.parquet").arm) == ["placebo", "low", "high"]


@pytest.mark.parametrize(
    ("suffix", "form", "usual"),
    [
        ("xpt", "DATE9.", 23_406),
        ("xpt", "DATETIME20.", 2_022_316_200),
        ("xpt", "TIME8.", 3_600),
        ("xpt", "TOD8.", 3_600),
        ("sav", "DATE11", 13_926_038_400),
        ("sav", "TIME8", 3_600),
        ("dta", "%td", 23_406),
        ("dta", "%tc", 2_022_316_200_000),
    ],
)
def test_codes_apply_before_dates_and_times_are_converted(formatted, suffix, form, usual):
    expected = formatted(suffix, form, [usual, np.nan, usual + 1])
    assert expected.dtype.kind in "mM"
    for code in (9999, -99, 999_999_999):
        found = formatted(suffix, form, [usual, code, usual + 1], na_values={"y": code})
        assert_series_equal(found, expected)
    with note("missing-code", r'"Y": \[9999\]'):
        assert formatted(suffix, form, [usual, 9999, usual + 1]).count() == 3


def test_a_code_among_dates_may_be_given_by_its_label_or_as_a_date(tmp_path):
    frame, path = pd.DataFrame({"id": [1, 2, 3], "day": [23_406, 1, 2_936_549]}), tmp_path / "a.dta"
    labels = {"day": {1: "Unknown"}}
    pyreadstat.write_dta(
        frame, str(path), variable_format={"day": "%td"}, variable_value_labels=labels
    )
    found = read_data(path, na_values=["Unknown", "9999-12-31"])
    assert cells(found.day) == [pd.Timestamp("2024-01-31"), None, None]


def test_a_code_among_the_dates_of_an_r_file():
    found = read_data(FILES / "trial.rds", na_values={"day": -1})
    assert cells(found.day) == [pd.Timestamp("2024-01-31"), None, None]


def test_a_duration_beyond_any_clock(formatted):
    with note("column-type", r"1e\+20"):
        assert cells(formatted("sav", "TIME8", [60, 1e20])) == [60, 1e20]


def test_periods_and_intervals_in_a_process_that_has_written_no_parquet(tmp_path):
    months = pd.period_range("2024-01", periods=2, freq="M")
    frame = pd.DataFrame({"month": months, "band": pd.interval_range(0, 2)})
    frame.set_axis(months.asfreq("Q").rename("quarter")).to_parquet(path := tmp_path / "a.parquet")
    code = "import isnipy, sys; print(*isnipy.read_data(sys.argv[1]).iloc[0])"
    printed = subprocess.check_output([sys.executable, "-c", code, path], text=True)
    assert printed.strip() == "2024-01 (0, 1] 2024Q1"


def test_parquet_types_that_only_the_metadata_name(tmp_path):
    months = pd.DataFrame({"id": [1, 2], "month": pd.PeriodIndex(["2024-01", None], freq="M")})
    table = pa.table({"id": [1, 2], "month": [648, None]})
    metadata = pa.Schema.from_pandas(months).metadata
    pq.write_table(table.replace_schema_metadata(metadata), path := tmp_path / "a.parquet")
    assert_frame_equal(read_data(path), months)
    field = table.field("month").with_metadata({"ARROW:extension:name": "clock.month"})
    pq.write_table(table.cast(table.schema.set(1, field)), path)
    with note("column-type", "clock.month"):
        read_data(path)
