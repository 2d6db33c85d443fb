"""A behaviour of one's own, beside the built-in ones: `python examples/downsizing.py POPULATION`."""

import sys

import mesa

import comppop


class Downsizer(comppop.Household):
    """Older people alone in a large home move to a smaller one nearby. The chance of 20% is assumed."""

    def step(self, vacant: dict[str, list[comppop.Dwelling]]) -> None:
        if vacant.get(self.zone) and self.random.random() < 0.2:
            self.move_to(vacant[self.zone].pop())
            self.model.downsized += 1


def downsize(model: comppop.City) -> None:
    vacant = model.dwellings("vacant and not condemned and rooms <= 4").groupby("zone", "list").groups
    model.households("person_count == 1 and head_age >= 70 and dwelling.rooms >= 5").shuffle_do("step", vacant)


model = comppop.MobilityModel(sys.argv[1], agents=[Downsizer])
model.downsized = 0
model.processes["downsizing"] = downsize
collector = mesa.DataCollector({"year": "year", "downsized": "downsized"})
for _ in range(3):
    model.step()
    collector.collect(model)
print(collector.get_model_vars_dataframe())
