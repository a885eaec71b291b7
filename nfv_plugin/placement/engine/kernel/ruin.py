"""The first half of a move on MLDG's lower level: take chains off their instances."""

from __future__ import annotations

import math

from emulation.jit import loop
from nfv_plugin.placement.engine.kernel.chance import below, uniform
from nfv_plugin.placement.engine.kernel.journal import take
from nfv_plugin.placement.engine.kernel.queues import can_delay, wait_at
from nfv_plugin.placement.engine.kernel.state import NONE, State

_MOST_VISITORS = 60
"""A random visitor is drawn from this many of the latest, since a list is slow to walk."""
_NEIGHBOURS = 12


@loop
def any_visit(s: State, index: int) -> int:
    """A random visit to a queue, or NONE."""
    at = s.queues[index].first_visit
    for _ in range(below(s, min(s.queues[index].visitors, _MOST_VISITORS))):
        at = s.visits[at].next
    return at


@loop
def take_visitors(s: State, index: int, count: int) -> None:
    for _ in range(count):
        if s.queues[index].visitors:
            take(s, s.visits[any_visit(s, index)].chain)


@loop
def neighbour(s: State, n: int) -> int:
    """A random other host, most often a close one."""
    spread = 1 + int(min(s.near.shape[1] - 1, _NEIGHBOURS) * uniform(s) * uniform(s))
    if uniform(s) < 0.05:
        spread = below(s, s.near.shape[1])
    return s.near[len(s.chains) + n, min(spread, s.near.shape[1] - 1)]


@loop
def take_related(s: State, n: int, count: int) -> None:
    """Take chains that compete for the same queues, or for the same type close by."""
    at = any_visit(s, n)
    for _ in range(count):
        if at == NONE:
            at = any_visit(s, neighbour(s, n))
            continue
        chain = s.chains[s.visits[at].chain]
        index = s.visits[chain.row + 2 * below(s, chain.vnfs)].queue
        if uniform(s) < 0.3:
            other = s.visits[chain.row + below(s, chain.length)].queue
            index = other if s.queues[other].listed else index
        take(s, s.visits[at].chain)
        t = s.queues[index].type
        if t != NONE and uniform(s) < 0.7:
            for _ in range(6):
                rival = s.first_instance[t, neighbour(s, s.queues[index].node)]
                if rival != NONE:
                    index = rival
                    break
        at = any_visit(s, index)


@loop
def _victim(s: State, c: int, i: int) -> int:
    """The visitor of a crowded instance that is cheapest to lose for the room that it gives a chain."""
    chain = s.chains[c]
    victim, least, at = NONE, math.inf, s.queues[i].first_visit
    while at != NONE:
        other = s.chains[s.visits[at].chain]
        s.run.work += 8
        relief_pps = 1e-9
        for k in range(other.vnfs):
            index = s.visits[other.row + 2 * k].queue
            for layer in range(1, chain.vnfs + 1):
                option = s.options[layer, s.layers[layer].chosen]
                if option.instance == index and option.crowded:
                    lack_pps = max(chain.rate_pps - s.queues[index].room_pps, 0.2 * chain.rate_pps)
                    relief_pps += min(1.0, other.rate_pps / lack_pps) ** 2
        loss = other.worth / relief_pps * (1 + uniform(s))
        if loss < least:
            victim, least = s.visits[at].chain, loss
        at = s.visits[at].next
    return victim


@loop
def clear_way(s: State, c: int) -> None:
    """Take chains off the crowded instances that a pushy chain has chosen."""
    chain = s.chains[c]
    for layer in range(1, chain.vnfs + 1):
        option = s.options[layer, s.layers[layer].chosen]
        instance = s.queues[option.instance]
        for _ in range(4 if option.crowded else 0):
            load_pps = instance.load_pps + chain.rate_pps
            longer_s = wait_at(instance, load_pps) - instance.wait_s
            if not instance.visitors or (
                load_pps <= instance.ceiling_pps and can_delay(s, instance, longer_s)
            ):
                break
            take(s, _victim(s, c, option.instance))
