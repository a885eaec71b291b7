"""The time between two blueprints, when a network carries the ways of both."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emulation.blueprint import Blueprint, Flow, Link, Path
from emulation.queues import QueueNetwork

IDLE_PPS = 1e-9
"""For a flow that gets no new traffic, so that buffers are sized for the others alone."""
LEAST_DRAINING_S, MOST_QUEUEING_S = 0.25, 10.0
QUEUEING_MEANS = 10
"""Hardly one packet in ten thousand queues for longer than this many times the mean."""


def side_by_side(first: Blueprint, second: Blueprint) -> Blueprint:
    """The first, followed by all that only the second has. What is up in either is up."""
    nodes = {node.name: node for node in first.nodes}
    nodes |= {node.name: node for node in second.nodes if node.name not in nodes}
    numbers = {name: number for number, name in enumerate(nodes)}
    node_of = [numbers[node.name] for node in second.nodes]

    links = {frozenset((link.a, link.b)): link for link in first.links}
    working = {ends for ends, link in links.items() if not first.is_down(link)}
    for link in second.links:
        ends = frozenset((node_of[link.a], node_of[link.b]))
        links.setdefault(ends, Link(node_of[link.a], node_of[link.b], link.rate_pps, link.delay_s))
        working.update([] if second.is_down(link) else [ends])
    down: set[tuple[int, ...]] = {(link.a, link.b) for ends, link in links.items() if ends not in working}
    down |= first.down & {(node_of[place[0]],) for place in second.down if len(place) == 1}

    instances = {first.instance_key(n): each for n, each in enumerate(first.instances)}
    for n, each in enumerate(second.instances):
        instances.setdefault(second.instance_key(n), replace(each, node=node_of[each.node]))
    places = {key: number for number, key in enumerate(instances)}

    def renumbered(flow: Flow) -> Flow:
        hops = (tuple(Path(tuple(node_of[n] for n in p.nodes), p.share) for p in hop) for hop in flow.hops)
        passed = (places[second.instance_key(each)] for each in flow.instances)
        return replace(flow, rate_pps=IDLE_PPS, instances=tuple(passed), hops=tuple(hops))

    return replace(
        first,
        nodes=tuple(nodes.values()),
        links=tuple(links.values()),
        instances=tuple(instances.values()),
        flows=(*first.flows, *(renumbered(second.flows[n]) for n in _ways_beside(second, first))),
        down=frozenset(down),
    )


def has_way_beside(one: Blueprint, other: Blueprint) -> bool:
    """Whether a flow of the one takes a way that the other lacks."""
    return bool(_ways_beside(one, other))


def draining_s(old: QueueNetwork, new: Blueprint, time_scale: float) -> float:
    """The wall-clock time for packets to leave the ways that the new blueprint gives up."""
    if not (leaving := _ways_beside(old.blueprint, new)):
        return 0.0
    queueing_s = QUEUEING_MEANS * (old.mean_delay_s - old.propagation_s)[leaving] * time_scale
    # A split hop's longest path may be longer than its mean.
    longest_s = old.by_flow(old.queues["delay_s"][old.steps])[leaving] * time_scale
    return LEAST_DRAINING_S + float((longest_s + np.minimum(queueing_s, MOST_QUEUEING_S)).max())


def _ways_beside(one: Blueprint, other: Blueprint) -> list[int]:
    known = set(map(other.flow_key, other.flows))
    return [number for number, flow in enumerate(one.flows) if one.flow_key(flow) not in known]
