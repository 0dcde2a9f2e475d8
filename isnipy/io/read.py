"""`read_data`: from a file in any supported format to a data frame."""

import os
import threading
from collections.abc import Iterable, Mapping

import pandas as pd

from isnipy import notes
from isnipy.caller import Option
from isnipy.errors import InputError, IsnipyError, public
from isnipy.io.cells import type_columns
from isnipy.io.container import Content, open_content
from isnipy.io.delimited import read_delimited
from isnipy.io.layout import find_table
from isnipy.io.request import ReadRequest, make_request
from isnipy.io.statistical import read_statistical
from isnipy.io.suspect_values import warn_of_suspect_values
from isnipy.io.xls import read_xls
from isnipy.io.xlsx import read_xlsx
from isnipy.threads import silenced

Codes = str | float | Iterable[str | float]

# pandas replaces the process's warning filters while it converts types, which is not safe in
# threads, so only one file is read at a time.
_ONE_READER = threading.RLock()
_SHEET_OPTIONS = ("as_text", "table", "header", "decimal")
# Each format's name in messages, and the options that apply to it.
_FORMATS = {
    "text": ("a text file", ("as_text", "header", "sep", "decimal", "encoding")),
    "xlsx": ("an Excel workbook", _SHEET_OPTIONS),
    "xls": ("an Excel workbook", _SHEET_OPTIONS),
    "parquet": ("a Parquet file", ()),
    "sas7bdat": ("a SAS data set", ("encoding", "catalog")),
    "xpt": ("a SAS transport file", ("table", "encoding", "catalog")),
    "sav": ("an SPSS file", ("encoding",)),
    "por": ("an SPSS portable file", ()),
    "dta": ("a Stata file", ("encoding",)),
    "rds": ("an R file", ("table", "encoding")),
    "rda": ("an R file", ("table", "encoding")),
}


@public
def read_data(
    path: str | os.PathLike[str],
    *,
    na_values: Codes | Mapping[str, Codes] | Mapping[str | None, Codes] | None = None,
    as_text: str | Iterable[str] | None = None,
    table: str | None = None,
    header: int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    labels: bool = True,
    catalog: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, SAS, SPSS, Stata or R file.

    The format, separator, decimal mark and row of column names are found from the content.
    Value labels become categories, in the order of their codes. Blank cells, the usual spellings
    of a missing value (such as ``NA``, ``.`` and ``#N/A``), and the codes that the file declares
    as missing, become missing. Empty rows are skipped. Ids such as ``007`` and a level called
    ``None`` stay as they are.

    Parameters
    ----------
    path : str or path
        The file, which may be compressed as ``.gz``, ``.bz2``, ``.xz`` or ``.zip``. The limit is
        500 MB, before and after decompression, and 50 million cells.
    na_values : str, number, list or dict, optional
        Further codes or value labels that mean missing. A dict gives them by column, and its key
        None stands for every column. ``-99`` and ``"-99"`` are the same code. Codes are
        matched against the stored number, before it is converted to a date or a label.
    as_text : str or list of str, optional
        Columns of a text file or sheet to keep as written, so that ``NA`` or ``12`` is a level.
    table : str, optional
        The sheet, R data frame or SAS data set to read, where the file holds several.
    header : int, optional
        The line or row that holds the column names, counted from 1.
    sep : str, optional
        The separator of a text file: one character, ``"tab"`` or ``"space"``.
    decimal : {".", ","}, optional
        The decimal mark of numbers that are written as text.
    encoding : str, optional
        The encoding of the file's text, such as ``"cp1251"``. A byte-order mark overrules it.
    labels : bool, default True
        False keeps the codes of labelled columns, say to analyse a rating as a number.
    catalog : str or path, optional
        The ``.sas7bcat`` file with the value labels of a SAS file.

    Returns
    -------
    DataFrame
        Its columns have the file's names, without surrounding spaces. A formula may write those
        names in any letter case.

    Raises
    ------
    InputError
        If the file is absent, damaged or too large, or can be read in more than one way.

    Warns
    -----
    IsnipyWarning
        If a value looks like a code for a missing value, such as -99 or 999; if titles, totals or
        other rows are left out; if a column of numbers holds words; or if one level has two
        spellings.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from isnipy import read_data
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("id;drug;score\\n007;None;12,5\\n008;Low;.\\n;;\\n009;High;-99\\n")
    ...     read_data(path, na_values=-99)
        id  drug  score
    0  007  None   12.5
    1  008   Low    NaN
    2  009  High    NaN
    """
    request = make_request(
        path, na_values, as_text, table, header, sep, decimal, encoding, labels, catalog
    )
    kind = "an archive"
    try:
        content = open_content(request.path)
        kind = _FORMATS[content.format][0]
        with _ONE_READER, silenced():  # the libraries' warnings are not for our users
            frame = _read(content, request)
    except InputError as error:
        raise InputError(f"{request.path.name or request.path}:", str(error)) from None
    except MemoryError:
        raise
    except ImportError as error:
        raise IsnipyError(
            f"{request.path.name}: A package that reads {kind} cannot be imported ({error}).",
            "Install isnipy again, with its dependencies.",
        ) from error
    except BaseException as error:
        # On a damaged file the libraries raise errors of every kind. A panic in calamine's Rust
        # code is not an Exception, and its class cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        reason = " ".join(str(error).split())[:120].rstrip(".") or type(error).__name__
        raise InputError(
            f"{request.path.name}: The file cannot be read as {kind} ({reason}).",
            "It may be damaged, cut short or in another format: save it again.",
        ) from None
    with _ONE_READER:
        for note in request.notes:
            notes.warn(notes.with_opening(note, f"{request.path.name}:"))
    frame.attrs["isnipy.match_case"] = False
    return frame


def _read(content: Content, request: ReadRequest) -> pd.DataFrame:
    kind, meaningful = _FORMATS[content.format]
    for option in ("as_text", "table", "header", "sep", "decimal", "encoding", "catalog"):
        if getattr(request, option) and option not in meaningful:
            raise InputError(f"{Option(option)} does not apply to {kind}.", "Leave it out.")
    if content.format == "text":
        frame = type_columns(*read_delimited(content, request), request)
    elif content.format in ("xlsx", "xls"):
        read_workbook = read_xlsx if content.format == "xlsx" else read_xls
        grid = read_workbook(content, request)
        frame = type_columns(grid, find_table(grid, request), request)
    elif content.format == "parquet":
        from isnipy.io.parquet import read_parquet

        frame = read_parquet(content, request)
    elif content.format in ("rds", "rda"):
        from isnipy.io.rfiles import read_r

        frame = read_r(content, request)
    else:
        frame = read_statistical(content, request)
    if frame.empty:
        raise InputError("The file has no rows of data.")
    warn_of_suspect_values(frame, request)
    return frame
