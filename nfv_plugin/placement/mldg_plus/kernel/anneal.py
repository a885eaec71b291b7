"""The hot loop: ruin, recreate, and keep or undo by the Metropolis rule."""

from __future__ import annotations

import math

from nfv_plugin.placement.mldg_plus.kernel import ruin
from nfv_plugin.placement.mldg_plus.kernel.chance import below, uniform
from nfv_plugin.placement.mldg_plus.kernel.journal import close_idle, finish, take, undo
from nfv_plugin.placement.mldg_plus.kernel.native import by_reference, entry, inlined, inner
from nfv_plugin.placement.mldg_plus.kernel.recreate import invite, push, rank, recreate, return_as_before
from nfv_plugin.placement.mldg_plus.kernel.state import NONE, Move, State


@inner
def _draw_move(s: State) -> int:
    """Choose a move, and vary how it inserts chains, since no one setting suits every case."""
    run = s.run
    run.focus, run.other_focus = below(s, run.hosts), NONE
    run.splits = uniform(s) < run.split_odds
    if run.cursor < len(s.chains):
        return Move.ADMIT.value
    run.opening_share = 1.0 if uniform(s) < run.p0 else uniform(s) * uniform(s)
    run.delay_price = run.p1 * uniform(s) * uniform(s)
    run.noise = run.p2 * uniform(s)
    run.blink = run.q8 * uniform(s) * uniform(s)
    draw, move = uniform(s), 0
    while s.move_odds[move] <= draw:
        move += 1
    return move


@inner
def _deserving_chain(s: State) -> int:
    """The better of two rejected chains, or any chain if none is rejected."""
    if not s.run.waiting:
        return below(s, len(s.chains))
    a, b = s.waiting[below(s, s.run.waiting)], s.waiting[below(s, s.run.waiting)]
    if uniform(s) < s.run.r5:
        return a if s.chains[a].worth > s.chains[b].worth else b
    return a if s.chains[a].merit > s.chains[b].merit else b


@inlined
def _ruin(s: State, move: int) -> int:
    """Returns the number of rejected chains to invite, or NONE if the move has failed already."""
    run = s.run
    guests = 1 + below(s, int(run.p4))
    if move == Move.ADMIT:
        if not s.chains[run.cursor].length:
            run.leader = run.cursor
            take(s, run.leader)
        run.cursor += 1
        return 0
    if move == Move.REDO_CHAIN:
        run.leader = below(s, len(s.chains))
        take(s, run.leader)
        close_idle(s)
        run.opening_share = 0.0
        return 0
    if move == Move.PUSH_IN or move == Move.PUSH_AROUND:
        run.leader = _deserving_chain(s) if move == Move.PUSH_IN else below(s, len(s.chains))
        take(s, run.leader)
        if not push(s, run.leader):
            return NONE
        run.focus = s.options[1, s.layers[1].chosen].node
    elif move == Move.RELATED:
        ruin.take_related(s, run.focus, 1 + below(s, int(run.p3)))
    elif move == Move.SHIFT:
        ruin.shift_instance(s, 1 + below(s, int(run.r4)))
    elif move == Move.OPEN or not s.nodes[run.focus].instances:
        ruin.open_instance(s, run.focus)
        guests += below(s, run.crowd)
    elif move == Move.CLOSE:
        ruin.close(s, ruin.any_instance(s, run.focus))
    elif move == Move.CLEAR_NODES:
        ruin.clear_nodes(s)
        run.opening_share = 0.3 * uniform(s) * uniform(s)
        guests += below(s, run.crowd)
    else:
        run.other_focus = ruin.neighbour(s, run.focus)
        i = ruin.any_instance(s, run.focus)
        ruin.move_instance(s, i, run.other_focus, NONE, move == Move.SWAP_NODES)
    if move <= Move.PUSH_AROUND and uniform(s) < run.q7:
        close_idle(s)
    return guests + int(run.touched * run.q5) if run.touched + run.relocations else NONE


@inlined
def _try_move(s: State, move: int) -> None:
    run = s.run
    gain, strain, delay_s = run.gain, run.strain, run.delay_s
    work = run.work
    least = gain - strain + run.temperature * math.log(0.999999 * (1 - uniform(s))) - run.tie
    run.leader = NONE
    guests = _ruin(s, move)
    kept = guests != NONE
    if kept:
        invite(s, guests)
        rank(s)
        kept = not Move.SHIFT <= move <= Move.SWAP_NODES or return_as_before(s)
    if kept:
        recreate(s, least + run.r9 * strain)
        close_idle(s)
        kept = run.gain - run.strain >= least
    if kept and run.polishing:
        kept = run.gain > gain + run.tie or run.delay_s < delay_s
    s.stats[move, 0] += 1
    if not kept:
        undo(s)
        run.gain, run.strain, run.delay_s = gain, strain, delay_s
    elif abs(run.gain - gain) > 1e-6:
        s.stats[move, 1] += 1
        s.stats[move, 2] += max(0, run.gain - run.strain - gain + strain)
    s.stats[move, 3] += run.work - work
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
