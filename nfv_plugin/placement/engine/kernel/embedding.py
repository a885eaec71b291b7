"""Accept a chain on the options chosen for it, with an exact check of every limit."""

from __future__ import annotations

from emulation.jit import loop
from nfv_plugin.placement.engine.kernel.journal import relocate, undo_relocations
from nfv_plugin.placement.engine.kernel.lookup import (
    chosen_option,
    instance_of,
    stage_in,
)
from nfv_plugin.placement.engine.kernel.queues import add_visit, clear_visits, fits
from nfv_plugin.placement.engine.kernel.routing import route
from nfv_plugin.placement.engine.kernel.spreads import slack_of
from nfv_plugin.placement.engine.kernel.state import NONE, State


@loop
def _visit_instance(s: State, c: int, layer: int, shares: bool) -> bool:
    chain = s.chains[c]
    option = chosen_option(s, layer)
    stage = stage_in(s, chain, layer)
    t, i, n = stage.type, option.instance, option.node
    first_time = True
    for back in range(1, layer):
        earlier = chosen_option(s, back)
        if earlier.node == n:
            first_time = False
            if shares and i == NONE and earlier.instance == NONE:
                opened = instance_of(s, chain, back - 1)
                i = opened if s.queues[opened].type == t else NONE
    if i == NONE:
        i = s.first_instance[t, NONE]
        if i == NONE or not fits(s.nodes[n], s.types[t]):
            return False
        relocate(s, i, n)
    for index in (i, n):
        if s.queues[index].load_pps + stage.carried_pps > s.queues[index].ceiling_pps:
            return False
    add_visit(s, c, i, 1.0, layer - 1, True)
    add_visit(s, c, n, 1.0, layer - 1, first_time or s.run.every_visit)
    return True


@loop
def embed(s: State, c: int, shares: bool) -> bool:
    """Accept a chain on the chosen options, unless it or another chain would be late."""
    chain, run = s.chains[c], s.run
    relocations = run.relocations
    run.late = False
    sound = True
    for layer in range(1, chain.vnfs + 1):
        sound = sound and _visit_instance(s, c, layer, shares) and not run.late
    for hop in range(chain.vnfs + 1):
        start, end = chosen_option(s, hop), chosen_option(s, hop + 1)
        n, host = (start.node, end.node) if hop < chain.vnfs else (end.node, start.node)
        sound = sound and route(s, c, hop, n, host, end.cheap) and not run.late and slack_of(s, c) >= 0
    if sound:
        run.gain += chain.revenue - chain.bandwidth_cost
    else:
        clear_visits(s, c)
        undo_relocations(s, relocations)
    return sound
