"""The `network` of a scenario: a topology, defaults, and the nodes and links written out."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path

from nfv_plugin.formats import limits, units
from nfv_plugin.formats.problems import BadValue, Problems, Unreadable, Where, shown, unknown
from nfv_plugin.formats.scenario.gaps import complete
from nfv_plugin.formats.syntax.fields import (
    Fields,
    Parser,
    as_is,
    attempt,
    check_count,
    named_entries,
    parse_list,
    parse_name,
    read_fields,
    reference,
)
from nfv_plugin.formats.syntax.text import read_source
from nfv_plugin.formats.topology import hub, listing_formats, objects, read_graph
from nfv_plugin.formats.topology.graph import note_lookalikes
from nfv_plugin.formats.topology.interpret import interpret
from nfv_plugin.formats.topology.links import link_names, pair
from nfv_plugin.formats.topology.network import Ends, Network, Topology, node_parsers, rate_parser
from nfv_plugin.formats.topology.vocabulary import read_declared

NETWORK_KEYS: dict[str, Parser] = {
    "nodes": as_is,
    "links": parse_list,
    "file": as_is,
    "topohub": parse_name,
    "graph": as_is,
    "attributes": as_is,
    "node_defaults": as_is,
    "link_defaults": as_is,
}
_SOURCES = ("file", "topohub", "graph")


def read_network(
    problems: Problems, data: object, base: Path, packet_size_bytes: float, needed: Collection[str]
) -> Network | None:
    """None if the nodes cannot be known, so that their names are not reported as unknown too.

    `needed` has the keys of a node that make a difference to this scenario.
    """
    data = {"graph": data} if objects.is_graph_object(data) else data
    section = read_fields(problems, ("network",), data, NETWORK_KEYS)
    imported = any(key in section for key in _SOURCES)
    if section.get("attributes") and not imported:
        problems.add(
            ("network", "attributes"), "this describes a topology; name one under file, or remove this"
        )
    topology = _import(problems, section, base, packet_size_bytes) if imported else Topology()
    if not isinstance(section.get("nodes", {}), dict) and not imported:
        list(named_entries(problems, ("network", "nodes"), section["nodes"], limits.NODES))
        topology = None
    nodes = None if topology is None else topology.nodes
    for_nodes = node_parsers(packet_size_bytes)
    for_links = {"bandwidth": rate_parser(packet_size_bytes), "delay": units.parse_time_s}
    node_defaults = read_fields(
        problems, ("network", "node_defaults"), section.get("node_defaults"), for_nodes
    )
    link_defaults = read_fields(
        problems, ("network", "link_defaults"), section.get("link_defaults"), for_links
    )
    if imported or nodes is not None:
        _read_nodes(problems, section.get("nodes"), for_nodes, nodes, imported)
    declared = imported or "nodes" in section
    given = _read_links(problems, section.get("links") or [], for_links, nodes if declared else None)
    if topology is None:
        return None
    for fields in given.values():
        for name in fields["between"]:
            topology.nodes.setdefault(name, {})
    if not declared:
        note_lookalikes(problems, topology.nodes)
    check_count(problems, ("network", "nodes"), len(topology.nodes), limits.NODES)
    if not topology.nodes:
        if not imported:
            problems.add(("network",), "there are no nodes; give nodes and links, a file or a topohub name")
        return None
    topology.nodes = {name: node_defaults | node for name, node in topology.nodes.items()}
    _check_positions(problems, topology.nodes)
    return complete(problems, topology, given, link_defaults, needed, packet_size_bytes)


def locate_file(value: object, base: Path) -> Path:
    """A path from a scenario, relative to that scenario, with either kind of slash."""
    if not isinstance(value, str) or not value.strip():
        raise BadValue(f"expected the path of a file, not {shown(value)}")
    path = base / os.path.expanduser(value.replace("\0", "?"))
    if not os.path.exists(path):
        path = base / value.strip().replace("\\", "/")
    if os.path.exists(path) and not os.path.isfile(path):
        raise BadValue(f"{path} is not a regular file; name one that is")
    return path


def _import(problems: Problems, section: Fields, base: Path, packet_size_bytes: float) -> Topology | None:
    key, *others = (key for key in _SOURCES if key in section)
    if section[key] is None:
        return None
    for other in (other for other in others if section[other] is not None):
        problems.add(("network", other), f"give either {key} or {other}, not both")
    declared = read_declared(problems, ("network", "attributes"), section.get("attributes"))
    try:
        if key == "file":
            path = locate_file(section[key], base)
            inside = problems.of_file(path)
            with listing_formats():
                graph = read_graph(inside, read_source(path), declared)
        elif key == "topohub":
            inside = problems.of_file(f"topohub {section[key]}")
            graph = hub.read(inside, section[key], declared)
        else:
            inside = problems.of_file("the graph")
            graph = objects.read(inside, section[key])
        return interpret(inside, graph, packet_size_bytes, declared)
    except (BadValue, Unreadable) as error:
        problems.add(("network", key), error)
        return None


def _read_nodes(
    problems: Problems,
    data: object,
    parsers: dict[str, Parser],
    nodes: dict[str, Fields] | None,
    imported: bool,
) -> None:
    for name, entry in named_entries(problems, ("network", "nodes"), data, limits.NODES):
        where = ("network", "nodes", name)
        fields = read_fields(problems, where, entry, parsers)
        if nodes is None:
            continue
        if imported and name not in nodes:
            problems.add(where, unknown("node", name, nodes))
        else:
            nodes[name] = nodes.get(name, {}) | fields


def _read_links(
    problems: Problems, entries: list[object], parsers: dict[str, Parser], nodes: dict[str, Fields] | None
) -> dict[Ends, Fields]:
    check_count(problems, ("network", "links"), len(entries), limits.LINKS)
    parsers = {"between": parse_list} | parsers | {"price": units.parse_amount}
    given: dict[Ends, Fields] = {}
    for index, entry in enumerate(entries):
        where = ("network", "links", index)
        fields = read_fields(problems, where, entry, parsers, {"between": "[london, paris]"})
        ends = _read_ends(problems, (*where, "between"), fields["between"], reference("node", nodes))
        if ends and pair(ends) in given:
            problems.add(where, f"{link_names([ends])} is listed twice; keep one, as a link is full duplex")
        elif ends:
            given[pair(ends)] = fields | {"between": ends}
    return given


def _read_ends(problems: Problems, where: Where, names: list[object] | None, node: Parser) -> Ends | None:
    if names is None:
        return None
    if len(names) != 2:
        problems.add(where, f"a link joins two nodes, not {len(names)}; quote a name that has a comma")
        return None
    a, b = (attempt(problems, where, node, name) for name in names)
    if a is None or b is None:
        return None
    if a == b:
        problems.add(where, f"this joins {a} to itself; name two different nodes")
        return None
    return a, b


def _check_positions(problems: Problems, nodes: dict[str, Fields]) -> None:
    for name, node in nodes.items():
        if ("latitude" in node) != ("longitude" in node):
            problems.add(("network", "nodes", name), "give both latitude and longitude, or neither")
