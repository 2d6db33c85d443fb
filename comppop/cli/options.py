"""The application, and the options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A population.")]
SpecFile = Annotated[Path, typer.Argument(metavar="SPEC", help="A TOML file.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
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
