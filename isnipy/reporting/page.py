"""A report as one self-contained HTML page."""

import base64
from dataclasses import replace
from itertools import count

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from isnipy.display.summary import Table, printable
from isnipy.reporting.document import Document, caption


def _without_control_codes(value: object) -> str:
    """Escape control codes, which are invalid in HTML. A table has already escaped its own."""
    return value if isinstance(value, Markup) else printable(str(value))


def as_html(document: Document) -> bytes:
    """The page, in UTF-8. All text from a user is escaped, by the template or by `Table.html`."""
    environment = Environment(
        loader=PackageLoader("isnipy.reporting"),
        autoescape=True,
        finalize=_without_control_codes,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    tables, figures = count(1), count(1)

    def table(table: Table) -> Markup:
        title = f"Table {next(tables)}. {caption(table)}" if table.title else ""
        return Markup(replace(table, title=title).html())

    environment.filters |= {
        "table": table,
        "kind": lambda element: type(element).__name__,
        "base64": lambda content: base64.b64encode(content).decode(),
        "figure": lambda words: f"Figure {next(figures)}. {words}",
    }
    page = environment.get_template("report.html").render(document=document)
    return page.encode("utf-8", "backslashreplace")
