"""Paths for hops: from the tables while links have room, else around full links, split if need be.

Arcs come in pairs, so `opposite` needs no table. Every path is found from a host outwards, and
walked towards that host. A chain's last hop leaves its host, so it is walked against its traffic.
"""

from __future__ import annotations

import math

from emulation.jit import by_reference, entry, loop
from nfv_plugin.placement.engine.kernel.chance import below, uniform
from nfv_plugin.placement.engine.kernel.queues import add_visit, wait_at
from nfv_plugin.placement.engine.kernel.state import NONE, State

_SMALLEST_SHARE = 0.02
_MOST_PARTS = 6


@loop
def opposite(s: State, arc: int) -> int:
    return ((arc - len(s.nodes)) ^ 1) + len(s.nodes)


@loop
def _push(s: State, size: int, distance: float, node: int) -> None:
    at = size
    while at > 0 and s.heap[(at - 1) >> 1].distance > distance:
        s.heap[at] = s.heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    s.heap[at].distance, s.heap[at].node = distance, node


@loop
def _drop_first(s: State, size: int) -> None:
    """Mend the heap after its first item is gone and `size` are left."""
    at, child = 0, 1
    while child < size:
        if child + 1 < size and s.heap[child + 1].distance < s.heap[child].distance:
            child += 1
        if s.heap[child].distance >= s.heap[size].distance:
            break
        s.heap[at] = s.heap[child]
        at, child = child, 2 * child + 1
    s.heap[at] = s.heap[size]


@loop
def _explore(
    s: State, host: int, goal: int, outward: bool, hop_s: float, carried_pps: float, reserved_pps: float
) -> None:
    """Dijkstra's algorithm over the arcs with room, counting each hop as `hop_s` more delay.

    Without a goal it takes every link as idle.
    """
    for n in range(len(s.nodes)):
        s.reach[n].distance = math.inf
    s.reach[host].distance = s.reach[host].delay_s = s.reach[host].hops = 0.0
    s.heap[0].distance, s.heap[0].node = 0.0, host
    size = 1
    while size and s.heap[0].node != goal:
        distance, n = s.heap[0].distance, s.heap[0].node
        size -= 1
        _drop_first(s, size)
        arc = s.nodes[n].first_arc if distance <= s.reach[n].distance else NONE
        while arc != NONE:
            s.run.work += 6
            back = opposite(s, arc)
            used, there = s.queues[arc if outward else back], s.reach[s.queues[arc].node]
            load_pps = 0.0 if goal == NONE else used.load_pps + carried_pps
            if goal == NONE or (load_pps <= used.ceiling_pps and reserved_pps <= used.free_pps):
                wait_s = wait_at(used, load_pps)
                further = distance + wait_s + hop_s * (1 + used.toll)
                if further < there.distance:
                    there.distance, there.arc = further, back
                    there.delay_s, there.hops = s.reach[n].delay_s + wait_s, s.reach[n].hops + 1 + used.toll
                    _push(s, size, further, s.queues[arc].node)
                    size += 1
            arc = s.queues[arc].sibling


@entry
def fill_tables(state: State, first_host: int, end_host: int) -> None:
    """Find the fastest and the cheapest path from every node to each of these hosts."""
    s = by_reference(state)
    for host in range(first_host, end_host):
        for cheap in range(2):
            _explore(s, host, NONE, False, s.run.hop_s * (1.0 if cheap else 1e-9), 0.0, 0.0)
            for n in range(len(s.nodes)):
                reach, leg = s.reach[n], s.legs[n, host]
                delay_s = reach.delay_s if reach.distance < math.inf else math.inf
                s.toward[cheap, host, n] = reach.arc
                if cheap:
                    leg.cheap_s, leg.cheap_hops = delay_s, reach.hops
                else:
                    leg.fast_s, leg.fast_hops = delay_s, reach.hops


@loop
def _follow_table(s: State, c: int, hop: int, n: int, host: int, cheap: bool) -> bool:
    """Send a whole hop along a path from the tables, if it has room."""
    chain = s.chains[c]
    reserved_pps = s.stages[chain.first_stage + hop].reserved_pps
    at = chain.length
    while n != host:
        arc = s.toward[1 if cheap else 0, host, n]
        n = s.queues[arc].node
        if hop == chain.vnfs:
            arc = opposite(s, arc)
        used = s.queues[arc]
        if used.load_pps + chain.rate_pps > used.ceiling_pps or reserved_pps > used.free_pps:
            return False
        if at == chain.width:
            return False
        s.visits[chain.row + at].queue = arc
        at += 1
    for k in range(chain.length, at):
        add_visit(s, c, s.visits[chain.row + k].queue, 1.0, hop, True)
    return True


@loop
def _send_part(s: State, c: int, hop: int, start: int, host: int, most: float) -> float:
    """Send up to the share `most` along the path just explored. Returns the share sent."""
    chain = s.chains[c]
    reserved_pps = s.stages[chain.first_stage + hop].reserved_pps
    n, at = start, chain.length
    while n != host:
        arc = s.reach[n].arc
        n = s.queues[arc].node
        if hop == chain.vnfs:
            arc = opposite(s, arc)
        if at == chain.width:
            return 0.0
        if reserved_pps * most > s.queues[arc].free_pps:
            most = s.queues[arc].free_pps / reserved_pps
            # A link has a hair more than its bandwidth, which should not show in the plan.
            tidy = math.floor(most * 1e4) / 1e4
            most = tidy if most - tidy < 1e-7 else most
        s.visits[chain.row + at].queue = arc
        at += 1
    for k in range(chain.length, at):
        add_visit(s, c, s.visits[chain.row + k].queue, most, hop, True)
    return most


@loop
def route(s: State, c: int, hop: int, n: int, host: int, cheap: bool) -> bool:
    """Carry a hop between a node and a host. A failure may leave some of its visits behind."""
    if n in (NONE, host):
        return True
    if not s.run.splits:
        if _follow_table(s, c, hop, n, host, cheap):
            return True
        s.run.blocked += 1
    chain = s.chains[c]
    reserved_pps = s.stages[chain.first_stage + hop].reserved_pps
    hop_s = s.run.hop_s * 1e-3 ** (uniform(s) if cheap else 1.0)
    # Queueing links are best shared evenly; the others are best filled, the shortest path first.
    part = 1 / (1 + below(s, _MOST_PARTS)) if s.run.splits and s.run.physical else 1.0
    filling = s.run.splits and not s.run.physical
    left = 1.0
    while left > 1e-12:
        most = min(part, left)
        least = min(_SMALLEST_SHARE, most) if filling else most
        _explore(s, host, n, hop == chain.vnfs, hop_s, most * chain.rate_pps, least * reserved_pps)
        if s.reach[n].distance < math.inf:
            sent = _send_part(s, c, hop, n, host, most)
            if sent <= 0:
                return False
            left -= sent
        elif filling:
            return False
        else:
            filling, part = True, 1 / _MOST_PARTS if s.run.physical else 1.0
    return True
