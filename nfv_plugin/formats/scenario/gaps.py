"""Completes a network, and says what it still lacks and which of the file's attributes may hold that."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from nfv_plugin.formats.problems import Problems, some
from nfv_plugin.formats.syntax.fields import Fields
from nfv_plugin.formats.topology.doubts import Doubt, line_for, question
from nfv_plugin.formats.topology.links import link_names, pair, resolve_links
from nfv_plugin.formats.topology.network import Ends, Network, Topology
from nfv_plugin.formats.wording import counted


def complete(
    problems: Problems,
    topology: Topology,
    given: Mapping[Ends, Fields],
    link_defaults: Fields,
    needed: Collection[str],
    packet_size_bytes: float,
) -> Network:
    """`given` has the scenario's own links, and `needed` the keys of a node that make a difference."""
    links = resolve_links(problems, topology, given, link_defaults, packet_size_bytes)
    network = Network(topology.nodes, links, junctions=set(topology.junctions), demands=topology.demands)
    if junctions := [name for name in topology.junctions if topology.nodes[name]["cpu"] == 0]:
        problems.assume(
            f"Took {counted(len(junctions), 'junction')} of the drawing to only forward: {some(junctions)}. "
            "Give one a cpu under network.nodes to let it host."
        )

    def is_unset(key: str, ends: Ends) -> bool:
        return key not in link_defaults and key not in given.get(pair(ends), ())

    lacking = {
        "bandwidth": [link.between for link in links if link.bandwidth_pps is None],
        "delay": [link.between for link in links if link.delay_s is None],
    }
    hosts = {name: node for name, node in network.nodes.items() if node.get("cpu") != 0}

    def is_pressing(doubt: Doubt) -> bool:
        if doubt.kind == "node":
            return doubt.key in needed and any(
                doubt.key not in hosts.get(name, [doubt.key]) for (name,) in doubt.places
            )
        places = {pair((a, b)) for a, b in doubt.places}
        if doubt.guess.key == "length":  # only another way to guess
            return not places.isdisjoint(map(pair, lacking["delay"]))
        return any(pair(link.between) in places and is_unset(doubt.key, link.between) for link in links)

    asked = _settle(problems, topology, network, [each for each in topology.doubts if is_pressing(each)])
    rateless = [name for name, node in hosts.items() if "rate" not in node]
    if rateless and "rate" in needed and ("node", "rate") not in asked:
        network.missing["node_defaults.rate"] = (
            f"no hypervisor rate for {counted(len(rateless), 'node')} ({some(rateless)}); "
            "set this key, as in rate: 40000 pps, or give cpu: 0 to nodes that only forward"
        )
    for key, example in (
        ("bandwidth", "1 Gbit/s"),
        ("delay", "2 ms, or give the nodes latitude and longitude"),
    ):
        without = [ends for ends in lacking[key] if is_unset(key, ends)]
        if without and ("link", key) not in asked:
            network.missing[f"link_defaults.{key}"] = (
                f"no {key} for {counted(len(without), 'link')} ({link_names(without)}); "
                f"set this key, as in {key}: {example}"
            )
            if topology.unread:
                network.missing[f"link_defaults.{key}"] += (
                    f"; if an attribute has it ({some(topology.unread, 12)}), say so in network.attributes"
                )
    return network


def _settle(
    problems: Problems, topology: Topology, network: Network, pressing: list[Doubt]
) -> set[tuple[str, str]]:
    """Ask about every doubt if one is pressing, or else report them. Gives the kinds and keys asked about."""
    if pressing:
        network.missing["attributes"] = question(topology.doubts, topology.declared, topology.source)
    elif topology.doubts:
        problems.assume(
            f"Passed over {', and '.join(map(str, topology.doubts))}. To read such values, check this line "
            f"and add it under network: {line_for(topology.doubts, topology.declared)}"
        )
    return {(doubt.kind, doubt.key) for doubt in pressing}
