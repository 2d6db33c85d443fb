"""The steps by which attributes are drawn: in synthetic reconstruction, and onto a built population."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from comppop.spec.loading import BandLabel, Expression, Label, Model, listed
from comppop.spec.sources import Sample, Table

_ALWAYS = {"where", "set"}
# For each kind of step: the keys that it needs, and the others that it takes.
_KEYS: dict[str, tuple[set[str], set[str]]] = {
    "grow": ({"grow"}, {"count"}),
    "from_record": ({"from_record", "sample"}, set()),
    "match": ({"match", "sample"}, {"given", "bands", "near", "otherwise"}),
    "within": ({"within", "draw"}, {"lowest", "highest", "whole", "otherwise"}),
    "draw": (set(), {"draw", "given", "bands", "tables", "sample", "never", "sampling", "groups", "rest", "otherwise"}),
    "set": ({"set"}, {"otherwise"}),
}
Names = Annotated[list[str], listed]


class Step(Model):
    where: Expression | None = None
    otherwise: Expression | None = None
    set: dict[str, Expression] = {}
    draw: Names = []
    given: Names = []
    bands: dict[str, list[BandLabel]] = {}
    tables: list[Table] = []
    sample: Sample | None = None
    never: Annotated[list[Expression], listed] = []
    sampling: Literal["modified", "plain"] = "modified"
    groups: dict[str, list[Label]] = {}
    rest: bool = False
    within: Expression | None = None
    lowest: float | None = None
    highest: float | None = None
    whole: bool = True
    grow: str | None = None
    count: Expression = "1"
    from_record: Names = []
    match: Names = []
    near: dict[str, float] = {}

    @property
    def kind(self) -> str:
        return next((kind for kind in _KEYS if getattr(self, kind) or (kind == "draw" and self.tables)), "")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if not self.kind:
            raise ValueError(f"this step does nothing. Give it one of {', '.join(_KEYS)}.")
        needed, others = _KEYS[self.kind]
        for key in sorted(needed - self.model_fields_set):
            raise ValueError(f"a step with '{self.kind}' needs '{key}'. Add it.")
        for key in sorted(self.model_fields_set - needed - others - _ALWAYS):
            raise ValueError(f"'{key}' has no meaning in a step with '{self.kind}'. Move it to a step of its own.")
        if self.kind == "draw" and not (self.tables or self.sample):
            raise ValueError("there is nothing to draw from. Add 'tables', 'sample' or 'within'.")
        if (self.within or self.groups) and len(self.draw) != 1:
            raise ValueError("'within' and 'groups' are for one attribute. Give each its own step.")
        if self.rest and (len(self.tables) != 1 or self.where or self.given):
            raise ValueError("'rest' takes one table, and no 'where' or 'given'. Mend the step.")
        if self.from_record and self.sample and not self.sample.id:
            raise ValueError("'from_record' finds records by their id. Give the sample its 'id'.")
        for table in self.tables:
            if table.of or table.sum or table.use == "held-out":
                raise ValueError(
                    f"table '{table.name}' of a step cannot have 'of' or 'sum', or be held out. Remove that."
                )
        return self


class Additions(Model):
    """A file of attributes to add to a built population: steps for each level."""

    description: str = ""
    seed: int = 0
    add: dict[str, list[Step]]
