"""Carry out a request, and write what it found."""

import os
import shlex
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

import pandas as pd

from isnipy import datasets
from isnipy.cli import analysis, console
from isnipy.cli.command import Request
from isnipy.cli.data import Data, describe_columns
from isnipy.display import frames, markup
from isnipy.display.summary import Block, Paragraph, Summary, Table
from isnipy.errors import InputError, IsnipyError
from isnipy.reporting import saving

_WRITERS = {
    "json": frames.as_json,
    "csv": frames.as_csv,
    "markdown": markup.as_markdown,
    "latex": markup.as_latex,
}
_NOT_WRITTEN = {".html", ".htm", ".svg", ".xml", ".xls", ".xlsx", ".tsv", ".pdf", ".docx", ".png"}
_SUFFIXES = {".json": "json", ".csv": "csv", ".md": "markdown", ".tex": "latex"}


def carry_out(request: Request, warnings: Sequence[str]) -> None:
    """`warnings` grows as the run gives them. Nothing is written until all is ready."""
    if request.function != "datasets":
        analysis.check(request)
    data = None if request.data is None else Data.find(request.data, request.reading)
    events = [Path(request.model["events"]).expanduser()] if "events" in request.model else []
    targets = _targets(request, [] if data is None else [*data.files(), *events])
    suffix = Path(request.output.get("output", "")).suffix.lower()
    style = request.output.get("format", _SUFFIXES.get(suffix, "text"))
    texts = {}
    if data is None or request.function == "datasets":
        table = _listing(request, data)
        printout = Summary(frames.as_table(table))
    else:
        parallel = "n_jobs" in {*request.model, *request.results}
        with console.quiet_workers() if parallel else nullcontext():
            findings = analysis.analyse(request, data.load())
        table, printout = findings.table(), _printout(request, findings)
        fresh_seed = None if "rng" in request.model else getattr(findings.results[0], "seed", None)
        if "report" in targets:
            texts["report"] = _report(
                request, data, findings, fresh_seed, warnings, targets["report"]
            )
        if style != "text":
            for step in findings.steps:
                console.say("note", step)
            if fresh_seed is not None:
                console.say("note", f"To repeat this run, add --rng {fresh_seed}.")
    text = (repr(printout) if style == "text" else _WRITERS[style](table)) + "\n"
    texts["output"] = text.encode("utf-8", "backslashreplace")
    saving.save({path: texts[name] for name, path in targets.items()})
    if "output" not in targets:
        _print(text)


def _listing(request: Request, data: Data | None) -> pd.DataFrame:
    if data is not None:
        return describe_columns(data.load())
    if request.reading:
        raise InputError(f"{next(iter(request.reading))}= is for a file, and none is named.")
    return datasets.available()


def _targets(request: Request, inputs: Sequence[Path]) -> dict[str, Path]:
    """The files to write, checked before a long run rather than after it."""
    given = {name: path for name, path in request.output.items() if name != "format"}
    if given.get("output") == "-":
        del given["output"]
    targets = {name: saving.destination(path, name, inputs) for name, path in given.items()}
    if "report" in targets:
        saving.check_report(targets["report"], "report")
    if len(set(map(os.path.normcase, targets.values()))) < len(targets):
        raise InputError("output= and report= name the same file. Give each its own.")
    if "output" in targets and targets["output"].suffix.lower() in _NOT_WRITTEN:
        raise InputError(
            f"output= cannot write {targets['output'].suffix} files. Use .txt, .json, .csv, .md or "
            ".tex, or report= for a Word file or an HTML page."
        )
    return targets


def _tipping_table(request: Request, points: pd.DataFrame) -> Table:
    how = ""
    if request.function.startswith("isni"):
        exact = "profile" in request.results or request.function == "isnisurv"
        how = ", on the exact curve" if exact else ", along the tangent"
    against = f", against {request.results['null']:g}" if "null" in request.results else ""
    if (
        "along" in points and request.function != "trial"
    ):  # t and its odds ratio say less than each level's own value
        first = ["term", "along", "change"]
        levels = [name for name in points if name.partition("_")[0] in (points.columns[2], "shift")]
        points = points[[*first, *levels[1:], "note"]]
    return frames.as_table(points, f"Tipping points{how}{against}:")


def _printout(request: Request, findings: analysis.Findings) -> Summary:
    blocks: list[Block] = [Paragraph(*findings.steps)]
    for result in findings.results:
        blocks += result.summary(request.results.get("term")).blocks
    if findings.unpublished is not None:
        rows = findings.unpublished.drop(columns=["std_error", "a", "b", "tau", "rho"])
        blocks.append(frames.as_table(rows, "By the number of unpublished studies:"))
    in_summary = request.function in ("nnmi", "trial") and "null" not in request.results
    if findings.tipping is not None and not in_summary:
        blocks.append(_tipping_table(request, findings.tipping))
    return Summary(*blocks)


def _report(
    request: Request,
    data: Data,
    findings: analysis.Findings,
    fresh_seed: int | None,
    warnings: Sequence[str],
    target: Path,
) -> bytes:
    from isnipy.reporting.api import render
    from isnipy.reporting.content import Run

    name, *words = request.words
    seed = [] if fresh_seed is None else ["--rng", str(fresh_seed)]
    end = words.index("--") if "--" in words else len(words)
    run = Run(
        command=shlex.join(["isnipy", name, *words[:end], *seed, *words[end:]]),
        data=data.identify(),
        steps=findings.steps,
        warnings=tuple(warnings),
        tipping=None if findings.tipping is None else _tipping_table(request, findings.tipping),
    )
    return render(findings.results, target, None, request.results.get("term"), run)


def _print(text: str) -> None:
    if sys.stdout is None:
        raise IsnipyError("Standard output is closed. Name a file with output=.")
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        console.discard_output()
        raise IsnipyError(f"Cannot write to standard output: {error.strerror}.") from None
