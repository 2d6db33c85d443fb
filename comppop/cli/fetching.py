"""The command that downloads census files."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import comppop
from comppop.cli.display import show_notes
from comppop.cli.options import Out, app
from comppop.cli.progress import progress_bars


@app.command()
def fetch(
    country: Annotated[str, typer.Argument(help="Whose census to fetch. Only us is known.")],
    state: Annotated[str, typer.Option(metavar="S", help="The state's name, postal code or FIPS code.")],
    year: Annotated[
        int, typer.Option(metavar="N", help="The last year of a five-year American Community Survey, from 2014.")
    ],
    out: Out,
    county: Annotated[
        str | None,
        typer.Option(
            metavar="FIPS",
            help="A county's code of three or five digits. It limits the tables, while the sample and the "
            "boundaries cover the state. Default: the whole state.",
        ),
    ] = None,
    key: Annotated[
        str | None,
        typer.Option(
            metavar="TEXT",
            help="A Census API key. It is never written to a file or shown in a message. Default: the variable "
            "CENSUS_API_KEY.",
        ),
    ] = None,
    mirror: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="A server that stands in for both of the Bureau's hosts, with the same paths. It is sent a key "
            "only if you give --key. Default: the variable COMPPOP_MIRROR.",
        ),
    ] = None,
    cache: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Where downloads are kept. You can delete it at any time. Default: the variable COMPPOP_CACHE, or "
            "else comppop/downloads in your user cache folder.",
        ),
    ] = None,
    refresh: Annotated[bool, typer.Option("--refresh", help="Download again what the cache has.")] = False,
) -> None:
    """Download the census files of a state or county."""
    with progress_bars() as progress:
        fetched = comppop.fetch(
            country,
            out,
            state=state,
            year=year,
            county=county,
            key=key,
            mirror=mirror,
            cache=cache,
            refresh=refresh,
            progress=progress,
        )
    show_notes(fetched.notes)
    print(f"Wrote {fetched.path}")
    print(f"Next: comppop init --census {country.lower()} {shlex.quote(str(fetched.path))} --year {year} --out mine")
