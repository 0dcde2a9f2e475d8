"""A command whose options come in titled groups, and whose help ends with examples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import click
from click.core import ParameterSource

from isnipy.cli import options, values

MODEL, RESULTS, READING, OUTPUT = "Model", "Further results", "Reading a file", "Output"


@dataclass(frozen=True)
class Request:
    """What was typed. The dicts hold only the options given, under the library's names."""

    words: tuple[str, ...]
    function: str
    formula: str
    data: str | None
    model: dict[str, Any]
    results: dict[str, Any]
    reading: dict[str, Any]
    output: dict[str, Any]
    silenced: tuple[str, ...]


class WithExamples(click.Command):
    """A command whose help ends with examples, left unwrapped so that they can be pasted."""

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            formatter.write("".join(f"  {line}\n" for line in str(self.epilog).splitlines()))


class Command(WithExamples):
    """A subcommand. The options of the group MODEL go to the library's `function`."""

    def __init__(
        self,
        name: str,
        function: str,
        help: str,
        arguments: Sequence[click.Argument],
        groups: Mapping[str, Sequence[click.Option]],
        examples: Sequence[str],
    ) -> None:
        params = [*arguments, *(option for group in groups.values() for option in group)]
        super().__init__(name, params=params, help=help, epilog="\n".join(examples))
        self.function, self.groups = function, groups

    @property
    def flags(self) -> dict[str, str]:
        """Each option's flag, by the name that the library gives it."""
        return {str(p.name): p.opts[-1] for p in self.params if isinstance(p, click.Option)}

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["words"] = (str(self.name), *args)
        lists = [p.opts[0] for p in self.params if isinstance(p, options.NumbersOption)]
        try:
            return super().parse_args(ctx, values.join_numbers(args, lists))
        except click.UsageError as error:
            error.ctx = ctx
            if "extra argument" in error.message:
                hint = "Put quotes around a formula, or any value with spaces."
                raise click.UsageError(f"{error.message}. {hint}", ctx) from None
            raise

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, group in self.groups.items():
            if records := [record for option in group if (record := option.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(records, col_max=24)

    def invoke(self, ctx: click.Context) -> Request:
        def given(title: str) -> dict[str, Any]:
            names = (str(option.name) for option in self.groups.get(title, ()))
            typed = ParameterSource.COMMANDLINE
            return {n: ctx.params[n] for n in names if ctx.get_parameter_source(n) is typed}

        model, results, reading, output = map(given, (MODEL, RESULTS, READING, OUTPUT))
        silenced = tuple(output.pop("silence", ()))
        return Request(
            ctx.meta["words"],
            self.function,
            ctx.params.get("formula", ""),
            ctx.params["data"],
            model,
            results,
            reading,
            output,
            silenced,
        )


class CommandGroup(WithExamples, click.Group):
    """A group that lists its commands in the order given."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)
