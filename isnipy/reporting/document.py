"""A report's content, apart from the format that it is written in."""

from dataclasses import dataclass

from isnipy.display.summary import Table
from isnipy.reporting.pictures import Picture


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1
    new_page: bool = False


@dataclass(frozen=True)
class Text:
    """A paragraph, which may open with a `label` in bold.

    `style` is "finding", "caution", "quiet", "code", "listing" or "bullet", or empty.
    """

    text: str
    style: str = ""
    label: str = ""


Element = Heading | Text | Table | Picture


@dataclass(frozen=True)
class Document:
    """A whole report. Tables and figures are numbered, and a table's title is its caption."""

    title: str
    elements: tuple[Element, ...]


def caption(table: Table) -> str:
    return table.title.rstrip(":.") + "."
