"""The first half of a move: take chains out, and open, close or move instances."""

from __future__ import annotations

import math

from nfv_plugin.placement.mldg_plus.kernel.chance import below, uniform
from nfv_plugin.placement.mldg_plus.kernel.journal import relocate, take
from nfv_plugin.placement.mldg_plus.kernel.native import inner
from nfv_plugin.placement.mldg_plus.kernel.queues import can_delay, fits, wait_at
from nfv_plugin.placement.mldg_plus.kernel.state import NONE, State

_MOST_VISITORS = 60
"""Emptying a busier instance takes long and seldom pays, so it is tried less often."""


@inner
def any_visit(s: State, index: int) -> int:
    """A random visit to a queue, or NONE."""
    at = s.queues[index].first_visit
    for _ in range(below(s, min(s.queues[index].visitors, _MOST_VISITORS))):
        at = s.visits[at].next
    return at


@inner
def take_visitors(s: State, index: int, count: int) -> None:
    for _ in range(count):
        if s.queues[index].visitors:
            take(s, s.visits[any_visit(s, index)].chain)


@inner
def neighbour(s: State, n: int) -> int:
    """A random other host, most often a close one."""
    spread = 1 + int(min(s.near.shape[1] - 1, s.run.p8) * uniform(s) * uniform(s))
    if uniform(s) < 0.05:
        spread = below(s, s.near.shape[1])
    return s.near[len(s.chains) + n, min(spread, s.near.shape[1] - 1)]


@inner
def any_instance(s: State, n: int) -> int:
    """A random instance on a node, or NONE."""
    chosen, seen = NONE, 0
    for t in range(len(s.types)):
        i = s.first_instance[t, n]
        while i != NONE:
            seen += 1
            if below(s, seen) == 0:
                chosen = i
            i = s.queues[i].sibling
    return chosen


@inner
def close(s: State, i: int) -> None:
    while s.queues[i].visitors:
        take(s, s.visits[s.queues[i].first_visit].chain)
    relocate(s, i, NONE)


@inner
def _make_room(s: State, n: int, t: int) -> bool:
    """Close random instances on a node until one of this type fits."""
    while not fits(s.nodes[n], s.types[t]):
        i = any_instance(s, n)
        if i == NONE:
            return False
        close(s, i)
    return True


@inner
def open_instance(s: State, n: int) -> None:
    """Open an instance of a type in demand, whatever it displaces, and free chains that might use it."""
    chain = s.chains[below(s, len(s.chains))]
    t = s.stages[chain.first_stage + below(s, chain.vnfs)].type
    if _make_room(s, n, t) and s.first_instance[t, NONE] != NONE:
        relocate(s, s.first_instance[t, NONE], n)
        for _ in range(below(s, 8)):
            rival = s.first_instance[t, neighbour(s, n)]
            if rival != NONE:
                take_visitors(s, rival, 1 + below(s, 2))


@inner
def _clear_node(s: State, n: int) -> None:
    while s.nodes[n].instances:
        close(s, any_instance(s, n))


@inner
def clear_nodes(s: State) -> None:
    """Close all instances on the focus, and half of the time on a neighbour too."""
    _clear_node(s, s.run.focus)
    s.run.other_focus = neighbour(s, s.run.focus)
    if uniform(s) < 0.5:
        _clear_node(s, s.run.other_focus)


@inner
def move_instance(s: State, i: int, there: int, partner: int, whole_node: bool) -> None:
    """Move an instance, or all on its node. Those that are displaced go the other way if they fit."""
    here, first = s.queues[i].node, s.run.relocations
    close(s, i)
    if partner != NONE:
        close(s, partner)
    if whole_node:
        _clear_node(s, here)
        _clear_node(s, there)
    else:
        _make_room(s, there, s.queues[i].type)
    for k in range(first, s.run.relocations):
        change = s.relocations[k]
        kind = s.types[s.queues[change.instance].type]
        n = there if change.node == here else here
        for _ in range(4):
            if fits(s.nodes[n], kind):
                relocate(s, change.instance, n)
                break
            n = neighbour(s, change.node)


