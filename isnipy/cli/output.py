"""Carry out a request, and write what it found."""

import os
import shlex
import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import pandas as pd

from isnipy import datasets
from isnipy.caller import Option, advice
from isnipy.cli import analysis, console
from isnipy.cli.command import Request
from isnipy.cli.data import Data, describe_columns
from isnipy.display import frames, markup
from isnipy.display.summary import Block, Paragraph, Summary, Table
from isnipy.errors import InputError, IsnipyError, listing
from isnipy.notes import Note
from isnipy.reporting import saving
from isnipy.sensitivity.result import Presentation

_WRITERS = {
    "json": frames.as_json,
    "csv": frames.as_csv,
    "markdown": markup.as_markdown,
    "latex": markup.as_latex,
}
_NOT_WRITTEN = {".html", ".htm", ".svg", ".xml", ".xls", ".xlsx", ".tsv", ".pdf", ".docx", ".png"}
_SUFFIXES = {".json": "json", ".csv": "csv", ".md": "markdown", ".tex": "latex"}


def carry_out(request: Request, warnings: Sequence[Note]) -> None:
    """Run the request, adding to `warnings`. Nothing is written until all output is ready."""
    if request.function == "run_plan":
        _carry_out_plan(request)
        return
    if request.function != "datasets":
        analysis.check(request)
    data = None if request.data is None else Data.find(request.data, request.reading)
    tables = (request.model[name] for name in ("events", "subjects") if name in request.model)
    others = [Path(name).expanduser() for name in tables]
    targets = _targets(request, [] if data is None else [*data.files(), *others])
    style, texts = _style(request), {}
    if data is None or request.function == "datasets":
        table = _listing(request, data)
        printout = Summary(frames.as_table(table))
    else:
        parallel = "n_jobs" in {*request.model, *request.results}
        with console.quiet_workers() if parallel else nullcontext():
            findings = analysis.analyse(request, data.load())
        shown = _presented(request, findings)
        table, printout = findings.table(), _printout(shown, findings)
        fresh_seed = None if "rng" in request.model else getattr(findings.results[0], "seed", None)
        if "report" in targets:
            texts["report"] = _report(
                request, data, shown, findings, fresh_seed, warnings, targets["report"]
            )
        if style != "text":
            for step in findings.steps:
                console.say("note", step)
            if fresh_seed is not None:
                console.say("note", f"To repeat this run, add --rng {fresh_seed}.")
    _write(printout, table, style, targets, texts)


def _style(request: Request) -> str:
    suffix = Path(request.output.get("output", "")).suffix.lower()
    return str(request.output.get("format", _SUFFIXES.get(suffix, "text")))


def _carry_out_plan(request: Request) -> None:
    from isnipy.cli import plans
    from isnipy.plans.api import run
    from isnipy.plans.reading import read_plan
    from isnipy.reporting.api import render

    plan = read_plan(request.data)
    targets, texts = _targets(request, [plan.path, *plan.files.values()]), {}
    results = run(plan)
    if "report" in targets:
        template = request.output.get("template")
        texts["report"] = render(results, targets["report"], None, template=template)
    style, table = _style(request), results.tidy()
    printout = plans.printout(results) if style == "text" else Summary()
    _write(printout, table, style, targets, texts)
    if results.failures:
        raise IsnipyError(f"Could not analyse {listing(results.failures, 20, quote=True)}.")


def _write(
    printout: Summary,
    table: pd.DataFrame,
    style: str,
    targets: Mapping[str, Path],
    texts: dict[str, bytes],
) -> None:
    """Write the printout or the table, and any report that is in `texts`."""
    text = (repr(printout) if style == "text" else _WRITERS[style](table)) + "\n"
    texts["output"] = text.encode("utf-8", "backslashreplace")
    saving.save({path: texts[name] for name, path in targets.items()})
    if "output" not in targets:
        _print(text)


def _listing(request: Request, data: Data | None) -> pd.DataFrame:
    if data is not None:
        return describe_columns(data.load())
    if request.reading:
        raise InputError(f"{Option(next(iter(request.reading)))} is for a file, and none is named.")
    return datasets.available()


def _targets(request: Request, inputs: Sequence[Path]) -> dict[str, Path]:
    """The files to write, checked before a long run rather than after it."""
    given = {name: path for name, path in request.output.items() if name in ("output", "report")}
    if (template := request.output.get("template")) is not None:
        if "report" not in given:
            raise InputError(f"{Option('template')} has no effect without {Option('report')}.")
        inputs = [*inputs, saving.template_path(template)]
    if given.get("output") == "-":
        del given["output"]
    targets = {name: saving.destination(path, name, inputs) for name, path in given.items()}
    if "report" in targets:
        saving.check_report(targets["report"], "report", template)
    if len(set(map(os.path.normcase, targets.values()))) < len(targets):
        raise InputError(
            f"{Option('output')} and {Option('report')} name the same file. Give each its own."
        )
    if "output" in targets and targets["output"].suffix.lower() in _NOT_WRITTEN:
        raise InputError(
            f"{Option('output')} cannot write {targets['output'].suffix} files. Use .txt, .json, "
            ".csv, .md or .tex.",
            advice("{} writes a Word file or an HTML page.", Option("report")),
        )
    return targets


def _presented(request: Request, findings: analysis.Findings) -> list[Presentation]:
    """Each result for the term, the null value and the visit that were typed."""
    term, null, visit = (request.results.get(name) for name in ("term", "null", "visit"))
    return [Presentation.of(result, term, null, visit or "") for result in findings.results]


def _tipping_table(shown: Sequence[Presentation], findings: analysis.Findings) -> Table | None:
    table = None if findings.tipping is None else shown[-1].tipping_table(findings.tipping)
    if table is not None and findings.approximate:
        return replace(table, title=f"{table.title.rstrip(':')}, by linear approximation:")
    return table


def _printout(shown: Sequence[Presentation], findings: analysis.Findings) -> Summary:
    blocks: list[Block] = [Paragraph(*findings.steps)]
    for one in shown:
        blocks += one.summary().blocks
    if findings.ratios is not None:
        rows = findings.ratios.filter(regex="^(term|estimate|conf_|p_value|gamma|delta|rho|eta)")
        blocks.append(frames.as_table(rows, "Exponentiated estimates and limits:"))
    if findings.unpublished is not None:
        rows = findings.unpublished.drop(columns=["std_error", "a", "b", "tau", "rho"])
        blocks.append(frames.as_table(rows, "By the number of unpublished studies:"))
    if (table := _tipping_table(shown, findings)) is not None and table not in blocks:
        blocks.append(table)
    return Summary(*blocks)


def _report(
    request: Request,
    data: Data,
    shown: Sequence[Presentation],
    findings: analysis.Findings,
    fresh_seed: int | None,
    warnings: Sequence[Note],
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
        notes=tuple(warnings),
        tipping=_tipping_table(shown, findings),
    )
    return render(shown, target, None, run, request.output.get("template"))


def _print(text: str) -> None:
    if sys.stdout is None:
        raise IsnipyError(f"Standard output is closed. Name a file with {Option('output')}.")
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        console.discard_output()
        raise IsnipyError(f"Cannot write to standard output: {error.strerror}.") from None
