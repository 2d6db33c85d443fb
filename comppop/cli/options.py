"""The application, and the options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

from comppop.errors import InputError, listing


class _Command(TyperCommand):
    """Refuses a second value for an option that takes one. The parser would keep the last and say nothing."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        single = [p for p in self.params if isinstance(p, TyperOption) and not (p.multiple or p.is_flag)]
        for option in single:
            option.multiple = True
        try:
            given = self.make_parser(ctx).parse_args(list(args))[0]
        finally:
            for option in single:
                option.multiple = False
        for option in single:
            values = given.get(str(option.name))
            if isinstance(values, list) and len(set(values)) > 1:
                mend = "Join the tests with 'and'." if option.name == "where" else "Give it once."
                raise InputError(f"{option.opts[0]} takes one value, and was given {listing(values)}", mend)
        return super().parse_args(ctx, args)


class _App(typer.Typer):
    def command(self, name: str | None = None, **options: Any) -> Any:
        return super().command(name, cls=_Command, **options)


def refuse_unused(mode: str, **options: object) -> None:
    """Refuse options that were given, but that would do nothing in this mode."""
    if unused := [f"--{name.replace('_', '-')}" for name, value in options.items() if value]:
        raise InputError(f"{' and '.join(unused)} would do nothing {mode}", "Leave one or the other out.")


app = _App(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A population.")]
SpecFile = Annotated[Path, typer.Argument(metavar="SPEC", help="A TOML file.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
OutTable = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write a .csv, .tsv, .xlsx or .parquet file instead of printing.")
]
OutFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Write this file instead of printing.")]
Data = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where input paths start. Default: beside the TOML file.")
]
Seed = Annotated[int | None, typer.Option(min=0, metavar="N", help="Replaces the file's seed.")]
Workers = Annotated[int | None, typer.Option(min=1, metavar="N", help="Tasks at once. Default: one for each core.")]
Backend = Annotated[
    str | None, typer.Option(metavar="threads|processes|dask", help="What they run on. Default: threads.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, on a network that you trust.")
]
Zones = Annotated[
    list[str] | None, typer.Option("--zone", metavar="CODE", help="Read only this zone or area. Repeat it for more.")
]
