"""A map of zones with sliders for rates, under Mesa's SolaraViz. It needs comppop's `viz` extra.

POPULATION=out/demo solara run examples/dashboard.py --host 127.0.0.1

Move a slider and press Reset to start again with that rate. Each step is a year.
"""

import os
import tempfile
from pathlib import Path

import shapely
import solara
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from mesa.visualization import Slider, SolaraViz, make_plot_component
from mesa.visualization.utils import update_counter

import comppop

if "POPULATION" not in os.environ or "geometry" not in comppop.load(os.environ["POPULATION"]).zones:
    raise SystemExit("Set POPULATION to the folder of a population whose zones have boundaries.")

# Anchored once, so that moving a slider starts a new model quickly.
START = comppop.MobilityModel(os.environ["POPULATION"]).population()


class Scaled(comppop.MobilityModel):
    def __init__(self, in_migration: float = 1.0, demand_change: float = 1.0, rng: int = 1) -> None:
        with tempfile.TemporaryDirectory() as folder:
            scenario = Path(folder) / "scenario.toml"
            scenario.write_text(
                f"[[change]]\nscale = {{ in_migration = {in_migration}, demand_change = {demand_change} }}"
            )
            super().__init__(START, scenario, rng=rng)


@solara.component
def zone_map(model: Scaled) -> None:
    update_counter.get()
    vacancy = model.summary(by_zone=True).query(f"year == {model.year}").set_index("zone")["vacancy"]
    parts, zone = shapely.get_parts(shapely.from_wkb(START.zones["geometry"]), return_index=True)
    figure = Figure((6, 4), layout="constrained")
    axes = figure.add_subplot(title=f"Vacancy in {model.year} (synthetic)", aspect="equal", xticks=[], yticks=[])
    shapes = PolyCollection(
        [part.exterior.coords for part in parts],
        array=vacancy[START.zones["zone"]].to_numpy()[zone],
        clim=(0, 0.1),
        edgecolor="white",
    )
    figure.colorbar(axes.add_collection(shapes), extend="max", format=PercentFormatter(1, 0))
    axes.autoscale()
    solara.FigureMatplotlib(figure, format="png")


sliders = {
    "in_migration": Slider("In-migration, times", 1.0, 0.5, 1.5, 0.1),
    "demand_change": Slider("Wish to move, times", 1.0, 0.5, 1.5, 0.1),
}
page = SolaraViz(
    Scaled(), components=[zone_map, make_plot_component("mean_rent")], model_params=sliders, name="comppop"
)
