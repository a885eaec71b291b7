"""Runs the sketch annealer on a tiny scenario, and turns its best sketches into plans."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from nfv_plugin.placement.mldg_plus.kernel.native import load
from nfv_plugin.placement.mldg_plus.kernel.sketch import COPIES, Sketch, anneal_sketch
from nfv_plugin.placement.mldg_plus.kernel.state import NONE, Move, State
from nfv_plugin.placement.mldg_plus.search import Search

STEPS = 50_000
"""Of one cooling, which takes about 20 ms."""
_MOST_VNFS = 32
_MOST_HOSTS = 30
_HOT, _COLD, _FINE = 0.14, 0.04, 2.5
"""In units of the mean worth of a chain."""


def suits(state: State) -> bool:
    return (
        len(state.chains) > 1 and state.chains["vnfs"].sum() <= _MOST_VNFS and state.run.hosts <= _MOST_HOSTS
    )


class Sketcher:
    def __init__(self, search: Search) -> None:
        self._search = search
        search.empty.restore(search.state)
        self._sketch = _blank(search.state)
        search.deadline += load(anneal_sketch, search.state, self._sketch, 0, 1.0, 1.0, 1.0)

    def cool(self) -> None:
        """Anneal once. A sketch that promises more than the best plan is built, and checked as it is."""
        search, state = self._search, self._search.state
        search.empty.restore(state)
        worth = float(state.chains["worth"].mean())
        gain = anneal_sketch(state, self._sketch, STEPS, _HOT * worth, _COLD * worth, _FINE * worth)
        if gain > search.best.gain + state.run.tie:
            _stage(state, self._sketch)
            search.set_moves({Move.FOLLOW_SKETCH: 1})
            state.run.temperature, state.run.detour_share = math.inf, 1.0
            search.advance(moves=1)
            search.keep_if_best()


def _blank(state: State) -> Sketch:
    chains, types, hosts = state.chains, len(state.types), state.run.hosts
    stages = chains["first_stage"][:, None] + np.arange(chains["vnfs"].max())
    return Sketch(
        berths=np.full(stages.shape, NONE),
        before=np.full(stages.shape, NONE),
        best=np.full(stages.shape, NONE),
        kinds=state.stages["type"].take(stages, mode="clip"),
        models=state.first_instance[:, NONE].copy(),
        most=np.bincount(state.queues["type"][state.run.first_instance :], minlength=types),
        load_pps=np.zeros((types, hosts * COPIES)),
        queue_pps=np.zeros(state.run.first_instance),
        used=np.zeros((hosts, 3)),
        counts=np.zeros(types, np.int64),
    )


def _stage(state: State, sketch: Sketch) -> None:
    """Name an instance and a node in each stage of the chains that the best sketch accepts."""
    instances: dict[tuple[int, int], int] = {}
    counts: Counter[int] = Counter()
    for c in np.flatnonzero(sketch.best[:, 0] != NONE):
        for v in range(state.chains["vnfs"][c]):
            t, berth = sketch.kinds[c, v], sketch.best[c, v]
            if (t, berth) not in instances:
                instances[t, berth] = sketch.models[t] + counts[t]
                counts[t] += 1
            stage = state.stages[state.chains["first_stage"][c] + v]
            stage["instance"], stage["node"] = instances[t, berth], berth // COPIES
