"""The entry point: every outcome becomes an exit status and at most one message."""

import os
import sys
from collections.abc import Sequence

import click

from isnipy import caller
from isnipy.cli import console
from isnipy.cli.command import Request
from isnipy.cli.commands import COMMANDS, ISNIPY
from isnipy.errors import IsnipyError, suggestion
from isnipy.notes import silence

FAILED, MISUSED, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these words, by default the process's own, and return its status."""
    console.prepare_streams()
    try:
        return _run(list(sys.argv[1:] if arguments is None else arguments))
    except click.exceptions.Exit as finished:  # --help and --version
        return finished.exit_code
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "isnipy"
        message, status = f"{error.format_message()} See '{command} --help'.", MISUSED
    except KeyboardInterrupt:
        message, status = "Interrupted.", INTERRUPTED
    except BrokenPipeError:
        console.discard_output()
        message, status = "Standard output was closed before the end.", PIPE_CLOSED
    except MemoryError:
        message, status = "Out of memory. Use fewer rows, terms or grid points.", FAILED
    except Exception as error:
        if os.environ.get("ISNIPY_DEBUG"):
            raise
        message = f"Unexpected {type(error).__name__}: {error}. ISNIPY_DEBUG=1 shows where."
        status = FAILED
    console.say("error", message)
    return status


def _parse(words: list[str]) -> Request:
    """Parse the words. On Windows, `click.Command.main` would expand the * and ~ of a formula."""
    names = [str(command.name) for command in COMMANDS]
    if words and not words[0].startswith("-") and words[0].lower() not in names:
        raise click.UsageError(
            f"There is no command {words[0]!r}. {suggestion(words[0].removeprefix('isni'), names)}"
        )
    with ISNIPY.make_context("isnipy", words or ["--help"]) as context:
        request: Request = ISNIPY.invoke(context)
    return request


def _run(words: list[str]) -> int:
    request = _parse(words)
    try:
        with (
            caller.called_by(_as_caller(request)),
            silence(*request.silenced),
            console.plain_warnings() as warnings,
        ):
            from isnipy.cli.output import carry_out

            carry_out(request, warnings)
    except IsnipyError as error:
        console.say("error", str(error))
        return FAILED
    return 0


def _as_caller(request: Request) -> caller.Caller:
    """The command's flags, and the other commands, as messages are to write them."""
    commands = {c.function: caller.CommandUsage(f"isnipy {c.name}", c.flags) for c in COMMANDS}
    flags = commands[request.function].flags
    return caller.Caller(frozenset(flags), flags, commands)
