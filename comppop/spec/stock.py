"""How a spec describes the housing stock, and the rule file that says what each property code is."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from comppop.spec.building_types import Distribution
from comppop.spec.loading import Expression, Label, Model, listed
from comppop.spec.sources import Source

KNOWN = ("dwellings", "floors", "rooms", "floor_space", "living_space", "year_built")


class Parcels(Source):
    """`code` and the keys in `KNOWN` are expressions over the file's columns."""

    layer: str | None = None
    crs: str | None = None
    x: str = "x"
    y: str = "y"
    id: str | None = None
    repeated: Literal["keep", "first"] = "keep"
    zone: str | None = None
    rules: str = "property-codes.toml"
    code: Expression | None = None
    dwellings: Expression | None = None
    floors: Expression | None = None
    rooms: Expression | None = None
    floor_space: Expression | None = None
    living_space: Expression | None = None
    year_built: Expression | None = None


class Stock(Model):
    """All but `types` and `parcels` are numbers, or expressions over the zones' attributes.

    `vacant` is a count, in place of the rate `vacancy`. `seasonal` is the share of the vacant that are off the market.
    """

    types: str = "building-types.toml"
    vacancy: Expression = "0"
    vacant: Expression | None = None
    seasonal: Expression | None = None
    value: Expression | None = None
    rent: Expression | None = None
    parcels: Parcels | None = None

    @model_validator(mode="after")
    def _averages_are_for_parcels(self) -> Self:
        if (self.value or self.rent) and not self.parcels:
            raise ValueError("'value' and 'rent' price the dwellings of parcels. Remove them, or add [stock.parcels].")
        if self.vacant and "vacancy" in self.model_fields_set:
            raise ValueError("'vacancy' and 'vacant' say the same thing. Remove one.")
        return self


class PropertyCode(Model):
    codes: Annotated[list[Label], listed] = []
    when: Expression = "true"
    structure: str
    residential: bool = True
    dwellings: Distribution | None = None
    floors: Distribution | None = None
    rooms: Distribution | None = None
    room_area: float | None = Field(default=None, gt=0)


class PropertyCodes(Model):
    description: str = ""
    code: list[PropertyCode] = Field(min_length=1)
