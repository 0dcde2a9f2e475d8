"""The order in which R sorts text in an English locale."""

import unicodedata

_PUNCTUATION = "\t\n\r _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"
_LIGATURES = str.maketrans({"æ": "ae", "œ": "oe", "ø": "o\u0338", "ł": "l\u0338", "đ": "d\u0338"})


def _rank(character: str) -> int:
    """A character's place in the order. The offsets put punctuation, then symbols, first."""
    if character in _PUNCTUATION:
        return _PUNCTUATION.index(character) - 0x200000
    return ord(character) - (0 if character.isalnum() else 0x110000)


def collation_key(text: str) -> tuple[list[int], str, list[bool], str]:
    """A sort key: punctuation, then digits, then letters. Accents and case only break ties."""
    folded = unicodedata.normalize("NFD", text.casefold()).translate(_LIGATURES)
    letters = [_rank(character) for character in folded if not unicodedata.combining(character)]
    return letters, folded, [character.isupper() for character in text], text
