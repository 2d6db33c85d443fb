"""Commands that judge a population, or learn from a sample."""

from itertools import chain
from pathlib import Path
from typing import Annotated, Literal

import typer

import comppop
from comppop.cli.display import show_frame, show_validation
from comppop.cli.options import (
    Backend,
    Data,
    Folder,
    OutFile,
    OutTable,
    Scheduler,
    SpecFile,
    Workers,
    Zones,
    app,
)
from comppop.cli.progress import progress_bars
from comppop.cli.results import show_result


@app.command()
def validate(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="A population, and any replicates of it.")],
    by: Annotated[str | None, typer.Option(metavar="GEOGRAPHY", help="Add the tables up to this geography.")] = None,
    against: Annotated[
        Literal["original", "adjusted"], typer.Option(help="Score against the tables as given, or as reconciled.")
    ] = "original",
    held_out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file of further tables to score against.")
    ] = None,
    replicates: Annotated[
        int, typer.Option(min=0, metavar="N", help="Build this many replicates from --spec, with other seeds.")
    ] = 0,
    spec: Annotated[Path | None, typer.Option(metavar="FILE", help="The spec that DIR was built from.")] = None,
    data: Data = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write every table as CSV here.")] = None,
    zones: Zones = None,
    workers: Workers = None,
    backend: Backend = None,
    scheduler: Scheduler = None,
) -> None:
    """Measure the fit, show the best possible beside it, and check the links."""
    from comppop.pipeline.build import built_again
    from comppop.store.folders import check_ahead

    population = comppop.load(folders[0], zones=zones)
    check_ahead(out, "validation", [population, *folders, spec, held_out])
    if spec and not replicates:
        raise comppop.InputError("--spec is only used to build replicates", "Give --replicates, or leave it out.")
    if replicates and (spec is None or zones):
        raise comppop.InputError("--replicates builds the whole population again", "Give --spec, and no --zone.")
    seeds = range(population.manifest["seed"] + 1, population.manifest["seed"] + 1 + replicates)
    others = chain(
        (comppop.load(folder, zones=zones) for folder in folders[1:]),
        built_again(spec, data, seeds, workers, backend, scheduler) if spec else (),
    )
    result = comppop.validate(population, by=by, against=against, held_out=held_out, data=data, replicates=others)
    if out:
        result.save(out)
    show_validation(result)


@app.command()
def experiment(folder: Folder, spec: SpecFile, out: OutTable = None) -> None:
    """Rebuild a known population by each method, and score each against the truth."""
    with progress_bars() as progress:
        scores = comppop.experiment(folder, spec, out, progress=progress)
    show_result(scores, out)


@app.command()
def estimate_rules(
    rules: Annotated[Path, typer.Argument(help="The rule file whose figures are to be estimated.")],
    source: Annotated[Path, typer.Argument(help="A population, or a spec that has a sample of whole households.")],
    members: Annotated[str, typer.Option(metavar="LEVEL", help="In a population, whose link to measure.")] = "persons",
    data: Data = None,
    out: OutFile = None,
) -> None:
    """Estimate a rule file's shares and distributions from linked units."""
    show_result(comppop.estimate_rules(rules, source, out, members=members, data=data), out)


@app.command()
def suggest_order(
    sample: Annotated[Path, typer.Argument(help="A file of records.")],
    attributes: Annotated[list[str], typer.Argument(help="Its columns to order.")],
    weight: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column of sample weights.")] = None,
) -> None:
    """Suggest the order in which a chain should draw attributes."""
    order = comppop.suggest_order(sample, attributes, weight=weight)
    show_frame(order.assign(given=order["given"].map(", ".join)))
