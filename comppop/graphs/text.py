"""A graph in words."""

from collections.abc import Iterator
from typing import Any

import networkx as nx

_HOLDING = ("member_of", "lives_in", "part_of")
_ORDER = ("head", "partner", "child")
_SHOWN = {
    "person": {"relation": "{}", "sex": "{}", "age": "age {}", "employment": "{}"},
    "household": {"tenure": "{}", "income_band": "income {}"},
    "dwelling": {"rooms": "{} rooms"},
    "building": {"structure": "{}", "floors": "{}-storey", "year_built": "built {}", "zone": "zone {}"},
}


def plain(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def facts(attributes: dict[str, Any]) -> list[str]:
    """The usual columns of its type, or else its first few."""
    shown = _SHOWN.get(attributes["type"], {})
    found = [form.format(plain(attributes[name])) for name, form in shown.items() if name in attributes]
    others = [name for name in attributes if not name.endswith("_id") and name not in ("type", "zone")]
    return found or [f"{name} {plain(attributes[name])}" for name in others[:3]]


def holder(graph: nx.DiGraph, node: str) -> str | None:
    return next((other for other, edge in graph[node].items() if edge["type"] in _HOLDING), None)


def held(graph: nx.DiGraph, node: str) -> list[str]:
    """What a node holds: a head, partner and children first, and then the oldest."""

    def rank(other: str) -> tuple[int, float]:
        relation, age = graph.nodes[other].get("relation"), graph.nodes[other].get("age")
        return (
            _ORDER.index(relation) if relation in _ORDER else len(_ORDER),
            -age if isinstance(age, int | float) else 0,
        )

    return sorted((other for other, edge in graph.pred[node].items() if edge["type"] in _HOLDING), key=rank)


def tree(graph: nx.DiGraph) -> str:
    def lines(node: str, first: str, later: str) -> Iterator[str]:
        inside = held(graph, node)
        vacant = ["vacant"] * (graph.nodes[node]["type"] == "dwelling" and not inside)
        yield f"{first}{node}: {', '.join(facts(graph.nodes[node]) + vacant)}"
        for other in inside:
            last = other == inside[-1]
            yield from lines(other, later + ("`- " if last else "|- "), later + ("   " if last else "|  "))

    return "\n".join(line for node in graph if holder(graph, node) is None for line in lines(node, "", ""))
