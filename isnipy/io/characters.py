"""Find a text file's encoding, and clean text of invisible characters."""

import codecs
import re
import unicodedata

import pyarrow as pa
import pyarrow.compute as pc

from isnipy.caller import Option, advice
from isnipy.errors import InputError
from isnipy.io.container import FORMATS
from isnipy.io.request import ReadRequest

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SAMPLE_BYTES = 4096
# In Western European text, accented letters occur singly or in pairs, next to plain letters.
# Longer runs of bytes beyond ASCII point to another script.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])")
_INVISIBLE = {0: None, 0x1A: None, 0x200B: None, 0xFEFF: None, 0xA0: " ", 0x202F: " "}


def clean(text: str) -> str:
    """Trim the text, drop invisible characters, and write each accented letter one way."""
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def clean_all(texts: list[str]) -> list[str]:
    """`clean` for each text."""
    joined = "".join(texts)
    if joined.isascii() and joined.isprintable():  # then trimming is enough, and much faster
        return list(map(str.strip, texts))
    return list(map(clean, texts))


def are_clean(texts: pa.Array) -> bool:
    """Whether cells, which are already trimmed, hold only printable ASCII and need no `clean`."""
    return bool(pc.ascii_is_printable(texts).false_count == 0)


def ask_for_encoding() -> str:
    """The remedy for text that cannot be decoded."""
    return advice(
        "Give its encoding, such as {} for Western European text. Others are cp1250 (Central "
        "European), cp1251 (Cyrillic), gbk (Chinese), cp932 (Japanese) and cp949 (Korean).",
        Option("encoding", "cp1252"),
    )


def to_utf8(data: bytes, request: ReadRequest) -> bytes:
    """The text in UTF-8, whatever its encoding in the file."""
    stated = _marked_encoding(data) or request.encoding
    if stated is None and re.search(rb"[\x01-\x08]", data[:_SAMPLE_BYTES]):
        raise InputError("The file is not text, nor in a known format.", f"Save it as {FORMATS}.")
    if stated is None and data.isascii():
        return data
    return _decode(data, stated, request).encode()


def _decode(data: bytes, stated: str | None, request: ReadRequest) -> str:
    try:
        return data.decode(stated or "utf-8").removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        position = error.start
    before = data[:position].decode(stated or "utf-8", "replace")
    line = max(before.count("\n"), before.count("\r")) + 1
    where = f"line {line:,} has the byte 0x{data[position]:02X}"
    if stated:
        raise InputError(f"The text is not all in {stated}: {where}.", ask_for_encoding())
    if _NOT_WESTERN.search(data) or re.search(rb"[\x81\x8d\x8f\x90\x9d]", data):
        raise InputError(f"The text is not in UTF-8: {where}.", ask_for_encoding())
    if not data.decode("utf-8", "ignore").isascii():
        raise InputError(
            f"The text mixes UTF-8 with another encoding: {where}.",
            "Type that character again, and save the file as UTF-8.",
            advice(
                "If none of the file is in UTF-8, give its encoding with {}.", Option("encoding")
            ),
        )
    text = data.decode("cp1252")
    word = re.search(r"\w*[^\x00-\x7f]\w*", text[max(position - 20, 0) : position + 20])
    request.warn(
        "file-encoding",
        "The text is not in UTF-8 and was read as Western European, which gives "
        f"'{word[0] if word else ''}' in line {line:,}.",
        advice(
            "If that is right, confirm it with {}; if not, give the right encoding.",
            Option("encoding", "cp1252"),
        ),
    )
    return text


def _marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
