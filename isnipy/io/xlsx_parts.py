"""The parts of an ``.xlsx`` archive, found through the links between them.

Excel keeps them under ``xl/``, but the format lets a program name and place them as it likes.
"""

import codecs
import io
import posixpath
import re
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree

from isnipy.errors import InputError
from isnipy.io.container import FORMATS, part_name

_LINK_TYPES = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


class _Link(NamedTuple):
    """`kind` is a word such as "worksheet" or "styles"; `target` is the name of a part."""

    kind: str
    target: str


@dataclass(frozen=True)
class Parts:
    """The markup of each part that is needed. `sheets` and `visible` are by the sheet's name."""

    workbook: bytes
    styles: bytes
    shared_texts: bytes
    sheets: dict[str, bytes]
    visible: dict[str, bool]


def find_parts(data: bytes) -> Parts:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {part_name(name): _as_utf8(archive.read(name)) for name in archive.namelist()}
    main = _main_part(parts)
    links = _links(parts, main)

    def only_part(kind: str) -> bytes:
        linked = [link.target for link in links.values() if link.kind == kind]
        usual = posixpath.join(posixpath.dirname(main), f"{kind}.xml")
        return next((parts[name] for name in (*linked, usual) if name in parts), b"")

    sheets, visible = {}, {}
    for sheet in ElementTree.fromstring(parts[main]).iterfind("{*}sheets/*"):
        key = next((value for name, value in sheet.items() if name.endswith("}id")), "")
        if key and links[key].kind == "worksheet":
            name = sheet.attrib["name"]
            if links[key].target not in parts:
                raise ValueError(f"it lacks the sheet '{name}'")
            sheets[name] = parts[links[key].target]
            visible[name] = sheet.get("state", "visible") == "visible"
    return Parts(parts[main], only_part("styles"), only_part("sharedstrings"), sheets, visible)


def _as_utf8(part: bytes) -> bytes:
    """The format allows UTF-16 too, which calamine reads as an empty sheet."""
    if not part.startswith((codecs.BOM_UTF16_LE + b"<\0", codecs.BOM_UTF16_BE + b"\0<")):
        return part
    return re.sub(r"^<\?xml[^>]*>", "", part.decode("utf-16")).encode()


def _main_part(parts: dict[str, bytes]) -> str:
    """The name of the part that lists the sheets."""
    linked = [link.target for link in _links(parts, "").values() if link.kind == "officedocument"]
    usual = [name for name in parts if posixpath.basename(name) == "workbook.xml"]
    for name in (*linked, *usual):
        if name not in parts or not name.endswith(".xml"):  # .xlsb has a binary main part
            continue
        if ElementTree.fromstring(parts[name]).tag.endswith("workbook"):
            return name
    raise InputError("This kind of office file cannot be read.", f"Save the data as {FORMATS}.")


def _links(parts: dict[str, bytes], source: str) -> dict[str, _Link]:
    """The links from the part `source`, by their ids. The archive itself is the source ""."""
    folder, file = posixpath.split(source)
    markup = parts.get(posixpath.join(folder, "_rels", f"{file}.rels"), b"<none/>")
    links = {}
    for link in ElementTree.fromstring(markup):
        written = link.get("Target", "").replace("\\", "/")
        # Some programs write a path from the top as if it were relative, or the reverse.
        from_workbook = part_name(written).removeprefix("xl/")
        paths = [
            posixpath.join(folder, path) for path in (written, unquote(written), from_workbook)
        ]
        targets = [part_name(path) for path in paths]
        target = next((name for name in targets if name in parts), targets[0])
        links[link.get("Id", "")] = _Link(posixpath.basename(link.get("Type", "")).lower(), target)
    return links


def plain_archive(sheets: Iterable[bytes], shared_texts: bytes) -> io.BytesIO:
    """A workbook of these sheets alone, with no styles, laid out as calamine expects."""
    workbook = ElementTree.Element("workbook", {"xmlns:r": _LINK_TYPES})
    listed = ElementTree.SubElement(workbook, "sheets")
    stream, links = io.BytesIO(), []
    with zipfile.ZipFile(stream, "w") as archive:
        for number, markup in enumerate(sheets, 1):
            links.append(_Link("worksheet", f"worksheets/sheet{number}.xml"))
            archive.writestr(f"xl/{links[-1].target}", markup)
            entry = {"name": str(number), "sheetId": str(number), "r:id": f"rId{number}"}
            ElementTree.SubElement(listed, "sheet", entry)
        if shared_texts:
            archive.writestr("xl/sharedStrings.xml", shared_texts)
        archive.writestr("xl/workbook.xml", ElementTree.tostring(workbook))
        archive.writestr("xl/_rels/workbook.xml.rels", _link_markup(links))
        archive.writestr("_rels/.rels", _link_markup([_Link("officeDocument", "xl/workbook.xml")]))
    stream.seek(0)
    return stream


def _link_markup(links: list[_Link]) -> bytes:
    """The part that lists these links, with the ids rId1, rId2 and so on."""
    root = ElementTree.Element("Relationships")
    for number, (kind, target) in enumerate(links, 1):
        entry = {"Id": f"rId{number}", "Type": f"{_LINK_TYPES}/{kind}", "Target": target}
        ElementTree.SubElement(root, "Relationship", entry)
    return ElementTree.tostring(root)
