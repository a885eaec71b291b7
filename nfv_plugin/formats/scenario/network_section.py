"""The `network` of a scenario: a topology, defaults, and the nodes and links written out."""

from __future__ import annotations

import os
from pathlib import Path

from nfv_plugin.formats import limits, units
from nfv_plugin.formats.problems import BadValue, Problems, Unreadable, Where, shown, some, unknown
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
from nfv_plugin.formats.syntax.text import read_text
from nfv_plugin.formats.topology import read_topohub, read_topology
from nfv_plugin.formats.topology.links import link_names, pair, resolve_links
from nfv_plugin.formats.topology.network import Ends, Network, Topology, node_parsers, rate_parser
from nfv_plugin.formats.wording import counted

NETWORK_KEYS: dict[str, Parser] = {
    "nodes": as_is,
    "links": parse_list,
    "file": as_is,
    "topohub": parse_name,
    "node_defaults": as_is,
    "link_defaults": as_is,
}


def read_network(
    problems: Problems, data: object, base: Path, packet_size_bytes: float, *, needs_rates: bool
) -> Network | None:
    """None if the nodes cannot be known, so that their names are not reported as unknown too."""
    section = read_fields(problems, ("network",), data, NETWORK_KEYS)
    imported = "file" in section or "topohub" in section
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
    check_count(problems, ("network", "nodes"), len(topology.nodes), limits.NODES)
    if not topology.nodes:
        if not imported:
            problems.add(("network",), "there are no nodes; give nodes and links, a file or a topohub name")
        return None
    topology.nodes = {name: node_defaults | node for name, node in topology.nodes.items()}
    _check_positions(problems, topology.nodes)
    network = Network(
        topology.nodes, resolve_links(problems, topology, given, link_defaults, packet_size_bytes)
    )
    _find_missing(network, given, link_defaults, needs_rates)
    return network


def bare_network(problems: Problems, topology: Topology, packet_size_bytes: float) -> Network:
    """A topology as a scenario with no defaults would have it."""
    network = Network(topology.nodes, resolve_links(problems, topology, {}, {}, packet_size_bytes))
    _find_missing(network, {}, {}, needs_rates=True)
    return network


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
    key = "file" if "file" in section else "topohub"
    if section[key] is None:
        return None
    if key == "file" and section.get("topohub"):
        problems.add(("network", "topohub"), "give either file or topohub, not both")
    try:
        if key == "file":
            return read_topology(problems, read_text(locate_file(section[key], base)), packet_size_bytes)
        return read_topohub(problems, section[key], packet_size_bytes)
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
    parsers = {"between": parse_list} | parsers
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


def _find_missing(network: Network, given: dict[Ends, Fields], defaults: Fields, needs_rates: bool) -> None:
    hosts = [name for name, node in network.nodes.items() if node.get("cpu") != 0 and "rate" not in node]
    if hosts and needs_rates:
        network.missing["node_defaults.rate"] = (
            f"no hypervisor rate for {counted(len(hosts), 'node')} ({some(hosts)}); "
            "set this key, as in rate: 40000 pps, or give cpu: 0 to nodes that only forward"
        )
    for key, attribute, example in (
        ("bandwidth", "bandwidth_pps", "1 Gbit/s"),
        ("delay", "delay_s", "2 ms, or give the nodes latitude and longitude"),
    ):
        lacking = [
            link.between
            for link in network.links
            if getattr(link, attribute) is None and key not in given.get(pair(link.between), ())
        ]
        if lacking and key not in defaults:
            network.missing[f"link_defaults.{key}"] = (
                f"no {key} for {counted(len(lacking), 'link')} ({link_names(lacking)}); "
                f"set this key, as in {key}: {example}"
            )
