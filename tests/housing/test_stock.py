import numpy as np
import pytest
import shapely
from helpers import assert_linked

from comppop.housing.placement import random_points


def test_everyone_is_housed_in_their_kind_of_building(town):
    assert_linked(town)
    homes = town.households.merge(town.dwellings, on="dwelling_id", suffixes=("", "_of_dwelling"))
    assert (homes["structure"] == homes["structure_of_dwelling"]).all()
    assert 1 - len(town.households) / len(town.dwellings) == pytest.approx(0.05, abs=0.002)
    assert (town.dwellings["value"].isna() != town.dwellings["rent"].isna()).all()
    sizes = town.dwellings.groupby("building_id").size()
    assert list(sizes) == list(town.buildings["dwelling_count"])
    assert (town.buildings.query("structure == 'detached'")["dwelling_count"] == 1).all()
    assert (town.buildings[["floors", "floor_space", "year_built"]] > 0).all(axis=None)


@pytest.mark.parametrize(
    "polygon", [shapely.box(0, 0, 9, 9) - shapely.box(1, 1, 8, 8), shapely.LineString([(0, 0), (99, 99)]).buffer(0.01)]
)
def test_points_fall_inside(polygon):
    assert shapely.contains_xy(polygon, *random_points(polygon, 500, np.random.default_rng(0)).T).sum() == 500
