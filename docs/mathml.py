"""A MkDocs hook that turns formulas into MathML, so that the site needs no script or network."""

import html
import re

from latex2mathml.converter import convert

FORMULA = re.compile(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>')


def on_page_content(content: str, **_: object) -> str:
    def render(match: re.Match) -> str:
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    return FORMULA.sub(render, content)
