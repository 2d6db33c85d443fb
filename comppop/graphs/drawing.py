"""Draw a graph: a card for each household or vacant dwelling, with generations in rows."""

import math
import textwrap
from typing import Any

import networkx as nx
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

from comppop.errors import InputError
from comppop.graphs.text import facts, held, holder, plain

_MOST_CARDS = 400
# Shape, as well as colour, tells the sexes apart.
_SEXES = {"female": ("o", "#E69F00"), "male": ("s", "#56B4E9")}
_INK, _FAINT = "#222222", "#777777"
_GENERATION, _TWO_GENERATIONS = 16, 42


def draw(graph: nx.DiGraph) -> Figure:
    cards = [node for node in graph if _is_card(graph, node)]
    if not 0 < len(cards) <= _MOST_CARDS:
        problem = f"there are {len(cards):,} households and dwellings to draw"
        raise InputError(problem, f"Choose from 1 to {_MOST_CARDS}, or write GraphML or GEXF.")
    tops = {node: _chain(graph, node)[-1] for node in cards}
    cards.sort(key=lambda node: [int(part.rsplit(" ", 1)[1]) for part in reversed(_chain(graph, node))])
    layouts, detailed = [_rows(graph, node) for node in cards], len(cards) <= 4
    across = min(len(cards), 2) if detailed else math.ceil(math.sqrt(len(cards) * 1.4))
    step, header = (1.25, 0.8) if detailed else (0.42, 0.3)
    width = max(4.2 if detailed else 1.5, step * max((len(row) for rows in layouts for row in rows), default=0) + 0.3)
    height = header + step * max(1, *map(len, layouts)) + 0.1
    size = (max(across * width, 4.6), math.ceil(len(cards) / across) * height + 0.75)
    figure = Figure(size)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(size[1], 0), frameon=False, xticks=[], yticks=[])
    one = len(set(tops.values())) == 1 and tops[cards[0]] != cards[0]
    title = _line(graph, tops[cards[0]]) if one else f"{len(cards)} {'household' if len(cards) == 1 else 'homes'}"
    _write(axes, size[0] / 2, 0.22, title, min(10.5, 112 * size[0] / len(title)), weight="bold")
    for n, (node, rows) in enumerate(zip(cards, layouts, strict=True)):
        left, top = (size[0] - across * width) / 2 + n % across * width, 0.42 + n // across * height
        style: dict[str, Any] = (
            {"fc": "#F6F6F6", "ec": "#AAAAAA"} if rows else {"fc": "white", "ec": "#BBBBBB", "ls": "--"}
        )
        axes.add_patch(FancyBboxPatch((left + 0.1, top + 0.1), width - 0.2, height - 0.2, "round,pad=0.05", **style))
        chain = _chain(graph, node)
        lines = [_line(graph, part) for part in reversed(chain[:-1] if one else chain)]
        if not detailed:
            homes = [graph.nodes[part] for part in chain if graph.nodes[part]["type"] == "dwelling"]
            lines = [
                ", ".join(
                    [*(fact for home in homes for fact in facts(home)), *facts(graph.nodes[node])[:1] * bool(rows)]
                )
            ]
        for line, text in enumerate(lines):
            _write(
                axes,
                left + width / 2,
                top + 0.2 + 0.19 * line,
                text,
                min(8.5, 125 * width / max(len(text), 1)),
                color=_FAINT,
            )
        if not rows:
            _write(axes, left + width / 2, top + height / 2, "vacant", 9, color=_FAINT)
        _family(axes, graph, rows, (left + width / 2, top + header + step * 0.3), step, detailed)
    key = "circle: female   square: male   thick line: partners   dashed: other kin"
    _write(axes, size[0] / 2, size[1] - 0.16, key, 7.5, color=_FAINT)
    return figure


def _is_card(graph: nx.DiGraph, node: str) -> bool:
    inside, kind = held(graph, node), graph.nodes[node]["type"]
    if kind in ("person", "dwelling", "building"):
        return kind == "dwelling" and not inside
    return kind == "household" or (bool(inside) and not any(held(graph, other) for other in inside))


def _chain(graph: nx.DiGraph, node: str) -> list[str]:
    above = holder(graph, node)
    return [node, *_chain(graph, above)] if above else [node]


def _line(graph: nx.DiGraph, node: str) -> str:
    return f"{node.capitalize()}: {', '.join(facts(graph.nodes[node]))}".rstrip(": ")


def _write(axes: Axes, x: float, y: float, text: str, size: float, **style: Any) -> None:
    axes.text(x, y, text, size=size, ha="center", parse_math=False, **{"color": _INK, "va": "center", **style})


def _rows(graph: nx.DiGraph, card: str) -> list[list[str]]:
    """A relative's generation is judged from their age against the head's."""
    members = held(graph, card)
    head = graph.nodes[members[0]].get("age") if members else None
    rows: dict[int, list[str]] = {}
    for member in members:
        relation, age = graph.nodes[member].get("relation"), graph.nodes[member].get("age")
        row = {"child": 1, "grandchild": 2, "parent": -1}.get(relation, 0)
        if relation == "other relative" and isinstance(age, int | float) and isinstance(head, int | float):
            row = -1 if age - head >= _GENERATION else (head - age >= _GENERATION) + (head - age >= _TWO_GENERATIONS)
        rows.setdefault(row, []).append(member)
    return [rows[row] for row in sorted(rows)]


def _family(
    axes: Axes, graph: nx.DiGraph, rows: list[list[str]], origin: tuple[float, float], step: float, detailed: bool
) -> None:
    at = {
        m: (origin[0] + (n - (len(row) - 1) / 2) * step, origin[1] + r * step)
        for r, row in enumerate(rows)
        for n, m in enumerate(row)
    }
    for first, second, kind in graph.subgraph(at).edges(data="type"):
        (x, y), (to_x, to_y) = at[first], at[second]
        style: dict[str, Any] = {"color": _INK, "lw": 1, "zorder": 2}
        if kind == "partner_of":
            axes.plot([x, to_x], [y, to_y], color=_INK, lw=3)
        elif kind == "parent_of":
            parents = [at[p][0] for p, edge in graph.pred[second].items() if edge["type"] == "parent_of"]
            middle, bar = sum(parents) / len(parents), to_y - step * (0.3 if detailed else 0.5)
            axes.plot([middle, middle, to_x, to_x], [y, bar, bar, to_y], **style)
        else:
            bend = {
                "connectionstyle": f"arc3,rad={0.6 if abs(to_y - y) > 1.5 * step else 0.25 if to_y > y else -0.35}",
                "arrowstyle": "-",
            }
            axes.annotate("", (to_x, to_y), (x, y), zorder=1.5, arrowprops={"ls": "--", "color": _FAINT, **bend})
    for member, (x, y) in at.items():
        person = graph.nodes[member]
        marker, colour = _SEXES.get(str(person.get("sex")).lower(), ("D", "#CCCCCC"))
        axes.plot(x, y, marker, ms=27 if detailed else 17, mfc=colour, mec=_INK, mew=0.8, zorder=3)
        _write(axes, x, y, plain(person.get("age", "")), 10 if detailed else 7.5, zorder=4)
        if detailed:
            label = "\n".join(
                textwrap.fill(str(person[name])[:40], 17) for name in ("relation", "employment") if name in person
            )
            _write(
                axes,
                x,
                y + 0.24,
                label or "\n".join(facts(person)[:2]),
                7,
                zorder=4,
                va="top",
                bbox={"fc": "#F6F6F6", "lw": 0, "pad": 0.5},
            )
