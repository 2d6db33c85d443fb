"""Schelling segregation of owners and renters in real dwellings: `python examples/schelling.py POPULATION`."""

import sys

import mesa

import comppop

CONTENT_WITH = 0.4  # assumed: the least share of like neighbours that a household accepts


class Neighbour(comppop.Household):
    def step(self, alike: dict[tuple[str, str], float], vacant: list[comppop.Dwelling]) -> None:
        if vacant and alike[self.zone, self.tenure] < CONTENT_WITH:
            choice = self.random.randrange(len(vacant))
            old, new = self.dwelling, vacant[choice]
            if alike.get((new.zone, self.tenure), 0) >= CONTENT_WITH:
                self.move_to(new)
                vacant[choice] = old


class Schelling(comppop.City):
    def __init__(self, population: str) -> None:
        super().__init__(population, seed=1, agents=[Neighbour])
        self.processes["moving"] = Schelling.move

    def alike(self) -> dict[tuple[str, str], float]:
        tenure, zone = (self.values("households", name) for name in ("tenure", "zone"))
        return tenure.groupby(zone, observed=True).value_counts(normalize=True).to_dict()

    def move(self) -> None:
        self.households().shuffle_do("step", self.alike(), list(self.dwellings("vacant")))

    def segregation(self) -> float:
        """The mean share of a household's zone that has its tenure."""
        alike = self.alike()
        return sum(alike[h.zone, h.tenure] for h in self.households()) / len(self.households())


model = Schelling(sys.argv[1])
collector = mesa.DataCollector({"segregation": Schelling.segregation})
collector.collect(model)
for _ in range(3):
    model.step()
    collector.collect(model)
print(collector.get_model_vars_dataframe())
