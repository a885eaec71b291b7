"""Gives a graph's nodes their names, and its attributes their meaning, whatever format they came in."""

from __future__ import annotations

from collections import Counter
from functools import lru_cache
from typing import Any

from nfv_plugin.formats import limits, units
from nfv_plugin.formats.problems import BadValue, Problems, shown, unknown
from nfv_plugin.formats.syntax.fields import Fields, Parser, attempt, check_count, parse_name
from nfv_plugin.formats.syntax.scalars import as_typed
from nfv_plugin.formats.syntax.tables import fold, split_heading
from nfv_plugin.formats.topology.graph import Graph, GraphEdge, GraphNode
from nfv_plugin.formats.topology.network import Edge, Topology, node_parsers
from nfv_plugin.formats.topology.speed_labels import speed_in_label

# By folded attribute name: the key that it gives, and the unit of a bare number if that is known.
_MEANINGS = {
    **{
        key: (key, "") for key in ("cpu", "memory", "storage", "rate", "cost", "delay", "bandwidth", "length")
    },
    "latitude": ("latitude", ""),
    "lat": ("latitude", ""),
    "longitude": ("longitude", ""),
    "lon": ("longitude", ""),
    "lng": ("longitude", ""),
    "nodecap": ("cpu", ""),
    "mem": ("memory", "GB"),
    "linkspeedraw": ("bandwidth", "bit/s"),
    "capacity": ("bandwidth", ""),
    "bw": ("bandwidth", ""),
    "linkfwdcap": ("bandwidth", ""),
    "linkcap": ("bandwidth", ""),
    "linkdelay": ("delay", "ms"),
    "latency": ("delay", ""),
    "dist": ("length", "km"),
    "distance": ("length", ""),
}
_UNIT_ASSUMED = {"mem": "Read the nodes' mem as GB.", "linkdelay": "Read the links' LinkDelay as ms."}
_NEED_UNITS = {
    "memory": "GB",
    "storage": "GB",
    "rate": "pps",
    "delay": "ms",
    "bandwidth": "Mbps",
    "length": "km",
}
_NO_LABELS = {"", "?", "None"}
_KM = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "miles": 1.609344}


def is_read(attribute: str) -> bool:
    """Whether an attribute of this name means anything here."""
    return _meaning(attribute) is not None or attribute.lower() in ("label", "linklabel", "name")


def interpret(problems: Problems, graph: Graph, packet_size_bytes: float) -> Topology:
    """The topology, with every node of the graph. It is sound only if no problem was filed."""
    check_count(problems, ("nodes",), len(graph.nodes), limits.NODES)
    check_count(problems, ("links",), len(graph.edges), limits.LINKS)
    if not graph.nodes:
        problems.add((), "there are no nodes in this file")
    reader = _Reader(problems, graph, packet_size_bytes)
    nodes = _identified(problems, graph.nodes)
    names = _names(problems, nodes)
    topology = Topology({names[key]: reader.node(node) for key, node in nodes.items()}, hint=graph.hint)
    for index, edge in enumerate(graph.edges):
        if edge.source in names and edge.target in names:
            topology.edges.append(reader.edge(edge, (names[edge.source], names[edge.target])))
            continue
        where = () if edge.line else ("links", index)
        for key, end in (("source", edge.source), ("target", edge.target)):
            if end not in names:
                message = f"this link has no {key}; add it" if end is None else unknown("node id", end, names)
                problems.add(where, message, edge.line)
    return topology


def _identified(problems: Problems, nodes: list[GraphNode]) -> dict[str, GraphNode]:
    by_id = {}
    for index, node in enumerate(nodes):
        where = () if node.line else ("nodes", index)
        if node.id is None or not node.id.strip():
            problems.add(where, "this node has no id; give it one", node.line)
        elif node.id in by_id:
            problems.add(where, f"two nodes have the id {shown(node.id)}; give each its own", node.line)
        else:
            by_id[node.id] = node
    return by_id


