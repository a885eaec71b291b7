"""The second half of a move: put the chains taken out, and some rejected ones, back in."""

from __future__ import annotations

import math

from nfv_plugin.placement.mldg_plus.kernel.chance import below, uniform
from nfv_plugin.placement.mldg_plus.kernel.insertion import choose, choose_as_before, embed
from nfv_plugin.placement.mldg_plus.kernel.journal import take
from nfv_plugin.placement.mldg_plus.kernel.native import inlined, inner
from nfv_plugin.placement.mldg_plus.kernel.ruin import clear_way
from nfv_plugin.placement.mldg_plus.kernel.state import State


@inner
def invite(s: State, count: int) -> None:
    """Add to the move up to `count` rejected chains that can pass through its focus."""
    run = s.run
    for _ in range(min(8 * count, 2 * run.waiting)):
        run.work += 3
        c = s.waiting[below(s, run.waiting)]
        if uniform(s) < run.q4:
            other = s.waiting[below(s, run.waiting)]
            c = c if s.chains[c].merit > s.chains[other].merit else other
        chain = s.chains[c]
        if chain.touched or chain.merit < run.least_merit:
            continue
        if s.legs[chain.source, run.focus].fast_s + s.legs[chain.target, run.focus].fast_s < 1.001 * chain.budget_s:
            take(s, c)
            count -= 1
            if count == 0:
                return


@inner
def rank(s: State) -> None:
    """Sort the move's chains, the most deserving first, by one of several noisy measures."""
    by_size, head_start = uniform(s) < s.run.q6, s.run.p5 * uniform(s)
    noise = s.run.p6 if uniform(s) < 0.9 else 10.0
    for k in range(s.run.touched):
        c = s.touched[k]
        chain = s.chains[c]
        chain.rank = (chain.worth if by_size else chain.merit) * (1 + noise * uniform(s))
        if chain.saved_length:
            chain.rank *= 1 + head_start
        if c == s.run.leader:
            chain.rank = math.inf
        at = k
        while at and s.chains[s.touched[at - 1]].rank < chain.rank:
            s.touched[at] = s.touched[at - 1]
            at -= 1
        s.touched[at] = c


@inlined
def push(s: State, c: int) -> bool:
    """Choose instances for a chain whether or not they have room, and make the room."""
    found = choose(s, c, True, False)
    if found:
        clear_way(s, c)
    return found


@inlined
def return_as_before(s: State) -> bool:
    """Put chains back on their instances after those have moved. Fails if many no longer fit."""
    lost = 0
    for k in range(s.run.touched):
        c = s.touched[k]
        if s.chains[c].saved_length and not (choose_as_before(s, c) and embed(s, c, False)):
            lost += 1
    return lost <= s.run.q9 * (0.5 + uniform(s))


@inner
def _promise(s: State, c: int) -> float:
    """What a chain of the move may still add: a guest seldom gets in."""
    chain = s.chains[c]
    if chain.length:
        return 0.0
    return chain.worth * (s.run.q1 if chain.saved_length or c == s.run.leader else s.run.q2)


@inlined
def recreate(s: State, needed: float) -> None:
    """Insert the move's chains in order, until it is clear that the gain will fall short."""
    run = s.run
    hope = 0.0
    for k in range(run.touched):
        hope += _promise(s, s.touched[k])
    thorough = uniform(s) < run.q3
    for k in range(run.touched):
        c = s.touched[k]
        if s.chains[c].length:
            continue
        if not thorough and run.gain + hope - (1 - run.r9) * run.strain < needed:
            break
        hope -= _promise(s, c)
        shares = s.chains[c].repeats and not run.exclusive and uniform(s) < 0.8
        if not (choose(s, c, False, shares) and embed(s, c, shares)) and c == run.leader:
            break
