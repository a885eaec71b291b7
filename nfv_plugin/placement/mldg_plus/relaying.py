"""Solves the layout program beside the annealer, and turns its answer into a plan."""

from __future__ import annotations

import time

import numpy as np

from nfv_plugin.placement.engine.kernel.state import State
from nfv_plugin.placement.engine.snapshot import Snapshot, refit
from nfv_plugin.placement.mldg_plus.cooling import Annealer, smooth
from nfv_plugin.placement.mldg_plus.effort import Effort
from nfv_plugin.placement.mldg_plus.layout import Layout, LayoutProgram

_LEAST_SAVING = 1e-4
_GATHERING = -0.5
_CONFINED_FROM, _FREED_FROM = 0.5, 0.7
"""How far into the cooling the two repairs start."""


def start_layout(annealer: Annealer, work: float, deadline: float) -> LayoutProgram | None:
    """For the chains of the best plan. None if that is too large a program."""
    search = annealer.search
    search.best.restore(search.state)
    annealer.tolls.lift()
    empty = search.scratch().state
    search.blank.restore(empty)
    for in_order in (True, False):
        program = LayoutProgram(empty, search.state, in_order)
        if program.is_tractable:
            program.start(_cost(search.best) * (1 - _LEAST_SAVING), work, deadline)
            return program
    return None


def follow_layout(annealer: Annealer, layout: Layout, effort: Effort) -> None:
    """Place the chains on its sites alone, and anneal there; then anneal freely."""
    search, state = annealer.search, annealer.state
    if layout.cost >= _cost(search.best) * (1 - _LEAST_SAVING):
        return
    allowed, temperatures = state.allowed.copy(), annealer.temperatures(effort.work)
    search.blank.restore(state)
    smooth(state, 0.0)
    try:
        _allow(state, allowed & (layout.counts > 0))
        search.adopt(layout.drafts)
        search.admit_all(opening_share=0.0, until=time.perf_counter() + search.seconds_left())
        if _cost(search.best) <= layout.cost * (1 + _LEAST_SAVING):
            return
        annealer.cool(
            effort.part(0.5).within(search.seconds_left()), temperatures, _GATHERING, _CONFINED_FROM
        )
    finally:
        _allow(state, allowed)
    annealer.cool(effort.part(0.5).within(search.seconds_left()), temperatures, 0.0, _FREED_FROM)


def _cost(plan: Snapshot) -> float:
    return float(plan.chains["revenue"][plan.chains["length"] > 0].sum()) - plan.gain


def _allow(state: State, allowed: np.ndarray) -> None:
    state.allowed[:] = allowed
    refit(state)
