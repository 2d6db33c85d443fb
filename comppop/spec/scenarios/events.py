"""Which columns of a sample record last year's events."""

from comppop.spec.loading import Expression, Model


class Events(Model):
    """A file of events says which columns of a sample record last year's events. `comppop estimate-rates` reads it.

    Each event is a test on the sample's persons. One with fewer than ten cases is left at its default rate. The
    American Community Survey needs no such file, because the shipped `acs-events.toml` and `acs-state-events.toml` are
    tried first.
    """

    description: str = ""
    """A few words on the survey that the tests are for."""

    moved: Expression | None = None
    """Whether the person moved in the last year. It gives the share who move, by age and tenure. It also gives the
    chance of buying, by a logit on movers' income, age and partner.
    """

    arrived: Expression | None = None
    """Whether the person moved in from outside the region. It gives in-migration, by the head's age and tenure.
    Out-migration is assumed to mirror it.
    """

    gave_birth: Expression | None = None
    """Whether the person gave birth in the last year. It gives births by age, and by the children already had."""

    married: Expression | None = None
    """Whether the person married in the last year. It gives the chance of marriage by age."""

    divorced: Expression | None = None
    """Whether the person divorced in the last year. It gives the chance of divorce by age."""

    labels: dict[str, dict[str, list[str]]] = {}
    """What the sample's own labels mean, by column and then by meaning, as in `labels.sex.female = ["2"]`."""
