"""Real data sets with missing values, with the factor levels that R gives them."""

import hashlib
import logging
import os
import threading
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from isnipy.errors import InputError, IsnipyError, public, suggestion
from isnipy.io.shipped import shipped_file

__all__ = ["available", "load"]

_MIRROR = (
    "https://raw.githubusercontent.com/cran/isni/a4489f2f5b6930085a617e8fc073652dfb86324c/data/"
)
_SECONDS_TO_WAIT = 20


@dataclass(frozen=True)
class _DataSet:
    description: str
    levels: dict[str, list[str]] = field(default_factory=dict)
    sha256: str | None = None  # of the file to download; None for the sets that ship


_SOS_LEVELS = {"gender": ["male", "female"], "faculty": ["other", "mdv"]}
_CATALOGUE = {
    "adqs": _DataSet("An artificial three-arm trial: questionnaire scores, as an ADaM BDS file"),
    "adsl": _DataSet("The subjects of that trial, as an ADaM ADSL file"),
    "airquality": _DataSet("Daily ozone in New York, 1973, with gaps"),
    "bladder": _DataSet(
        "Bladder cancer trial: recurrences within 36 months",
        {"treatment": ["placebo", "pyridoxine", "thiotepa"]},
    ),
    "btheb": _DataSet(
        "Beat the Blues trial: depression scores at four visits",
        {"treatment": ["TAU", "BtheB"], "drug": ["No", "Yes"], "length": ["<6m", ">6m"]},
    ),
    "coc": _DataSet(
        "Cocaine treatment trial: weekly spending",
        sha256="59635e99fde16c8a05462a899b553e2b3a6970d9fdce50d43b83620b62f149c6",
    ),
    "fev": _DataSet(
        "An artificial lung-function trial at four visits",
        {"ARMCD": ["PBO", "TRT"], "SEX": ["Male", "Female"]},
    ),
    "hackshaw": _DataSet("37 studies of passive smoking and lung cancer"),
    "help6m": _DataSet("HELP trial: drinking and depression at month 6"),
    "milk": _DataSet(
        "Milk protein of 79 cows over 19 weeks", {"diet": ["barley", "barley+lupins", "lupins"]}
    ),
    "mroz": _DataSet("Wages of married women, missing for those not in work"),
    "nhanes": _DataSet(
        "US health survey, 2009-2010: cholesterol, with weights, clusters and strata"
    ),
    "pbc": _DataSet(
        "Mayo Clinic trial in primary biliary cirrhosis: days to death or transplant",
        {"trt": ["placebo", "penicillamine"]},
    ),
    "qolef": _DataSet(
        "SWOG prostate cancer trial: emotional functioning at four visits",
        {"g": ["O", "D", "I"]},
        "11c847c56b02ca3c0ed671857597c70b3662d6dd53918dd6e0aee31b1c809d9a",
    ),
    "schools": _DataSet("Language scores of Dutch pupils in 216 schools"),
    "skquit": _DataSet(
        "Smoking cessation trial: abstinence at four visits",
        sha256="52574c284775dee7cffe3527509ce3e4681b5d7e42402dc752502e4a0f53db7e",
    ),
    "sos": _DataSet(
        "Edinburgh student survey of sexual behaviour, one row per student", _SOS_LEVELS
    ),
    "sos_grouped": _DataSet("The same survey as counts", _SOS_LEVELS),
    "toenail": _DataSet("Toenail infection trial: a binary outcome at seven visits"),
    "udca": _DataSet(
        "Trial of ursodeoxycholic acid: days to treatment failure, with withdrawals",
        {"trt": ["placebo", "UDCA"]},
    ),
}


@public
def available() -> pd.DataFrame:
    """List the data sets.

    Returns
    -------
    DataFrame
        The columns ``name``, ``shipped`` (False where `load` downloads it) and ``description``.

    Examples
    --------
    >>> from isnipy import datasets
    >>> table = datasets.available()
    >>> list(table.name[~table.shipped])
    ['coc', 'qolef', 'skquit']
    """
    rows = [(name, entry.sha256 is None, entry.description) for name, entry in _CATALOGUE.items()]
    return pd.DataFrame(rows, columns=["name", "shipped", "description"])


