"""A data frame as a Markdown or LaTeX table, in which names and levels stay text."""

import re
from collections.abc import Callable, Iterable

import pandas as pd

from isnipy.display.frames import is_numeric, rounded_cells
from isnipy.display.summary import printable

# An underscore inside a word is no emphasis. The last two cases would start a bare link.
_MARKDOWN_SPECIAL = re.compile(
    r"[\\`*\[\]|~$^@{}<>&]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.", re.IGNORECASE
)
_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}
_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "{}$&#%_"},
        **{character: "{" + character + "}" for character in "[]*"},  # else options of \\
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
    }
)


def _markdown_text(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(lambda m: _ENTITIES.get(m[0], "\\" + m[0]), printable(text))


def _latex_text(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", printable(text).translate(_LATEX))


def _latex_number(cell: str) -> str:
    if cell == "NA":
        return cell
    cell = re.sub(r"e(.\d+)", lambda m: rf" \times 10^{{{int(m[1])}}}", cell)
    return "$" + cell.replace("Inf", r"\infty") + "$"


def _rows(
    frame: pd.DataFrame, text: Callable[[str], str], number: Callable[[str], str]
) -> list[tuple[str, ...]]:
    """The header and the body, escaped, and padded so that the source is readable too."""
    columns = []
    for name, column in frame.items():
        write, pad = (number, str.rjust) if is_numeric(column) else (text, str.ljust)
        cells = [text(str(name)), *map(write, rounded_cells(column))]
        width = max(3, *map(len, cells))
        columns.append([pad(cell, width) for cell in cells])
    return list(zip(*columns, strict=True))


def as_markdown(frame: pd.DataFrame) -> str:
    """A pipe table."""
    head, *body = _rows(frame, _markdown_text, _markdown_text)
    rule: Iterable[str] = (
        ":".rjust(len(cell), "-") if is_numeric(column) else ":".ljust(len(cell), "-")
        for cell, (_, column) in zip(head, frame.items(), strict=True)
    )
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))


def as_latex(frame: pd.DataFrame) -> str:
    """A ``tabular`` that needs no package."""
    head, *body = (" & ".join(row) + r" \\" for row in _rows(frame, _latex_text, _latex_number))
    sides = "".join("r" if is_numeric(column) else "l" for _, column in frame.items())
    rule = r"\hline"
    return "\n".join(
        [rf"\begin{{tabular}}{{{sides}}}", rule, head, rule, *body, rule, r"\end{tabular}"]
    )
