"""What the commands that take a formula and data have in common."""

from collections.abc import Sequence

import click

from isnipy.cli import options
from isnipy.cli.command import MODEL, OUTPUT, READING, RESULTS, Command

DATA_HELP = "DATA is a file (CSV, Excel, Parquet, SAS, SPSS, Stata or R) or the name of a data set."
_LIST = "A LIST is written -0.5,0,0.5 or -0.5 0 0.5, or as FROM:TO:STEP."


def analysis_command(
    name: str,
    function: str,
    paragraphs: Sequence[str],
    model: Sequence[click.Option],
    results: Sequence[click.Option],
    *examples: str,
) -> Command:
    """The command for a `function`. `paragraphs` are its help, and `model` sets its arguments."""
    groups = {
        MODEL: model,
        RESULTS: results,
        READING: options.READING,
        OUTPUT: (*options.WRITING, *options.REPORTING),
    }
    lists = any(option.metavar == "LIST" for option in (*model, *results))
    help = "\n\n".join([*paragraphs, f"{DATA_HELP} {_LIST}" if lists else DATA_HELP])
    arguments = [click.Argument(["formula"]), click.Argument(["data"])]
    return Command(
        name, function, help, arguments, groups, [f"isnipy {name} {e}" for e in examples]
    )
