"""NetworkX's node-link JSON, which topohub and D3 use too."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from nfv_plugin.formats import limits
from nfv_plugin.formats.problems import MOST_LISTED, Problems, refusal, shown, some
from nfv_plugin.formats.syntax.fields import attempt, check_count
from nfv_plugin.formats.syntax.names import fold, is_missing
from nfv_plugin.formats.syntax.scalars import as_typed
from nfv_plugin.formats.topology.geography import is_drawing
from nfv_plugin.formats.topology.graph import Graph, GraphEdge, GraphNode, without
from nfv_plugin.formats.topology.vocabulary import Declared, vocabulary_of
from nfv_plugin.formats.units import parse_number

Point = tuple[float, float]


def is_node_link(data: Any) -> bool:
    """Whether a document is a graph, not a scenario."""
    if not isinstance(data, dict) or "network" in data or "adjacency" in data:
        return False
    if not isinstance(data.get("nodes"), dict):
        return isinstance(data.get("nodes"), list)
    # A scenario's network has its nodes by name too, but its links have `between`.
    links = data.get("edges", data.get("links"))
    links = list(links.values()) if isinstance(links, dict) else links
    first = links[0] if isinstance(links, list) and links else None
    return isinstance(first, dict) and "between" not in first


def read(
    problems: Problems, data: dict[str, Any], declared: Declared, *, pos_is_known: bool = False
) -> Graph:
    """The graph. Its edges are under `links` or `edges`, depending on the version that wrote it."""
    key = "edges" if "edges" in data else "links"
    nodes = entries(problems, data, "nodes", limits.NODES)
    edges = entries(problems, data, key, limits.LINKS)
    keys = {fold(name): name for name in nodes[0]} if nodes else {}
    id_key = next((keys[each] for each in ("id", "name", "key", "label") if each in keys), "id")
    ids = [node.get(id_key, node.get("name")) for node in nodes]
    if all(each is None for each in ids):
        ids = list(range(len(nodes)))
    graph = Graph([GraphNode(node_id(each), node) for each, node in zip(ids, nodes, strict=True)])
    graph.end_names = end_names = _end_names(edges[0] if edges else {}, declared)
    ends = [edge.get(end) for edge in edges for end in end_names]
    by_position = isinstance(data["nodes"], list) and _are_positions(problems, data, ids, ends)
    names = [graph.nodes[end].id if by_position else node_id(end) for end in ends]
    for edge, source, target in zip(edges, names[::2], names[1::2], strict=True):
        graph.edges.append(
            GraphEdge(source, target, without(edge, *end_names), None, data.get("directed") is True)
        )
    place_nodes(problems, graph, pos_is_known=pos_is_known)
    if others := without(data, "nodes", key, "directed", "multigraph", "graph"):
        problems.assume(f"Passed over these keys of the file: {some(others, MOST_LISTED)}.")
    if isinstance(data.get("graph"), dict):
        graph.about = data["graph"]
    graph.demands = demands_in(problems, data.get("graph"))
    return graph


def entries(problems: Problems, data: dict[str, Any], key: str, limit: int) -> list[Any]:
    """Copies of the mappings that are under a key, in a list or by their ids."""
    listed = data.get(key)
    if isinstance(listed, dict) and all(isinstance(each or {}, dict) for each in listed.values()):
        check_count(problems, (key,), len(listed), limit)
        return [{"id": name} | (each or {}) for name, each in listed.items()]
    if not isinstance(listed, list):
        problems.add((key,), f"expected a list, not {shown(listed)}; write {key} as [{{...}}, {{...}}]")
        return []
    check_count(problems, (key,), len(listed), limit)
    for index, entry in enumerate(listed):
        if not isinstance(entry, dict):
            problems.add((key, index), f"expected a mapping, not {shown(entry)}; write it in {{braces}}")
    return [dict(entry) for entry in listed if isinstance(entry, dict)]


def node_id(value: object) -> str | None:
    """An id as text."""
    if isinstance(value, list):  # a tuple, as in NetworkX's grids
        return "-".join(str(node_id(each)) for each in value)
    return as_typed(value)


def demands_in(problems: Problems, about_graph: object) -> Iterator[GraphEdge]:
    """topohub's traffic matrix: amounts by target, by source."""
    matrix = about_graph.get("demands", {}) if isinstance(about_graph, dict) else {}
    if not isinstance(matrix, dict) or not all(isinstance(row, dict) for row in matrix.values()):
        raise refusal(problems.source, 'graph.demands: write it like {"a": {"b": 20}}')
    for source, row in matrix.items():
        for target, value in row.items():
            yield GraphEdge(node_id(source), node_id(target), {"value": value})


def _end_names(edge: dict[str, Any], declared: Declared) -> list[str]:
    vocabulary = vocabulary_of("link", declared, {})
    named = [
        (each.rank, name != each.key, name, each.key) for name in edge if (each := vocabulary.meaning(name))
    ]
    return [
        next((name for *_, name, key in sorted(named) if key == end), end) for end in ("source", "target")
    ]


def _are_positions(problems: Problems, data: dict[str, Any], ids: list[Any], ends: list[Any]) -> bool:
    """NetworkX 1 and D3 give an edge's ends by their positions in the list of nodes; later ones by id."""
    if not all(type(end) is int and 0 <= end < len(ids) for end in ends):
        return False
    texts = [node_id(each) for each in ids]
    if all(texts[end] == str(end) for end in ends):
        return False  # it makes no difference
    signs = {
        "graph is a list, as in NetworkX 1": isinstance(data.get("graph"), list),
        "the ends are numbers and the ids are not": not any(isinstance(each, int | float) for each in ids),
        "some are no node's id": not set(map(str, ends)).issubset(texts),
    }
    if sign := next((text for text, holds in signs.items() if holds), None):
        problems.assume(f"Read the links' ends as positions in the list of nodes, since {sign}.")
    elif "links" in data and set(texts) == set(map(str, range(len(ids)))):
        problems.assume(
            "Read the links' ends as ids. If NetworkX 1 wrote this file they are positions in the list "
            'of nodes; to say so, set "graph" to [].'
        )
    return sign is not None


def place_nodes(problems: Problems, graph: Graph, *, pos_is_known: bool = False) -> None:
    """Turn `pos` into coordinates if it is on the globe."""
    points = _points(problems, graph)
    if not points:
        return
    measured = [edge for edge in graph.edges if isinstance(edge.attributes.get("dist"), int | float)]
    if measured and all(_is_straight(edge, points) for edge in measured):
        return  # a plane, whose distances the edges have
    if all(abs(x) <= 1 and abs(y) <= 1 for x, y in points.values()) or is_drawing(points.values()):
        problems.assume("The nodes' pos are points of a drawing, not of the globe, and were not used.")
        return
    for node in (node for node in graph.nodes if node.id in points):
        node.attributes = dict(zip(("longitude", "latitude"), points[node.id], strict=True)) | node.attributes
    if not pos_is_known:
        problems.assume("Read each node's pos as longitude, then latitude.")


def _points(problems: Problems, graph: Graph) -> dict[str | None, Point]:
    points = {}
    for index, node in enumerate(graph.nodes):
        pos = node.attributes.get("pos")
        if isinstance(pos, list) and len(pos) == 2:
            del node.attributes["pos"]
            if not any(map(is_missing, pos)):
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
