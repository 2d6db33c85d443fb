from collections import Counter

import networkx as nx
import pytest
from helpers import run

import comppop

FAMILY = "count(members.relation == 'partner') == 1 and count(members.relation == 'child') == 2"


def test_a_family_has_typed_nodes_and_edges(town):
    family = comppop.household_shapes(town).set_index("shape")["example"]["head + partner + 2 x child"]
    graph = comppop.graph(town, household=family)
    assert Counter(kind for _, kind in graph.nodes(data="type")) == {
        "person": 4,
        "household": 1,
        "dwelling": 1,
        "building": 1,
    }
    assert Counter(kind for *_, kind in graph.edges(data="type")) == {
        "member_of": 4,
        "lives_in": 1,
        "part_of": 1,
        "partner_of": 1,
        "parent_of": 4,
    }


def test_zones_and_selections(town):
    assert len(comppop.graph(town, zone="01")) == sum((town[level]["zone"] == "01").sum() for level in town.levels)
    assert (
        len(comppop.graph(town, where=FAMILY).edges) >= 10 * town.tabulate("households", where=FAMILY)["count"][0] > 0
    )
    with pytest.raises(comppop.InputError, match="no household_id '0'"):
        comppop.graph(town, household=0)


def test_every_kind_of_file(town, tmp_path):
    graph = comppop.graph(town, building=int(town.buildings.set_index("building_id")["dwelling_count"].idxmax()))
    for suffix in ("png", "svg", "graphml", "gexf"):
        comppop.write_graph(graph, tmp_path / f"g.{suffix}")
    assert (tmp_path / "g.png").read_bytes()[1:4] == b"PNG"
    assert set(nx.read_graphml(tmp_path / "g.graphml").edges(data="type")) == set(graph.edges(data="type"))
    assert set(nx.read_gexf(tmp_path / "g.gexf").edges(data="kind")) == set(graph.edges(data="type"))


def test_breaking_and_judging_agree_with_the_stored_tally(town, town_folder):
    rule = "most lone parents are mothers"
    fathers = comppop.breaking(town, rule)["household_id"]
    assert len(fathers) == town.rules.set_index("rule")["violations"][rule] > 0
    assert comppop.judge(town, fathers[0]).set_index("rule")["verdict"][rule].startswith("does not hold")
    assert list(comppop.breaking(town, "there is a room for each person")) == ["household_id", "dwelling_id", "zone"]
    text = run("graph", town_folder / "out", "--household", fathers[0], "--explain")
    assert "head, male" in text
    assert "does not apply" in text
