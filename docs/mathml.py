"""A Markdown extension that writes formulas as MathML, so the site needs no script or network."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor

FORMULA = re.compile(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>')


def render(match: re.Match) -> str:
    return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")


class ToMathml(Postprocessor):
    def run(self, text: str) -> str:
        return FORMULA.sub(render, text)


class Mathml(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.postprocessors.register(ToMathml(md), "mathml", 1)
