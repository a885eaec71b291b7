"""Where links keep chains out, have the flow program route them all anew."""

from __future__ import annotations

import time

import numpy as np

from nfv_plugin.placement.engine import links
from nfv_plugin.placement.engine.kernel.state import NONE, State
from nfv_plugin.placement.engine.search import Search
from nfv_plugin.placement.engine.snapshot import Snapshot, recompute

_MOST_HOP_LINKS = 400_000
"""Hops times links, which is about the work of one round of finding paths."""
_BUSY = 0.5


def reroute(search: Search, seconds: float) -> None:
    """Try the best plan's hosts, and then hosts at the chains' ends, which leave the paths most choice."""
    state, deadline = search.state, time.perf_counter() + seconds
    for start, at_ends in ((search.best, False), (search.blank, True)):
        search.best.restore(state)
        if not search.best.waiting or not _is_worthwhile(state) or time.perf_counter() >= deadline:
            return
        from nfv_plugin.placement.mldg_plus.flows import FlowProgram  # loads HiGHS

        hosted = _hosted(search, start, at_ends)
        search.blank.restore(state)
        if drafts := FlowProgram(state, hosted).solve(deadline, lambda: search.report("routing", 0.0)):
            search.adopt(drafts)
            search.admit_all(opening_share=1.0, until=deadline)


def _is_worthwhile(state: State) -> bool:
    is_tight = state.run.blocked > 0 or links.usage(state).max(initial=0.0) > _BUSY
    return is_tight and len(state.stages) * len(links.usage(state)) <= _MOST_HOP_LINKS


def _hosted(search: Search, start: Snapshot, at_ends: bool) -> State:
    """A copy of a plan, with all the chains that the servers could take if links were no limit."""
    scratch = search.scratch()
    state = scratch.state
    start.restore(state)
    state.run.step_s = state.run.split_odds = 0.0
    links.lift_limits(state)
    recompute(state)
    if at_ends:
        chains, near, counts = state.chains, state.near.copy(), state.chains["near_count"].copy()
        ends = np.stack([chains["source"], chains["target"]], axis=1)
        ends = -np.sort(-np.where(ends < state.run.hosts, ends, NONE))[:, : near.shape[1]]
        state.visits["queue"] = 0  # so that no chain remembers an instance
        state.near[: len(chains), : ends.shape[1]], chains["near_count"] = ends, (ends != NONE).sum(axis=1)
        scratch.admit_all(opening_share=0.0)
        state.near[:], chains["near_count"] = near, counts
    scratch.admit_all(opening_share=0.0)
    recompute(state)
    return state