def _names(problems: Problems, nodes: dict[str, GraphNode]) -> dict[str, str]:
    """A node's name is its label, or else its id. Nodes that would share one become `label#id`."""
    labels = {key: _label(problems, key, node) for key, node in nodes.items()}
    uses = Counter(labels.values())
    taken = set(uses)
    names = {}
    for key, label in labels.items():
        name = label
        while uses[label] > 1 and name in taken:
            name = f"{name}#{' '.join(key.split())}"
        taken.add(name)
        names[key] = name
    renamed = [name for key, name in names.items() if name != labels[key]]
    for name in renamed:
        attempt(problems, ("label",), parse_name, name)
    if renamed:
        problems.assume(
            f"Named the {len(renamed)} nodes that share a label as label#id, such as {renamed[0]}."
        )
    return names


def _label(problems: Problems, key: str, node: GraphNode) -> str:
    texts = (as_typed(node.attributes.get(each)) or "" for each in ("label", "Label", "name", "Name"))
    label = next((text for text in texts if text.strip() not in _NO_LABELS), key)
    at_node = problems.of_line(problems.source, node.line)
    return attempt(at_node, ("label",), parse_name, " ".join(label.split())) or key


@lru_cache(maxsize=1024)
def _meaning(attribute: str) -> tuple[str, str] | None:
    found = split_heading(attribute, {each: each for each in _MEANINGS})
    if found is None:
        return None
    key, usual_unit = _MEANINGS[found[0]]
    return key, found[1] or usual_unit


class _Reader:
    def __init__(self, problems: Problems, graph: Graph, packet_size_bytes: float) -> None:
        self.problems = problems
        self.needs_units = graph.needs_units
        self.node_parsers = node_parsers(packet_size_bytes)
        self.edge_parsers: dict[str, Parser] = {
            "bandwidth": lambda value: units.parse_rate_pps(value, packet_size_bytes),
            "delay": units.parse_time_s,
            "length": _parse_km,
        }

    def node(self, node: GraphNode) -> Fields:
        fields = self.fields(node.attributes, self.node_parsers, node.line, f"node {node.id}")
        if "latitude" not in fields or "longitude" not in fields:
            fields = {key: value for key, value in fields.items() if key not in ("latitude", "longitude")}
        return fields

    def edge(self, edge: GraphEdge, between: tuple[str, str]) -> Edge:
        fields = self.fields(
            edge.attributes, self.edge_parsers, edge.line, f"link {between[0]} – {between[1]}"
        )
        label = as_typed(edge.attributes.get("LinkLabel") or edge.attributes.get("label"))
        hinted = edge.hinted_speed or speed_in_label(label or "")
        return Edge(
            between=between,
            directed=edge.directed,
            bandwidth_pps=fields.get("bandwidth") or None,
            delay_s=fields.get("delay"),
            length_km=fields.get("length"),
            hinted_pps=attempt(self.problems, (), self.edge_parsers["bandwidth"], hinted) if hinted else None,
        )

    def fields(
        self, attributes: dict[str, Any], parsers: dict[str, Parser], line: int | None, of: str
    ) -> Fields:
        fields: Fields = {}
        for attribute, value in attributes.items():
            key, unit = _meaning(attribute) or ("", "")
            if key not in parsers or value in (None, "", "None"):
                continue
            parts = units.split_quantity(as_typed(value) or "")
            if parts and not parts[1] and key in _NEED_UNITS:
                if not self.unit_is_known(attribute, key, unit, parts[0]):
                    continue
                value = f"{parts[0]} {unit}".strip()
            try:
                fields[key] = parsers[key](value)
            except BadValue as error:
                self.problems.add((f"{attribute} of {of}",), error, line)
        return fields

    def unit_is_known(self, attribute: str, key: str, unit: str, digits: str) -> bool:
        if fold(attribute) in _UNIT_ASSUMED:
            self.problems.assume(_UNIT_ASSUMED[fold(attribute)])
        if unit or self.needs_units or not digits.strip("0."):
            return True
        example = f"{key}_{_NEED_UNITS[key]}"
        self.problems.assume(
            f"Passed over {attribute}, which has no unit; a name such as {example} gives it one."
        )
        return False


def _parse_km(value: object) -> float:
    parts = units.split_quantity(as_typed(value) or "")
    if parts is None or parts[1].lower() not in _KM:
        raise BadValue(f"{shown(value)} is not a length; write it with km, m or mi, as in 340 km")
    return units.parse_amount(parts[0]) * _KM[parts[1].lower()]
