"""The first half of a move: take chains out, and open, close or move instances."""

from __future__ import annotations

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
            take(s, s.visits[any_visit(s, index)].chain + 0)


@inner
def neighbour(s: State, n: int) -> int:
    """A random other host, most often a close one."""
    spread = 1 + int(min(s.near.shape[1] - 1, s.run.p8) * uniform(s) * uniform(s))
    if uniform(s) < 0.05:
        spread = below(s, s.near.shape[1])
    return s.near[len(s.chains) + n, min(spread, s.near.shape[1] - 1)] + 0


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
        take(s, s.visits[s.queues[i].first_visit].chain + 0)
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
def open_instance(s: State, n: int, t: int) -> None:
    """Open an instance whatever it displaces, and free some chains that might use it."""
    if _make_room(s, n, t) and s.first_instance[t, NONE] != NONE:
        relocate(s, s.first_instance[t, NONE], n)
        for _ in range(below(s, 8)):
            rival = s.first_instance[t, neighbour(s, n)]
            if rival != NONE:
                take_visitors(s, rival, 1 + below(s, 2))


@inner
def move_instance(s: State, i: int, there: int, whole_node: bool) -> None:
    """Move an instance, or all on its node. Those that are displaced go the other way if they fit."""
    here, first = s.queues[i].node, s.run.relocations
    close(s, i)
    if whole_node:
        for n in (here, there):
            while s.nodes[n].instances:
                close(s, any_instance(s, n))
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
def take_related(s: State, n: int, count: int) -> None:
    """Take chains that compete for the same queues, or for the same type close by."""
    at = any_visit(s, n)
    for _ in range(count):
        if at == NONE:
            at = any_visit(s, neighbour(s, n))
            continue
        chain = s.chains[s.visits[at].chain]
        index = s.visits[chain.row + 2 * below(s, chain.vnfs)].queue + 0
        if uniform(s) < 0.3:
            other = s.visits[chain.row + below(s, chain.length)].queue
            index = other if s.queues[other].listed else index
        take(s, s.visits[at].chain + 0)
        t = s.queues[index].type
        if t != NONE and uniform(s) < s.run.p7:
            for _ in range(6):
                rival = s.first_instance[t, neighbour(s, s.queues[index].node)]
                if rival != NONE:
                    index = rival
                    break
        at = any_visit(s, index)


@inner
def clear_way(s: State, c: int) -> None:
    """Take chains off the crowded instances that a pushy chain has chosen."""
    chain = s.chains[c]
    for layer in range(1, chain.vnfs + 1):
        option = s.options[layer, s.layers[layer].chosen]
        if not option.crowded:
            continue
        instance = s.queues[option.instance]
        for _ in range(3):
            load_pps = instance.load_pps + chain.rate_pps
            longer_s = wait_at(instance, load_pps) - instance.wait_s
            if load_pps <= instance.ceiling_pps and can_delay(s, instance, longer_s):
                break
            one, other = any_visit(s, option.instance), any_visit(s, option.instance)
            if one != NONE:
                a, b = s.visits[one].chain + 0, s.visits[other].chain + 0
                take(s, a if s.chains[a].merit < s.chains[b].merit else b)
