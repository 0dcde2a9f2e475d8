"""The public `report`."""

import os
from pathlib import Path

from isnipy.errors import InputError, public
from isnipy.reporting import saving
from isnipy.reporting.page import render
from isnipy.sensitivity.result import Result


@public
def report(
    *results: Result,
    path: str | os.PathLike[str] | None = None,
    title: str | None = None,
    term: str | None = None,
) -> Path:
    """Write one self-contained HTML page on one or more analyses.

    The page has the missingness patterns; each analysis's interpretation, tables, plots and
    assumptions; and the calls, seeds and versions that repeat them. Analyses that share an outcome
    and a term get their ranges side by side, with a caution where the term's meaning differs.

    Parameters
    ----------
    *results
        Results of any of isnipy's methods, of their ``contrast`` and ``profile``, or of
        `missing_patterns`.
    path : str or path
        The file to write, which must end in ``.html`` or ``.htm``. An existing file is replaced
        only once the whole page is ready.
    title : str, optional
        The page's heading.
    term : str, optional
        The term to plot, in each analysis that has it. The default is the term of interest.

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
                hint = 'Name the file, as in path="report.html".'
            raise InputError(f"report takes isnipy's results, not a {type(item).__name__}. {hint}")
    if not results or path is None:
        raise InputError('report needs a result and a file, as in report(fit, path="report.html").')
    target = saving.destination(path, "path")
    saving.check_html(target, "path")
    saving.save({target: render(results, title=title, term=term)})
    return target
