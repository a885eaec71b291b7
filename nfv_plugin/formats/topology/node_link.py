"""NetworkX's node-link JSON, which topohub uses too."""

from __future__ import annotations

import math
from typing import Any

from nfv_plugin.formats import limits
from nfv_plugin.formats.problems import Problems, shown
from nfv_plugin.formats.syntax.fields import attempt, check_count
from nfv_plugin.formats.syntax.scalars import as_typed
from nfv_plugin.formats.topology.geography import is_drawing
from nfv_plugin.formats.topology.graph import Graph, GraphEdge, GraphNode
from nfv_plugin.formats.units import parse_number

Point = tuple[float, float]


def is_node_link(data: Any) -> bool:
    """Whether a document is a graph, not a scenario."""
    return isinstance(data, dict) and isinstance(data.get("nodes"), list) and "network" not in data


def read(problems: Problems, data: dict[str, Any], *, pos_is_known: bool = False) -> Graph:
    """The graph. Its edges are under `links` or `edges`, depending on the version that wrote it."""
    key = "edges" if "edges" in data else "links"
    nodes = _entries(problems, data, "nodes", limits.NODES)
    graph = Graph([GraphNode(_id(node.get("id", node.get("name"))), node) for node in nodes])
    ids = {node.id for node in graph.nodes}
    edges = _entries(problems, data, key, limits.LINKS)
    ends = [edge.get(end) for edge in edges for end in ("source", "target")]
    # NetworkX 1 and D3 name an edge's ends by their index in the list of nodes.
    by_index = all(type(end) is int and 0 <= end < len(nodes) and str(end) not in ids for end in ends)
    names = [graph.nodes[end].id if by_index else _id(end) for end in ends]
    for edge, source, target in zip(edges, names[::2], names[1::2], strict=True):
        graph.edges.append(GraphEdge(source, target, edge, directed=data.get("directed") is True))
    if _place_nodes(problems, graph) and not pos_is_known:
        problems.assume("Read each node's pos as longitude, then latitude.")
    return graph


def _entries(problems: Problems, data: dict[str, Any], key: str, limit: int) -> list[Any]:
    entries = data.get(key)
    if not isinstance(entries, list):
        problems.add((key,), f"expected a list, not {shown(entries)}; save the graph with node_link_data")
        return []
    check_count(problems, (key,), len(entries), limit)
    for index, entry in enumerate(entries):
        if not isinstance(entry, dict):
            problems.add((key, index), f"expected a mapping, not {shown(entry)}; save with node_link_data")
    return [dict(entry) for entry in entries if isinstance(entry, dict)]


def _id(value: object) -> str | None:
    if isinstance(value, list):  # a tuple, as in NetworkX's grids
        return "-".join(str(_id(each)) for each in value)
    return as_typed(value)


def _place_nodes(problems: Problems, graph: Graph) -> bool:
    """Turn `pos` into coordinates if it is on the globe, and say whether it is."""
    points = _points(problems, graph)
    if not points:
        return False
    measured = [edge for edge in graph.edges if isinstance(edge.attributes.get("dist"), int | float)]
    is_plane = bool(measured) and all(_is_straight(edge, points) for edge in measured)
    is_layout = all(abs(x) <= 1 and abs(y) <= 1 for x, y in points.values())
    if not is_plane and not is_layout and not is_drawing(points.values()):
        for node in (node for node in graph.nodes if node.id in points):
            node.attributes = (
                dict(zip(("longitude", "latitude"), points[node.id], strict=True)) | node.attributes
            )
        return True
    if not is_plane:
        problems.assume("The nodes' pos are points of a drawing, not of the globe, and were not used.")
    return False


def _points(problems: Problems, graph: Graph) -> dict[str | None, Point]:
    points = {}
    for index, node in enumerate(graph.nodes):
        pos = node.attributes.get("pos")
        if isinstance(pos, list) and len(pos) == 2:
            x, y = (attempt(problems, ("nodes", index, "pos"), parse_number, each) for each in pos)
            if x is not None and y is not None:
                points[node.id] = x, y
    return points


def _is_straight(edge: GraphEdge, points: dict[str | None, Point]) -> bool:
    if edge.source not in points or edge.target not in points or abs(edge.attributes["dist"]) > 1e18:
        return False
    return math.isclose(
        math.dist(points[edge.source], points[edge.target]), edge.attributes["dist"], abs_tol=0.1
    )
