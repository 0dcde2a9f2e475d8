"""A summary is a list of blocks, each of which draws itself as text and as HTML."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from html import escape

WIDTH = 80
_SHORT_VALUE = re.compile(r'(?<==)(<[^>]{1,40}>|"[^"]{1,50}")')  # kept on one line
# Control codes, line and paragraph separators, the codes that reorder the text after them, and
# those that XML forbids. Spaces of any width, and the joiners that some scripts need, are text.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_WITHOUT_WIDTH = ("Mn", "Me", "Cf")  # Unicode's categories of accents and of invisible characters


def printable(text: str) -> str:
    r"""The text on one line, with each control code written as an escape such as ``\x1b``."""
    return _UNPRINTABLE.sub(lambda found: repr(found[0])[1:-1], text)


def _html_text(text: str) -> str:
    return escape(printable(text))


def display_width(text: str) -> int:
    """The number of columns that the text takes up in a terminal."""
    if text.isascii():
        return len(text)
    visible = (c for c in text if unicodedata.category(c) not in _WITHOUT_WIDTH)
    return sum(2 if unicodedata.east_asian_width(c) in ("W", "F") else 1 for c in visible)


def _wrapped(line: str, indent: str) -> str:
    if len(line) <= WIDTH:
        return line.rstrip(" ")
    return textwrap.fill(
        line, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _pad(text: str, width: int, left: bool = False) -> str:
    padding = " " * (width - display_width(text))
    return text + padding if left else padding + text


@dataclass(frozen=True)
class Paragraph:
    """Sentences, wrapped to the page. Each of `lines` starts on a new line."""

    lines: tuple[str, ...]

    def __init__(self, *lines: str) -> None:
        object.__setattr__(self, "lines", tuple(line for line in lines if line))

    def text(self) -> str:
        return "\n".join(_wrapped(printable(line), indent="  ") for line in self.lines)

    def html(self) -> str:
        return "<p>" + "<br>".join(map(_html_text, self.lines)) + "</p>" if self.lines else ""


@dataclass(frozen=True)
class CallLine:
    """The call that made a result, wrapped between its arguments."""

    call: str

    def text(self) -> str:
        # A placeholder stands in for the spaces within a short value, so that it is not wrapped.
        glued = _SHORT_VALUE.sub(lambda match: match[0].replace(" ", "\0"), printable(self.call))
        return "Call:\n" + _wrapped(glued, indent="    ").replace("\0", " ")

    def html(self) -> str:
        return f"<p><code>{_html_text(self.call)}</code></p>"


@dataclass(frozen=True)
class Table:
    """Formatted cells, by column. The first `labels` columns are text, set flush left."""

    columns: tuple[tuple[str, tuple[str, ...]], ...]
    title: str = ""
    labels: int = 1
    gap: int = 2

    @classmethod
    def of(
        cls,
        columns: Mapping[str, Iterable[object]] | Sequence[tuple[str, Iterable[object]]],
        *,
        title: str = "",
        labels: int = 1,
        gap: int = 2,
    ) -> "Table":
        """Build from headers and cells; give pairs where two headers may be equal."""
        pairs = columns.items() if isinstance(columns, Mapping) else columns
        return cls(
            tuple((head, tuple(map(str, cells))) for head, cells in pairs), title, labels, gap
        )

    def text(self) -> str:
        return self._text

    @cached_property
    def _text(self) -> str:
        padded = []
        for index, (head, cells) in enumerate(self.columns):
            column = [printable(cell) for cell in (head, *cells)]
            width = max(map(display_width, column))
            padded.append([_pad(cell, width, index < self.labels) for cell in column])
        lines = [(" " * self.gap).join(row).rstrip() for row in zip(*padded, strict=True)]
        if self.title:
            lines.insert(0, Paragraph(self.title).text())
        return "\n".join(lines)

    @property
    def fits(self) -> bool:
        """Whether the text stays within the page."""
        return max(map(display_width, self.text().splitlines())) <= WIDTH

    def wrapped(self, preferred: int) -> list["Table"]:
        """Split the table into tables that fit the page, each of which repeats the labels.

        If it must be split, the first part has the `preferred` number of columns where they fit.
        """
        labels, columns = self.columns[: self.labels], self.columns[self.labels :]
        most = min(preferred, len(columns))
        # Each attempt is a number of columns and the gap between them.
        attempts = [(len(columns), self.gap), (most, self.gap), (most, 1)]
        attempts += [(count, self.gap) for count in range(most - 1, 0, -1)]
        for count, gap in attempts:
            first = replace(self, columns=labels + columns[:count], gap=gap)
            if first.fits:
                break
        else:
            return [self]  # the labels themselves are too long
        if count == len(columns):
            return [first]
        rest = replace(self, columns=labels + columns[count:], title="")
        return [first, *rest.wrapped(len(columns))]

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            sides = ["left"] * self.labels + ["right"] * len(cells)
            items = (
                f'<{tag} style="text-align:{side}">{_html_text(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=False)
            )
            return f"<tr>{''.join(items)}</tr>"

        caption = f"<caption>{_html_text(self.title)}</caption>" if self.title else ""
        head = row([head for head, _ in self.columns], "th")
        rows = zip(*(cells for _, cells in self.columns), strict=True)
        body = "\n".join(row(cells, "td") for cells in rows)
        return f"<table>{caption}<thead>{head}</thead>\n<tbody>{body}</tbody></table>"


@dataclass(frozen=True)
class NamedVector:
    """Values under their names, as R prints a named vector."""

    title: str
    names: tuple[str, ...]
    cells: tuple[str, ...]

    def text(self) -> str:
        names = [printable(name) for name in self.names]
        width = max(map(display_width, [*names, *self.cells]))
        count = max(1, WIDTH // (width + 2))
        lines = [
            "".join(_pad(cell, width) + "  " for cell in row[start : start + count])
            for start in range(0, len(names), count)
            for row in (names, self.cells)
        ]
        return "\n".join([self.title, *lines])

    def html(self) -> str:
        return Table.of([("", self.names), (self.title, self.cells)]).html()


Block = Paragraph | CallLine | Table | NamedVector


@dataclass(frozen=True, repr=False)
class Summary:
    """A printout: text under ``print``, HTML in a notebook."""

    blocks: tuple[Block, ...]

    def __init__(self, *blocks: Block) -> None:
        object.__setattr__(self, "blocks", blocks)

    def __repr__(self) -> str:
        return "\n\n".join(text for block in self.blocks if (text := block.text()))

    def _repr_html_(self) -> str:
        body = "\n".join(block.html() for block in self.blocks)
        return f'<div class="isnipy tex2jax_ignore mathjax_ignore">\n{body}\n</div>'


def notes(messages: Iterable[str]) -> Paragraph:
    """The warnings of a fit, for the foot of its summary."""
    return Paragraph(*(f"Note: {message}" for message in messages))
