"""The public `report`."""

import os
from collections.abc import Sequence
from pathlib import Path

from isnipy.caller import Option
from isnipy.errors import InputError, public
from isnipy.reporting import saving
from isnipy.reporting.content import Run, compose, present
from isnipy.reporting.page import as_html
from isnipy.sensitivity.result import Presentation, Result


@public
def report(
    *results: Result,
    path: str | os.PathLike[str] | None = None,
    title: str | None = None,
    term: str | None = None,
    null: float | None = None,
) -> Path:
    """Write a report on one or more analyses, as a Word file or a self-contained HTML page.

    It opens with a finding and a forest plot for each estimand, and the amount missing. Maps and
    curves follow, then a methods paragraph, and an appendix with the cautions, full tables, calls,
    seeds and versions.

    Parameters
    ----------
    *results
        Results of any of isnipy's methods, of their ``contrast`` and ``profile``, or of
        `missing_patterns`.
    path : str or path
        The file to write, which must end in ``.docx``, ``.html`` or ``.htm``. An existing file is
        replaced only once the whole report is ready.
    title : str, optional
        The report's heading.
    term : str, optional
        The term to report on, in each analysis that has it. The default is the term of interest.
    null : float, optional
        The value that intervals and tipping points test. The default is zero, or a trial's own.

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
    for item in results:
        if not isinstance(item, Result):
            hint = "Give the result itself, not its table or summary."
            if isinstance(item, list | tuple):
                hint = "Unpack it, as in report(*results, path=...)."
            elif isinstance(item, str | os.PathLike):
                hint = f"Name the file, as in {Option('path', 'report.html')}."
            raise InputError(f"report takes isnipy's results, not a {type(item).__name__}. {hint}")
    if not results or path is None:
        raise InputError('report needs a result and a file, as in report(fit, path="report.html").')
    target = saving.destination(path, "path")
    saving.check_report(target, "path")
    saving.save({target: render(present(results, term, null), target, title)})
    return target


def render(
    shown: Sequence[Presentation],
    target: Path,
    title: str | None,
    run: Run | None = None,
) -> bytes:
    """The report's bytes, in the format that the file's name asks for."""
    word = target.suffix.lower() == ".docx"
    document = compose(shown, title, run, raster=word)
    if word:
        from isnipy.reporting.word import as_docx

        return as_docx(document)
    return as_html(document)
