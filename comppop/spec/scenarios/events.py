"""Which columns of a sample record last year's events."""

from comppop.spec.loading import Expression, Model


class Events(Model):
    """Each is a test on the sample's persons. `arrived` is for movers who lived outside the region."""

    description: str = ""
    moved: Expression | None = None
    arrived: Expression | None = None
    gave_birth: Expression | None = None
    married: Expression | None = None
    divorced: Expression | None = None
    labels: dict[str, dict[str, list[str]]] = {}
