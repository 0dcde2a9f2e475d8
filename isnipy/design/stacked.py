"""Notice a file in which several imputations of one data set lie one below another."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from isnipy.arrays import Mask
from isnipy.caller import Option, advice
from isnipy.notes import Note

# What mice, Stata, SAS and SPSS call the imputation's number, also after R has put an X before it.
_KNOWN = re.compile(r"x?(\.imp|_mi_m|_mj|_imputation_)|imputation_", re.I)
_LIKELY = re.compile(r"[._]*(mi_?|imp|imput[a-z]+)[._ ]?(id|m|n|no|nr|num|number|index)?_?", re.I)
_MOSTLY = 0.7  # the least share of cells on which two imputations agree


def _are_copies(rows: pd.DataFrame, column: int) -> bool:
    """Whether the column splits the rows into equal parts that are mostly alike."""
    codes = pd.factorize(rows.iloc[:, column])[0]
    if codes.min() < 0 or np.ptp(np.bincount(codes)):
        return False
    first, second = (np.delete(rows[codes == k].to_numpy(str), column, axis=1) for k in (0, 1))
    return bool(first.size and (first == second).mean() > _MOSTLY)


def stacked_imputations(frame: pd.DataFrame, rows: Mask) -> Iterator[Note]:
    """A note if some column numbers imputations, and the `rows` hold more than one of them."""
    for position, name in enumerate(frame.columns.tolist()):
        if not (is_known := _KNOWN.fullmatch(name)) and not _LIKELY.fullmatch(name):
            continue
        count = frame.iloc[rows, position].nunique()
        if count > 1 and (is_known or _are_copies(frame[rows], position)):
            yield Note(
                "stacked-imputations",
                f"The column {name} seems to number {count:,} copies of the data, as in a long "
                "file of imputations. They are analysed as one data set, so each subject counts "
                "several times and the standard errors are too small.",
                advice("To pool them, add {}.", Option("imputation", name))
                or "Analyse the original data, from before they were imputed.",
            )
