"""The hot loop: ruin, recreate, and keep or undo by the Metropolis rule."""

from __future__ import annotations

import math
from enum import IntEnum

from nfv_plugin.placement.mldg_plus.kernel import ruin
from nfv_plugin.placement.mldg_plus.kernel.chance import below, uniform
from nfv_plugin.placement.mldg_plus.kernel.insertion import choose, choose_as_before, embed, may_share
from nfv_plugin.placement.mldg_plus.kernel.journal import close_idle, finish, put_back, take, undo
from nfv_plugin.placement.mldg_plus.kernel.native import by_reference, entry, inner
from nfv_plugin.placement.mldg_plus.kernel.queues import clear_visits
from nfv_plugin.placement.mldg_plus.kernel.state import NONE, State


class Move(IntEnum):
    RELATED = 0
    PUSH_IN = 1
    PUSH_AROUND = 2
    CLOSE = 3
    OPEN = 4
    MOVE = 5
    SWAP_NODES = 6
    CLEAR_NODES = 7


@inner
def _draw_style(s: State) -> None:
    """Vary how chains are inserted, since no one setting suits every move."""
    run = s.run
    run.focus, run.other_focus = below(s, run.hosts), NONE
    run.opening_share = 1.0 if uniform(s) < run.p0 else uniform(s) * uniform(s)
    run.delay_price = run.p1 * uniform(s) * uniform(s)
    run.noise = run.p2 * uniform(s)
    run.blink = 0.2 * uniform(s) * uniform(s)
    run.splits = run.detours > 0 and uniform(s) < 0.0


@inner
def _ruin(s: State, move: int) -> int:
    """Returns a chain to insert before the others, or NONE."""
    run = s.run
    n = run.focus
    if move == Move.PUSH_IN or move == Move.PUSH_AROUND:
        c = below(s, len(s.chains))
        if move == Move.PUSH_IN and run.waiting:
            c, other = s.waiting[below(s, run.waiting)], s.waiting[below(s, run.waiting)]
            c = c if s.chains[c].merit > s.chains[other].merit else other
        take(s, c)
        if choose(s, c, True, may_share(s, c)):
            run.focus = s.options[1, s.layers[1].chosen].node
            ruin.clear_way(s, c)
        return c
    i = ruin.any_instance(s, n)
    if move == Move.RELATED:
        ruin.take_related(s, n, 1 + below(s, int(run.p3)))
    elif move == Move.OPEN or i == NONE:
        chain = s.chains[below(s, len(s.chains))]
        ruin.open_instance(s, n, s.stages[chain.first_stage + below(s, chain.vnfs)].type)
    elif move == Move.CLOSE:
        ruin.close(s, i)
    else:
        run.other_focus = ruin.neighbour(s, n)
        if move == Move.CLEAR_NODES:
            for each in (n, run.other_focus if uniform(s) < 0.5 else n):
                while s.nodes[each].instances:
                    ruin.close(s, ruin.any_instance(s, each))
            run.opening_share = 0.3 * uniform(s)
        elif run.other_focus != n:
            ruin.move_instance(s, i, run.other_focus, move == Move.SWAP_NODES)
    return NONE


@inner
def _invite(s: State, count: int) -> None:
    """Add rejected chains that pass near the focus to the move."""
    run = s.run
    for _ in range(min(8 * count, 2 * run.waiting)):
        c = s.waiting[below(s, run.waiting)]
        chain = s.chains[c]
        run.work += 3
        there, back = s.legs[chain.source, run.focus], s.legs[chain.target, run.focus]
        if not chain.touched and there.fast_s + back.fast_s <= chain.budget_s:
            take(s, c)
            count -= 1
            if count == 0:
                return


@inner
def _rank(s: State, first: int) -> None:
    """Sort the move's chains, the most deserving first, by one of several noisy measures."""
    by_size, head_start = uniform(s) < 0.3, s.run.p5 * uniform(s)
    for k in range(s.run.touched):
        c = s.touched[k]
        chain = s.chains[c]
        chain.rank = (chain.worth if by_size else chain.merit) * (1 + s.run.p6 * uniform(s))
        if chain.saved_length:
            chain.rank *= 1 + head_start
        if c == first:
            chain.rank = math.inf
        at = k
        while at and s.chains[s.touched[at - 1]].rank < chain.rank:
            s.touched[at] = s.touched[at - 1]
            at -= 1
        s.touched[at] = c


@inner
def _insert(s: State, c: int) -> bool:
    shares = may_share(s, c)
    return choose(s, c, False, shares) and embed(s, c, shares)


@inner
def _try_move(s: State, move: int) -> None:
    run = s.run
    gain, strain = run.gain, run.strain
    work = run.work
    least = gain - strain + run.temperature * math.log(1 - uniform(s))
    _draw_style(s)
    first = _ruin(s, move)
    if move <= Move.PUSH_AROUND and uniform(s) < 0.5:
        close_idle(s)
    _invite(s, 1 + below(s, int(run.p4)) + run.touched // 2)
    _rank(s, first)
    if move == Move.MOVE or move == Move.SWAP_NODES:
        for k in range(run.touched):
            if choose_as_before(s, s.touched[k]):
                embed(s, s.touched[k], False)
    for k in range(run.touched):
        c = s.touched[k]
        if not s.chains[c].length and not _insert(s, c) and c == first:
            break
    close_idle(s)
    s.stats[move, 0] += 1
    if run.gain - run.strain < least:
        undo(s)
        run.gain, run.strain = gain, strain
    elif abs(run.gain - gain) > 1e-6:
        s.stats[move, 1] += 1
        s.stats[move, 2] += max(0, run.gain - run.strain - gain + strain)
    s.stats[move, 3] += run.work - work
    finish(s)


@entry
def anneal(state: State, until_work: int) -> None:
    """Admit the chains from `run.cursor` on, then try moves, until the work is done.

    Returns early when the gain passes `run.stop_above`.
    """
    s = by_reference(state)
    run = s.run
    while run.work < until_work and run.gain <= run.stop_above:
        run.work += 50
        if run.cursor < len(s.chains):
            run.focus = below(s, run.hosts)
            take(s, run.cursor)
            _insert(s, run.cursor)
            finish(s)
            run.cursor += 1
            if run.cursor == len(s.chains):
                return
        else:
            draw, move = uniform(s), 0
            while s.move_odds[move] <= draw:
                move += 1
            _try_move(s, move)
