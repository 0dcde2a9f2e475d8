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
    """`style` is "finding", "caution", "quiet", "code" or "bullet"; plain text has none."""

    text: str
    style: str = ""


Element = Heading | Text | Table | Picture


@dataclass(frozen=True)
class Document:
    """Tables have their titles as captions. Both they and the figures are numbered in turn."""

    title: str
    elements: tuple[Element, ...]


def caption(table: Table) -> str:
    return table.title.rstrip(":.") + "."
