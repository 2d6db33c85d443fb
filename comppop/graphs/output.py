"""Write a graph in the form that a file's name asks for."""

from pathlib import Path

import networkx as nx

from comppop.graphs.text import tree
from comppop.store.folders import result_file
from comppop.store.kinds import mark

_SUFFIXES = (".png", ".svg", ".pdf", ".graphml", ".gexf", ".txt")


def write_graph(graph: nx.DiGraph, out: str | Path) -> None:
    """Draw a graph, or write it for another tool.

    Args:
        graph: A graph from `comppop.graph`. A drawing holds up to 400 homes.
        out: The file, whose name chooses the format: .png, .svg or .pdf for a drawing, .graphml or .gexf for a graph
            file, or .txt for a tree. In GEXF an edge's type is its `kind`.
    """
    suffix = Path(out).suffix.lower()
    with result_file(out, [], _SUFFIXES) as draft:
        if suffix == ".txt":
            draft.write_text(tree(graph) + "\n", "utf-8")
        elif suffix == ".graphml":
            nx.write_graphml(graph, draft)
        elif suffix == ".gexf":
            # In GEXF an edge's `type` means directed or not.
            renamed = nx.DiGraph()
            renamed.add_nodes_from(_one_type_a_name(graph))
            renamed.add_edges_from((a, b, {"label": kind, "kind": kind}) for a, b, kind in graph.edges(data="type"))
            nx.write_gexf(renamed, draft)
        else:
            from comppop.graphs.drawing import draw

            draw(graph).savefig(draft, dpi=130, metadata={"Creator": mark("drawing")})


def _one_type_a_name(graph: nx.DiGraph) -> list[tuple[str, dict]]:
    """GEXF declares an attribute's type once, for nodes of every kind."""
    kinds: dict[str, set[type]] = {}
    for _, attributes in graph.nodes(data=True):
        for name, value in attributes.items():
            kinds.setdefault(name, set()).add(type(value))
    cast = {
        name: str if str in types else float if len(types) > 1 else next(iter(types)) for name, types in kinds.items()
    }
    return [(node, {name: cast[name](value) for name, value in own.items()}) for node, own in graph.nodes(data=True)]