@inner
def _fits_instead(s: State, i: int, other: int) -> bool:
    kind, gone, node = s.types[s.queues[i].type], s.types[s.queues[other].type], s.nodes[s.queues[other].node]
    return (
        kind.cpu <= node.cpu + gone.cpu
        and kind.memory_gb <= node.memory_gb + gone.memory_gb
        and kind.storage_gb <= node.storage_gb + gone.storage_gb
    )


@inner
def shift_instance(s: State, tries: int) -> None:
    """Make the most promising of several moves and swaps of instances near the focus."""
    run = s.run
    least, best, best_there, best_partner = math.inf, NONE, NONE, NONE
    for _ in range(tries):
        run.work += 20
        here = neighbour(s, run.focus)
        i, there = any_instance(s, here), neighbour(s, here)
        if i == NONE or there == here:
            continue
        partner = NONE if s.fitting[s.queues[i].type, there] else any_instance(s, there)
        if partner == NONE and not s.fitting[s.queues[i].type, there]:
            continue
        if partner != NONE and not (_fits_instead(s, i, partner) and _fits_instead(s, partner, i)):
            continue
        if partner != NONE and s.queues[i].type == s.queues[partner].type:
            continue
        loss = moving_loss(s, i, there) + (0.0 if partner == NONE else moving_loss(s, partner, here))
        if loss < least:
            least, best, best_there, best_partner = loss, i, there, partner
    if best != NONE:
        run.focus, run.other_focus = s.queues[best].node, best_there
        move_instance(s, best, best_there, best_partner, False)


@inner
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
        if t != NONE and uniform(s) < s.run.p7:
            for _ in range(6):
                rival = s.first_instance[t, neighbour(s, s.queues[index].node)]
                if rival != NONE:
                    index = rival
                    break
        at = any_visit(s, index)


@inner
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
        loss = other.worth / relief_pps * (1 + s.run.r2 * uniform(s))
        if loss < least:
            victim, least = s.visits[at].chain, loss
        at = s.visits[at].next
    return victim


@inner
def clear_way(s: State, c: int) -> None:
    """Take chains off the crowded instances that a pushy chain has chosen."""
    chain = s.chains[c]
    for layer in range(1, chain.vnfs + 1):
        option = s.options[layer, s.layers[layer].chosen]
        instance = s.queues[option.instance]
        for _ in range(4 if option.crowded else 0):
            load_pps = instance.load_pps + chain.rate_pps
            longer_s = wait_at(instance, load_pps) - instance.wait_s
            if not instance.visitors or (load_pps <= instance.ceiling_pps and can_delay(s, instance, longer_s)):
                break
            take(s, _victim(s, c, option.instance))
        option.crowded = False


@inner
def moving_loss(s: State, i: int, there: int) -> float:
    """About what an instance's visitors would lose, in bandwidth and lateness, if it moved."""
    here, loss, at = s.queues[i].node, 0.0, s.queues[i].first_visit
    while at != NONE:
        s.run.work += 4
        chain = s.chains[s.visits[at].chain]
        before = s.visits[at - 1].queue if at > chain.row else chain.source
        after = s.visits[at + 3].queue if at + 2 < chain.row + 2 * chain.vnfs else chain.target
        longer_s = hops = 0.0
        for end in (before, after):
            longer_s += s.legs[end, there].fast_s - s.legs[end, here].fast_s
            hops += s.legs[end, there].cheap_hops - s.legs[end, here].cheap_hops
        if longer_s > chain.slack_s:
            loss += s.run.r3 * chain.worth
        else:
            loss += hops * chain.rate_pps * s.run.price_per_pps
        at = s.visits[at].next
    return loss
