"""The few places worth weighing for each VNF of a chain: instances with room, and new ones."""

from __future__ import annotations

import math

import numpy as np

from nfv_plugin.placement.mldg_plus.kernel.chance import uniform
from nfv_plugin.placement.mldg_plus.kernel.native import inlined, inner
from nfv_plugin.placement.mldg_plus.kernel.queues import can_delay, fits, hypervisor_wait_at, strain, wait_at
from nfv_plugin.placement.mldg_plus.kernel.state import MOST_OPTIONS, NONE, State

ROUNDING = 1 + 1e-6
"""The tables are single precision. The exact check comes when a chain is embedded."""


@inner
def _offer(s: State, layer: int, i: int, n: int, cost: float, wait_s: float, hypervisor_s: float) -> None:
    option = s.options[layer, s.layers[layer].options]
    s.layers[layer].options += 1
    option.instance, option.node, option.crowded = i, n, False
    option.cost, option.wait_s, option.hypervisor_s = cost, wait_s, hypervisor_s


@inner
def _offer_node(s: State, c: int, layer: int, n: int, pushy: bool, may_open: bool) -> bool:
    """Offer what a node has for a VNF. Returns whether that includes a new instance."""
    chain, run, hypervisor, node = s.chains[c], s.run, s.queues[n], s.nodes[n]
    t = s.stages[chain.first_stage + layer - 1].type
    kind, rate_pps = s.types[t], chain.rate_pps
    i = NONE if run.exclusive else s.first_instance[t, n]
    may_open = may_open and s.fitting[t, n]
    if i == NONE and not may_open:
        return False
    hypervisor_s = hypervisor.wait_s
    blocked = hypervisor.load_pps + rate_pps > hypervisor.ceiling_pps
    if not blocked:
        hypervisor_s = hypervisor_wait_at(s, hypervisor, hypervisor.load_pps + rate_pps)
    spare_s = chain.budget_s * ROUNDING - hypervisor_s
    spare_s -= s.legs[chain.source, n].fast_s + s.legs[chain.target, n].fast_s
    longer_s = hypervisor_s - hypervisor.wait_s
    if spare_s < 0 or (blocked and not pushy):
        return False
    offered = s.layers[layer].options
    while i != NONE and s.layers[layer].options < MOST_OPTIONS - 1:
        run.work += 3
        instance = s.queues[i]
        load_pps = instance.load_pps + rate_pps
        wait_s = wait_at(instance, load_pps) if load_pps <= instance.ceiling_pps else math.inf
        if not blocked and wait_s <= spare_s and can_delay(s, instance, wait_s - instance.wait_s + longer_s):
            cost = strain(kind, load_pps) - strain(kind, instance.load_pps)
            _offer(
                s, layer, i, n, cost + run.noise * kind.price * rate_pps * uniform(s), wait_s, hypervisor_s
            )
        elif pushy:
            cost = kind.price * (rate_pps - run.r0 * min(rate_pps, instance.room_pps)) * (0.5 + uniform(s))
            _offer(s, layer, i, n, cost, min(instance.wait_s, spare_s / (2 * chain.vnfs)), hypervisor_s)
            s.options[layer, s.layers[layer].options - 1].crowded = True
        i = instance.sibling
    if may_open and not blocked:
        fresh = s.queues[s.first_instance[t, NONE]]
        used = 1.0 if run.exclusive else rate_pps / fresh.rate_pps
        cost = (kind.cost + kind.fee) * (used + run.opening_share * (1 - used))
        if not node.instances:
            used *= kind.node_share
            cost += node.cost * (used + run.opening_share * (1 - used) / chain.vnfs)
        cost += run.noise * kind.price * rate_pps * uniform(s) + strain(kind, rate_pps)
        may_open = rate_pps <= fresh.ceiling_pps and wait_at(fresh, rate_pps) <= spare_s
        if may_open and cost < chain.revenue:
            _offer(s, layer, NONE, n, cost, wait_at(fresh, rate_pps), hypervisor_s)
    if s.layers[layer].options > offered and not pushy and not can_delay(s, hypervisor, longer_s):
        s.layers[layer].options = offered
    return (
        s.layers[layer].options > offered and s.options[layer, s.layers[layer].options - 1].instance == NONE
    )


@inner
def shortlist_hosts(s: State, c: int, layer: int, pushy: bool) -> bool:
    """List the hosts that seem to have room for a VNF. Returns whether there are any."""
    chain, run = s.chains[c], s.run
    t = s.stages[chain.first_stage + layer - 1].type
    last = s.queues[s.visits[chain.row + 2 * layer - 2].queue]
    home = last.node if last.type == t else NONE
    need_pps = 0.0 if pushy else chain.rate_pps
    room_pps, fitting, shortlist = s.room_pps[t], s.fitting[t], s.shortlist[layer]
    focus, other = run.focus, run.other_focus
    count = 0
    for n in (focus, other if other != focus else NONE, home if home != focus and home != other else NONE):
        if n != NONE and (room_pps[n] >= need_pps or fitting[n]):
            shortlist[count] = n
            count += 1
    near = s.near[len(s.chains) + focus if chain.source == NONE and chain.target == NONE else c]
    reach = min(chain.near_count, run.reach)
    run.work += reach // 4
    for k in range(reach):
        # No branches here: their outcomes would be as good as random, and this is the hottest loop.
        n = np.uint16(near[k])
        shortlist[count] = n
        count += ((room_pps[n] >= need_pps) | fitting[n]) & (n != focus) & (n != other) & (n != home)
    s.layers[layer].listed = count
    return count > 0


@inlined
def gather(s: State, c: int, layer: int, pushy: bool) -> None:
    """Fill a layer from the move's focus, where the VNF last ran, and the hosts on the chain's way.

    A `pushy` chain is offered full instances too, marked as crowded.
    """
    run = s.run
    t = s.stages[s.chains[c].first_stage + layer - 1].type
    openings = run.breadth // 2 if s.first_instance[t, NONE] != NONE else 0
    s.layers[layer].options = 0
    for k in range(s.layers[layer].listed):
        run.work += 4
        if (k < 3 or uniform(s) >= run.blink) and _offer_node(s, c, layer, s.shortlist[layer, k], pushy, openings > 0):
            openings -= 1
        if s.layers[layer].options >= run.breadth:
            return
