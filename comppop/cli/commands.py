"""The commands."""

from pathlib import Path
from typing import Annotated

import typer

import comppop
from comppop.cli.display import progress_bars, show_build
from comppop.spec.shipped import shipped

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
Data = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where the input paths start. Default: beside the spec.")
]
Seed = Annotated[int | None, typer.Option(min=0, metavar="N", help="Replaces the file's seed.")]
Workers = Annotated[int | None, typer.Option(min=1, metavar="N", help="Areas at once. Default: one for each core.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"comppop {comppop.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Build a linked synthetic city from census tables and a small sample."""


@app.command()
def build(
    spec: Annotated[Path, typer.Argument(help="The TOML file that describes the build.")],
    out: Out,
    data: Data = None,
    seed: Seed = None,
    workers: Workers = None,
) -> None:
    """Build the population that a spec describes."""
    with progress_bars() as progress:
        population = comppop.build(spec, out, data=data, seed=seed, workers=workers, progress=progress)
    show_build(population, out)


@app.command()
def demo(out: Out = Path("comppop-demo")) -> None:
    """Build Hamilton, Ontario, in 1996: real city totals, with generated tracts and samples."""
    build(shipped("scenarios") / "hamilton" / "build.toml", out)
