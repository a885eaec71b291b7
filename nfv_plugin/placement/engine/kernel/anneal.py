"""The hot loop: ruin, recreate, and keep or undo by the Metropolis rule."""

from __future__ import annotations

import math

from emulation.jit import by_reference, entry, inlined, loop
from nfv_plugin.placement.engine.kernel import relocation, ruin
from nfv_plugin.placement.engine.kernel.chance import below, uniform
from nfv_plugin.placement.engine.kernel.insertion import choose
from nfv_plugin.placement.engine.kernel.journal import close_idle, finish, take, undo
from nfv_plugin.placement.engine.kernel.recreate import (
    invite,
    rank,
    recreate,
    rejected_chain,
    return_to_instances,
)
from nfv_plugin.placement.engine.kernel.state import NONE, Move, State

_MOST_GUESTS = 3
_MOST_RELATED = 6
_MOST_LOST = 8
"""When more chains than this lose their place as instances move, the move is hopeless."""


@loop
def _draw_move(s: State) -> int:
    """Choose a move, and vary how it inserts chains, since no one setting suits every case."""
    run = s.run
    run.focus = below(s, run.hosts)
    run.other_focus = run.leader = NONE
    run.splits = uniform(s) < run.split_odds
    if run.cursor < len(s.chains):
        return Move.ADMIT.value
    run.opening_share = 1.0 if uniform(s) < 0.7 and not run.exclusive else uniform(s) * uniform(s)
    run.delay_price = uniform(s) * uniform(s)
    run.noise = (0.2 if uniform(s) < 0.97 else 6.0) * uniform(s)
    run.blink = 0.1 * uniform(s) * uniform(s)
    draw, move = uniform(s), 0
    while s.move_odds[move] <= draw:
        move += 1
    return move


@loop
def _change_instances(s: State, move: int) -> int:
    """Returns the number of rejected chains to invite for the new room."""
    run = s.run
    if move == Move.SHIFT:
        relocation.shift_instance(s)
    elif move == Move.OPEN or not s.nodes[run.focus].instances:
        relocation.open_instance(s, run.focus)
        return below(s, run.crowd)
    elif move == Move.CLOSE:
        relocation.close(s, relocation.any_instance(s, run.focus))
    elif move == Move.CLEAR_NODES:
        relocation.clear_nodes(s)
        run.opening_share = 0.3 * uniform(s) * uniform(s)
        return below(s, run.crowd)
    else:
        there = ruin.neighbour(s, run.focus)
        relocation.move_instance(
            s, relocation.any_instance(s, run.focus), there, NONE, move == Move.SWAP_NODES
        )
    return 0


@loop
def _take_chains(s: State, move: int) -> None:
    """The start of the moves that invite nobody."""
    run = s.run
    if move == Move.FOLLOW_SKETCH:
        relocation.open_staged(s)
        return
    run.leader = run.cursor if move == Move.ADMIT else below(s, len(s.chains))
    if move == Move.ADMIT:
        run.cursor += 1
    if move != Move.ADMIT or not s.chains[run.leader].length:
        take(s, run.leader)
        close_idle(s)


@inlined
def _ruin(s: State, move: int) -> int:
    """Returns the number of rejected chains to invite, or NONE if the move has failed already."""
    run = s.run
    if move >= Move.FOLLOW_SKETCH:
        _take_chains(s, move)
        return 0
    guests = 1 + below(s, _MOST_GUESTS)
    if move == Move.PUSH_IN or move == Move.PUSH_AROUND:
        run.leader = rejected_chain(s) if move == Move.PUSH_IN and run.waiting else below(s, len(s.chains))
        take(s, run.leader)
        if not choose(s, run.leader, True, False):
            return NONE
        ruin.clear_way(s, run.leader)
        run.focus = s.options[1, s.layers[1].chosen].node
    elif move == Move.RELATED:
        ruin.take_related(s, run.focus, 1 + below(s, _MOST_RELATED))
    else:
        guests += _change_instances(s, move)
    if move <= Move.PUSH_AROUND and uniform(s) < 0.5:
        close_idle(s)
    return guests + run.touched // 2 if run.touched + run.relocations else NONE


@inlined
def _try_move(s: State, move: int) -> None:
    run = s.run
    gain, strain, delay_s = run.gain, run.strain, run.delay_s
    # The logarithm is never 0, so an infinite temperature keeps every move.
    least = gain - strain - run.tie + run.temperature * math.log(0.999999 * (1 - uniform(s)))
    guests = _ruin(s, move)
    kept = guests != NONE
    if kept:
        invite(s, guests)
        rank(s)
        kept = not Move.SHIFT <= move <= Move.FOLLOW_SKETCH or return_to_instances(s) <= _MOST_LOST
    if kept:
        if move != Move.DROP_CHAIN:
            recreate(s, least, strain)
        close_idle(s)
        kept = run.gain - run.strain >= least
    if kept and run.polishing:
        kept = run.gain > gain + run.tie or run.delay_s < delay_s
    if not kept:
        undo(s)
        run.gain, run.strain, run.delay_s = gain, strain, delay_s
    finish(s)


@entry
def anneal(state: State, until_work: int, until_moves: int) -> None:
    """Make moves until either count is reached, or the gain passes `run.stop_above`.

    While `run.cursor` is short of the last chain, each move offers the next chain a place.
    """
    s = by_reference(state)
    run = s.run
    while run.work < until_work and run.moves < until_moves and run.gain <= run.stop_above:
        run.work += 50
        run.moves += 1
        _try_move(s, _draw_move(s))
