"""R's rules for the digits of a column of numbers."""

import math
from collections.abc import Iterable

import numpy as np

from isnipy.arrays import Array


def _special(value: float) -> str:
    return "NA" if math.isnan(value) else "Inf" if value > 0 else "-Inf"


def format_column(values: Iterable[float], digits: int = 5) -> list[str]:
    """As R's ``format``: one notation, and enough decimals to show `digits` of every value."""
    numbers = [float(value) + 0.0 for value in values]
    finite = [value for value in numbers if math.isfinite(value)]
    decimals = mantissa = 0
    for value in finite:
        leading, exponent = f"{abs(value):.{digits - 1}e}".split("e")
        needed = max(1, len(leading.replace(".", "").rstrip("0"))) - 1
        decimals, mantissa = max(decimals, needed - int(exponent)), max(mantissa, needed)

    def width(style: str) -> int:
        return max((len(format(value, style)) for value in finite), default=0)

    style = min(f".{decimals}f", f".{mantissa}e", key=width)
    return [format(value, style) if math.isfinite(value) else _special(value) for value in numbers]


def format_number(value: float, digits: int = 3) -> str:
    """One number for a sentence."""
    return format_column([value], digits)[0]


def format_beside(values: Iterable[float], scales: Iterable[float], digits: int = 3) -> list[str]:
    """Numbers with the decimals that show `digits` of the least positive scale, such as an SE."""
    least = min((scale for scale in scales if 0 < scale < math.inf), default=0.1)
    decimals = digits - 1 - math.floor(math.log10(least))
    style = f"z.{max(0, decimals)}f" if -6 < decimals < 10 else ".4e"
    return [format(value, style) if math.isfinite(value) else _special(value) for value in values]


def format_for_a_report(
    values: Iterable[float], errors: Iterable[float], further: int = 0
) -> list[str]:
    """Numbers with the decimals that show two or three digits of the least standard error."""
    return format_beside(values, (error / 2.5 for error in errors), 2 + further)


def format_rows(rows: Array) -> list[tuple[str, ...]]:
    """The columns of a table in which each row, having a scale of its own, has its own decimals."""
    cells = (format_beside(row, [np.fmax.reduce(np.abs(row))], 4) for row in rows)
    return list(zip(*cells, strict=True))


def format_ratio(log_ratio: float, digits: int = 3) -> str:
    return f"{math.exp(log_ratio):.{digits}g}" if abs(log_ratio) < 6.9 else f"exp({log_ratio:.3g})"


def format_estimates(estimates: Array, errors: Array, digits: int = 5) -> list[list[str]]:
    """As ``printCoefmat``: estimates and standard errors rounded and formatted together."""
    both = np.concatenate([estimates, errors])
    sizes = np.abs(both[np.isfinite(both) & (both != 0)])
    smallest = 1 + math.floor(math.log10(sizes.min())) if sizes.size else 1
    cells = format_column((round(float(x), max(1, digits - smallest)) for x in both), digits)
    width = max(map(len, cells), default=0)
    cells = [cell.rjust(width) for cell in cells]
    return [cells[: len(estimates)], cells[len(estimates) :]]


def format_statistics(values: Array, digits: int = 5) -> list[str]:
    """As ``printCoefmat`` formats a column of test statistics."""
    return format_column((round(float(x), max(1, min(5, digits - 1))) for x in values), digits)


def format_p_values(values: Iterable[float]) -> list[str]:
    return ["NA" if math.isnan(p) else "<0.0001" if p < 1e-4 else f"{p:.4f}" for p in values]


def format_level(level: float) -> str:
    """Write 0.95 as ``95%``."""
    return f"{100 * level:g}%"
