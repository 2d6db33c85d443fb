"""A measure of the user's own, which a simulation reports for every zone and year."""

from comppop.spec.loading import Expression, Model


class Measure(Model):
    level: str = "persons"
    where: Expression = "true"
