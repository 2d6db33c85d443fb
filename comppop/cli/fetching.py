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
    country: Annotated[str, typer.Argument(help="Whose census: us.")],
    state: Annotated[str, typer.Option(metavar="S", help="A name, postal code or FIPS code.")],
    year: Annotated[int, typer.Option(metavar="N", help="The last year of the five-year ACS.")],
    out: Out,
    county: Annotated[str | None, typer.Option(metavar="FIPS", help="Default: the whole state.")] = None,
    key: Annotated[str | None, typer.Option(metavar="TEXT", help="A Census API key. Default: CENSUS_API_KEY.")] = None,
    mirror: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A server to use instead.")] = None,
    cache: Annotated[Path | None, typer.Option(metavar="DIR", help="Where downloads are kept.")] = None,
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
