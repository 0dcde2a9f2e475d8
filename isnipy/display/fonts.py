"""Fonts for labels that matplotlib's own font cannot draw, such as Chinese, Japanese or Korean."""

from contextlib import suppress
from functools import cache
from typing import Any

from isnipy.notes import Note

NO_FONT = "missing-font"


def no_font() -> Note:
    return Note(
        NO_FONT,
        "No font on this system has all the characters in the labels, so the figures show boxes "
        "for some.",
        "Install a font for that script, such as Noto Sans CJK.",
    )


def use_fallback_fonts(artist: Any) -> bool:
    """Give each text within `artist` a font that has its characters. False if there is none."""
    from matplotlib.text import Text

    complete = True
    for text in artist.findobj(Text):
        for character in dict.fromkeys(c for c in text.get_text() if not c.isascii()):
            family = _family_with(character)
            if family is None:
                complete = False
            elif family and family not in text.get_fontfamily():
                text.set_fontfamily([*text.get_fontfamily(), family])
                text.set_fontweight("normal")  # the font may have no bold form
    return complete


@cache
def _family_with(character: str) -> str | None:
    """The name of a font with the character; empty if the usual one has it, and None if none."""
    from matplotlib import font_manager

    manager = font_manager.fontManager
    if _has(font_manager.findfont("DejaVu Sans"), character) or not character.isprintable():
        return ""
    known = {entry.fname for entry in manager.ttflist}
    for path in sorted({*known, *font_manager.findSystemFonts()}):
        if _has(path, character):
            if path not in known:  # it was installed after matplotlib made its list
                manager.addfont(path)
            name = next(entry.name for entry in manager.ttflist if entry.fname == path)
            if "Last Resort" not in name:  # that font has a box for every character
                return name
    return None


def _has(path: str, character: str) -> bool:
    from matplotlib.ft2font import FT2Font

    with suppress(OSError, RuntimeError):  # a file that is damaged, or is no outline font
        font = FT2Font(path)
        return bool(font.scalable and font.get_char_index(ord(character)))
    return False
