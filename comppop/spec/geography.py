"""How a spec describes its zones, the areas that they nest in, and their boundaries."""

from typing import Self

from pydantic import model_validator

from comppop.spec.loading import Expression, Model
from comppop.spec.sources import REGION, ZONE, Source


class Boundaries(Model):
    """A spatial file with the zones' polygons."""

    file: str
    """The path of a GeoPackage, GeoJSON file, shapefile or other spatial file."""

    zone: str | None = None
    """The file's field of zone codes, if it is not the one that `geography.zone` names."""

    layer: str | None = None
    """The layer to read, if the file has several."""

    optional: bool = False
    """Whether to build without boundaries if the file is absent. A note then says that buildings have no coordinates.
    """


class Lookup(Source):
    """The coarser areas that the zones nest in, read from a file or worked out from each zone's own code."""

    file: str = ""
    """The path of a file that gives each zone's parents. Without one, the parents are worked out from each zone's own
    code, and `parents` is the only key allowed.
    """

    zone: str | None = None
    """The file's column of zone codes, or an expression that makes them, such as `"concat(STATEFP, COUNTYFP,
    TRACTCE)"`. Without it, the column is the one that `geography.zone` names.
    """

    match: Expression | None = None
    """The part of a zone's code to look up, if the file lists areas that are coarser than the zones. For example,
    `"prefix(zone, 11)"` looks up a US block group by its tract.
    """

    parents: dict[str, str]
    """Each coarser geography's name, with the column or expression that gives its codes, as in `{ ward = "WARD", county
    = "prefix(GEOID, 5)" }`. The geographies `zone` and `region` are always there, so a parent cannot have those names.
    """

    @model_validator(mode="after")
    def _file_if_needed(self) -> Self:
        if not self.file and (unused := sorted(self.model_fields_set - {"file", "parents"})):
            raise ValueError(f"'{unused[0]}' says how to read a file, and there is none. Add 'file', or remove it.")
        return self


class Attributes(Source):
    """A file with a row for each zone, whose columns become the zones' own attributes.

    A zone that the file lacks has missing values, with a note. A table of medians or other figures that are not counts
    belongs here.
    """

    zone: str | None = None
    """The file's column of zone codes, if it is not the one that `geography.zone` names."""


class Geography(Model):
    """The zones, and the areas that they nest in."""

    zone: str = ZONE
    """The column of zone codes, in every file that does not name its own."""

    select: Expression | None = None
    """A test that picks the zones to build. It can read `zone`, the parents and the attributes. Codes are text, so
    quote them. Every table, boundary and parcel is cut to the picked zones, and a note says how many were left out. If
    a table counts an area of which only a part is picked, the build stops, because that count cannot be shared out.
    """

    numbered: bool = False
    """Whether a table that lacks the column of zone codes has a row for each zone. The zones are then numbered from 1,
    so every such table must list them in the same order.
    """

    lookup: Lookup | None = None
    """Adds coarser geographies, such as wards or counties."""

    attributes: Attributes | None = None
    """Gives the zones columns of their own."""

    boundaries: Boundaries | None = None
    """Gives the zones' polygons, which are needed for maps and to place buildings."""

    @property
    def names(self) -> list[str]:
        return [ZONE, *(self.lookup.parents if self.lookup else ()), REGION]

    @model_validator(mode="after")
    def _own_names(self) -> Self:
        if len(set(self.names)) < len(self.names):
            raise ValueError(f"'{ZONE}' and '{REGION}' are built-in geographies. Give the parent another name.")
        return self
