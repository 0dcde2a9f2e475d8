"""How large an input file may be, as stored and once unpacked."""

from isnipy.limits import check_limit

FILE_BYTES = 500_000_000
FILE_CELLS = 50_000_000
FILE_COLUMNS = 20_000

_REMEDY = "Save the rows and columns that the analysis needs in a smaller file."


def check_bytes(count: float, *, unpacked: bool = True) -> None:
    what = "bytes in the unpacked file" if unpacked else "bytes in the file"
    check_limit(count, FILE_BYTES, what, _REMEDY)


def check_shape(rows: int, columns: int) -> None:
    check_limit(columns, FILE_COLUMNS, "columns in the file", _REMEDY)
    check_limit(rows * columns, FILE_CELLS, "cells in the file", _REMEDY)