@public
def load(name: str) -> pd.DataFrame:
    """Load a data set.

    ``qolef``, ``skquit`` and ``coc`` belong to the R package isni and do not ship with isnipy.
    They are read from the folder named by the environment variable ``ISNIPY_DATA`` (as
    ``NAME.rda`` or ``NAME.csv``), else from the user's cache, else downloaded and checked
    against their checksums.

    Parameters
    ----------
    name : str
        One of the names that `available` lists.

    Returns
    -------
    DataFrame
        A new frame. Factors are Categoricals, with their levels in R's order.

    Examples
    --------
    >>> from isnipy import datasets
    >>> sos = datasets.load("sos")
    >>> len(sos), list(sos.gender.cat.categories)
    (6136, ['male', 'female'])
    """
    if not isinstance(name, str) or name not in _CATALOGUE:
        raise InputError(f"There is no data set {name!r}.", suggestion(name, _CATALOGUE))
    entry = _CATALOGUE[name]
    if name == "sos":
        return _expand_sos(load("sos_grouped"))
    frame = _read(shipped_file(name) if entry.sha256 is None else _fetch(name, entry.sha256))
    for column, levels in entry.levels.items():
        frame[column] = pd.Categorical(frame[column].astype(object), levels)
    return frame


def _expand_sos(grouped: pd.DataFrame) -> pd.DataFrame:
    """One row for each student, from the published counts."""
    answered = grouped.SAcount.notna()
    yes = grouped.SAcount.fillna(0)
    parts = [
        grouped.assign(sexact="yes", count=yes),
        grouped.assign(sexact="no", count=(grouped.total - yes).where(answered, 0)),
        grouped.assign(sexact=None, count=grouped.total.mask(answered, 0)),
    ]
    cells = pd.concat(parts).sort_values(["gender", "faculty"], kind="stable")
    rows = cells.iloc[np.repeat(np.arange(len(cells)), cells["count"].astype(int))]
    rows = rows.assign(sexact=pd.Categorical(rows.sexact, ["no", "yes"]))
    return rows[["sexact", "gender", "faculty"]].reset_index(drop=True)


def _fetch(name: str, sha256: str) -> Path:
    """The file of a data set that does not ship: in ISNIPY_DATA, in the cache, or downloaded."""
    if folder := os.environ.get("ISNIPY_DATA"):
        if (path := Path(folder, f"{name}.rda")).is_file():
            if hashlib.sha256(path.read_bytes()).hexdigest() != sha256:
                raise InputError(
                    f"{path} is not the published file: its checksum differs.",
                    f"Replace it with {_MIRROR}{name}.rda.",
                )
            return path
        if (path := Path(folder, f"{name}.csv")).is_file():
            return path
    import pooch

    this_thread = threading.get_ident()

    def from_other_threads(record: logging.LogRecord) -> bool:
        """Silence pooch's log for this download only."""
        return record.thread != this_thread

    pooch.get_logger().addFilter(from_other_threads)
    url = f"{_MIRROR}{name}.rda"
    try:
        downloader = pooch.HTTPDownloader(timeout=_SECONDS_TO_WAIT)
        cache = pooch.os_cache("isnipy")
        return Path(pooch.retrieve(url, f"sha256:{sha256}", f"{name}.rda", cache, None, downloader))
    except (OSError, ValueError) as error:
        # pooch raises a plain ValueError for a wrong checksum.
        wrong_bytes = isinstance(error, ValueError) and "hash" in str(error)
        reason = "the file failed its checksum" if wrong_bytes else type(error).__name__
        raise IsnipyError(
            f"'{name}' does not ship with isnipy and could not be downloaded ({reason}).",
            f"Save {url} in a folder, and set the environment variable ISNIPY_DATA to that folder.",
        ) from None
    finally:
        pooch.get_logger().removeFilter(from_other_threads)


def _read(path: Path) -> pd.DataFrame:
    if path.suffix == ".csv":
        return pd.read_csv(path)
    from isnipy.io.read import read_data

    return read_data(path)
