"""Write output files completely or not at all, and never over an input file."""

import os
import secrets
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from isnipy.caller import Option
from isnipy.errors import InputError


def _is_stream(path: Path) -> bool:
    """Whether this is a device or a pipe, which is written to but must not be replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def destination(path: Any, name: str, inputs: Iterable[Path] = ()) -> Path:
    """Check that the `path` given for the option `name` may be written, and resolve its links."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"{Option(name)} takes the path of a file, not {path!r:.60}.")
    try:
        typed = Path(os.path.expanduser(path))
        target = typed if _is_stream(typed) else Path(os.path.realpath(typed))
        if target.exists() and any(file.exists() and target.samefile(file) for file in inputs):
            problem = "it is an input of this run. Choose another name"
        elif target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            problem = "it is a folder. Add the name of a file"
        elif not target.parent.is_dir():
            problem = "its folder does not exist"
        elif target.exists() and not os.access(target, os.W_OK):
            problem = "it is read-only"
        elif not _is_stream(target) and not os.access(target.parent, os.W_OK):
            problem = "its folder is read-only"
        else:
            return target
    except (OSError, ValueError) as error:
        problem = getattr(error, "strerror", None) or str(error)
    raise InputError(f"Cannot write '{path}': {problem}.")


def template_path(template: Any) -> Path:
    is_path = isinstance(template, str | os.PathLike)
    if not (is_path and os.path.isfile(os.path.expanduser(template))):
        raise InputError(
            f"{Option('template')} takes a Word file, but there is no {template!r:.200}."
        )
    return Path(os.path.expanduser(template))


def check_report(target: Path, name: str, template: Any = None) -> None:
    """Insist on a report's suffix, so that a mistyped name cannot overwrite a data file."""
    if target.suffix.lower() not in (".html", ".htm", ".docx"):
        raise InputError(
            f"{Option(name)} takes a file that ends in .html or .docx, not '{target.name}'."
        )
    if template is not None and target.suffix.lower() != ".docx":
        raise InputError(f"{Option('template')} is for a Word report, not '{target.name}'.")


def save(contents: Mapping[Path, bytes]) -> None:
    """Write each file under a temporary name in its folder, then rename them all."""
    drafts: dict[Path, Path] = {}
    try:
        for target, content in contents.items():
            if _is_stream(target):
                target.write_bytes(content)
                continue
            drafts[target] = target.with_name(f".isnipy-{secrets.token_hex(8)}.tmp")
            with drafts[target].open("xb") as file:
                if target.exists():  # a private file stays private
                    with suppress(OSError):  # some file systems have no modes
                        shutil.copymode(target, drafts[target])
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for target, draft in drafts.items():
            os.replace(draft, target)
    except OSError as error:
        raise InputError(f"Cannot write '{target}': {error.strerror or error}.") from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
