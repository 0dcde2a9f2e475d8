"""The public `report`."""

import os
from collections.abc import Sequence
from pathlib import Path

from isnipy import parallel
from isnipy.caller import Option
from isnipy.display.fonts import no_font
from isnipy.errors import InputError, public
from isnipy.notes import warn
from isnipy.plans.result import PlanResults
from isnipy.reporting import saving
from isnipy.reporting.content import Run, compose, present
from isnipy.reporting.page import as_html
from isnipy.reporting.pictures import Picture
from isnipy.reporting.saving import template_path
from isnipy.reporting.trial.documents import for_a_plan, for_a_trial
from isnipy.sensitivity.result import Presentation, Result
from isnipy.trials.result import TrialResult, analyses_of


@public
def report(
    *results: Result | PlanResults,
    path: str | os.PathLike[str] | None = None,
    title: str | None = None,
    term: str | None = None,
    null: float | None = None,
    template: str | os.PathLike[str] | None = None,
) -> Path:
    """Write a report on one or more analyses, as a Word file or a self-contained HTML page.

    One result of `trial`, or the results of `run_plan`, give the missing-data section of a study
    report: the finding, the estimand, the subjects, the analyses and their methods.

    Any other report opens with a finding and a forest plot for each estimand, and the amount
    missing. Maps and curves follow, then a methods paragraph, and an appendix with the cautions,
    full tables, calls, seeds and versions.

    Parameters
    ----------
    *results
        Results of any of isnipy's methods, of their ``contrast`` and ``profile``, or of
        `missing_patterns`. Or what `run_plan` returns, alone.
    path : str or path
        The file to write, which must end in ``.docx``, ``.html`` or ``.htm``. An existing file is
        replaced only once the whole report is ready.
    title : str, optional
        The report's heading.
    term : str, optional
        The term to report on, in each analysis that has it. The default is the term of interest.
    null : float, optional
        The value that intervals and tipping points test. The default is zero, or a trial's own.
    template : str or path, optional
        A Word file whose styles, page size, headers and footers a Word report takes.

    Returns
    -------
    Path
        The file written.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import isnipy
    >>> air = isnipy.datasets.load("airquality")
    >>> local = isnipy.isniglm("ozone ~ 1", data=air)
    >>> bounds = isnipy.heir("ozone ~ 1", air, alpha=(-10, 10), rng=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = isnipy.report(local, bounds, path=pathlib.Path(folder, "ozone.html"))
    ...     "Ranges side by side" in page.read_text(encoding="utf-8")
    True
    """
    plan = results[0] if len(results) == 1 and isinstance(results[0], PlanResults) else None
    if plan is not None and (term is not None or null is not None):
        raise InputError("A plan's report covers every comparison, against the plan's null values.")
    fits = [item for item in results if isinstance(item, Result)]
    for item in results:
        if plan is None and not isinstance(item, Result):
            hint = "Give the result itself, not its table or summary."
            if isinstance(item, PlanResults):
                hint = "A plan's results have a report of their own."
            elif isinstance(item, list | tuple):
                hint = "Unpack it, as in report(*results, path=...)."
            elif isinstance(item, str | os.PathLike):
                hint = f"Name the file, as in {Option('path', 'report.html')}."
            raise InputError(f"report takes isnipy's results, not a {type(item).__name__}. {hint}")
    if not results or path is None:
        raise InputError('report needs a result and a file, as in report(fit, path="report.html").')
    target = saving.destination(path, "path", [] if template is None else [template_path(template)])
    saving.check_report(target, "path", template)
    shown = present(fits, term, null) if plan is None else plan
    saving.save({target: render(shown, target, title, template=template)})
    return target


def render(
    shown: Sequence[Presentation] | PlanResults,
    target: Path,
    title: str | None,
    run: Run | None = None,
    template: str | os.PathLike[str] | None = None,
) -> bytes:
    """The report's bytes, in the format that the file's name asks for."""
    word = target.suffix.lower() == ".docx"
    with parallel.working("report", _progress(shown)):
        if isinstance(shown, PlanResults):
            document = for_a_plan(shown, title, raster=word)
        elif len(shown) == 1 and isinstance(shown[0].result, TrialResult):
            document = for_a_trial(shown[0], title, run, raster=word)
        else:
            document = compose(shown, title, run, raster=word)
        if any(isinstance(part, Picture) and part.lacks_font for part in document.elements):
            warn(no_font())
        if word:
            from isnipy.reporting.word import as_docx

            return as_docx(document, None if template is None else template_path(template))
        return as_html(document)


def _progress(shown: Sequence[Presentation] | PlanResults) -> bool | None:
    """The choice of progress bars that was made for the first trial in the report, if any."""
    results = shown.values() if isinstance(shown, PlanResults) else (p.result for p in shown)
    trials = (result for result in results if isinstance(result, TrialResult))
    return next((analyses_of(trial).progress for trial in trials), None)
