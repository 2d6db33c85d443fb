"""Commands that fit a simulation to the user's data, and judge it by later data."""

from pathlib import Path
from typing import Annotated

import typer

import comppop
from comppop.cli.options import Data, OutFile, OutTable, SpecFile, app
from comppop.cli.results import show_result


@app.command()
def estimate_rates(
    source: Annotated[Path, typer.Argument(help="A spec that has a sample of whole households, or a population.")],
    events: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A TOML file that says which columns record last year's events. Default: a shipped one for the "
            "American Community Survey.",
        ),
    ] = None,
    flows: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Moves between areas, with the columns from, to and count, to fit the distance decay to.",
        ),
    ] = None,
    population: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The population that the flows are in.")
    ] = None,
    data: Data = None,
    out: OutFile = None,
) -> None:
    """Write a scenario with rates estimated from a sample, and from flows between areas."""
    show_result(comppop.estimate_rates(source, out, events=events, flows=flows, population=population, data=data), out)


@app.command()
def backtest(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a simulation.")],
    spec: SpecFile,
    population: Annotated[Path, typer.Option(metavar="DIR", help="The population that it began from.")],
    data: Data = None,
    out: OutTable = None,
) -> None:
    """Compare a run with later tables by zone, beside assuming that nothing changes."""
    show_result(comppop.backtest(run, spec, population, out, data=data), out)
