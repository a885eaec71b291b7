"""How `mldg+` spends its effort: rounds of annealing, then a polish of the best plan."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np

from nfv_plugin.placement.mldg_plus import links
from nfv_plugin.placement.mldg_plus.kernel.state import Move, State
from nfv_plugin.placement.mldg_plus.prepare import instance_rates_pps
from nfv_plugin.placement.mldg_plus.search import Search
from nfv_plugin.placement.mldg_plus.snapshot import Snapshot, recompute

Q = dict(W=0, T0=.35, T1=.04, S0=1., knee=.6, L=.5, F=-.3, M=1.2, step=.003, R=1e4, m0=30, m1=20, m2=10, m3=3, m4=6, m5=1, m6=15, m7=4, m8=2, Tx=.2, v=0)
_PHASES = 40
_EXACT_FROM = 34
"""The phase from which waits are no longer rounded up."""
_POLISH = 0.03
"""The polish's part of the effort."""
_WORK_PER_S = 8e7
"""A guess, which only shapes the schedule under a time limit."""


@dataclass(frozen=True)
class Effort:
    """An amount of work, or if `seconds` is finite, of time and the work expected in it."""

    work: float
    seconds: float

    def part(self, share: float) -> Effort:
        return Effort(self.work * share, self.seconds * share)

    def spend(self, search: Search, started: float, parts_done: int = 0) -> None:
        """Spend this effort, as the next of equal parts that began at `started`."""
        if math.isinf(self.seconds):
            search.advance(work=int(self.work))
        else:
            search.advance(until=started + (parts_done + 1) * self.seconds)


def improve(search: Search) -> str:
    """Small scenarios get many rounds from scratch, large ones a single round."""
    state = search.state
    search.set_moves({Move(k): Q[f"m{k}"] for k in range(9)})
    tolls = links.Tolls(state)
    search.admit_all(opening_share=0.0)
    vnfs = int(state.chains["vnfs"].sum())
    seconds = max(0.0, search.seconds_left())
    total = Effort(Q["W"] or _default_work(vnfs) if math.isinf(seconds) else seconds * _WORK_PER_S, seconds)
    rounds = max(1, int(total.work / (Q["R"] * (vnfs + 10) ** 2)))
    for number in range(rounds):
        left_s = search.seconds_left() - (0 if math.isinf(seconds) else _POLISH * seconds)
        if left_s <= 0:
            break
        effort = Effort(total.work / rounds, left_s / (rounds - number))
        _round(search, tolls, effort, number, rounds)
    _polish(search, tolls, total.part(_POLISH))
    return "used its default effort" if math.isinf(seconds) else "reached the time limit"


def _default_work(vnfs: int) -> float:
    return min(8e6 * vnfs**0.55, 1.5e5 * (vnfs + 1) ** 2)


def _round(search: Search, tolls: links.Tolls, effort: Effort, number: int, rounds: int) -> None:
    state, run, started = search.state, search.state.run, time.perf_counter()
    hot, cold = _temperatures(state, effort.work)
    # Smoothing helps on the whole but misleads on some scenarios, so later rounds vary it.
    smoothing = (1.0, 0.0, 0.5)[number % 3]
    search.empty.restore(state)
    run.step_s = Q["step"] * np.median(state.chains["spare_s"]) * 3 if rounds == 1 else 0.0
    recompute(state)
    _smooth(state, smoothing)
    search.admit_all(opening_share=0.0, until=started + effort.seconds)
    for phase in range(_PHASES):
        cooled = phase / (_PHASES - 1)
        run.temperature = hot * (cold / hot) ** cooled
        _smooth(state, smoothing * max(0.0, 1 - cooled / 0.9))
        if phase == _EXACT_FROM:
            run.step_s = 0.0
            links.lower_ceilings(state)
        if rounds == 1 or phase % 8 == _EXACT_FROM % 8:
            recompute(state)
            tolls.adjust()
        effort.part(1 / _PHASES).spend(search, started, phase)
        search.keep_if_best()
        search.report("searching", (number + cooled) / rounds)
        if search.seconds_left() <= 0:
            break


def _temperatures(state: State, work: float) -> tuple[float, float]:
    """From where chains come and go freely, to below what one chain's resources cost.

    A short search starts cooler, as it has no time to mend what the heat breaks.
    """
    chains = state.chains
    cost = chains["worth"] / chains["merit"] + chains["revenue"] - chains["worth"]
    fine = float(np.median(np.minimum(chains["worth"], cost)))
    coarse = float(chains["worth"].mean()) if state.run.waiting else fine
    patience = min(1.3, (max(work, 1.0) / (1.5e5 * chains["vnfs"].sum())) ** Q["Tx"])
    return Q["T0"] * patience * coarse, Q["T1"] * patience * min(fine, coarse)


def _smooth(state: State, strength: float) -> None:
    """Set the strain, which makes instances cheaper to open and dearer to fill, and the merit to enter."""
    types, rate_pps = state.types, instance_rates_pps(state)
    price = strength * types["price"]
    types["knee_pps"] = Q["knee"] * rate_pps
    types["stiffness"] = Q["S0"] * price / (2 * (1 - Q["knee"]) * rate_pps)
    types["slope"] = Q["L"] * price
    types["fee"] = Q["F"] * price * rate_pps
    state.run.least_merit = Q["M"] * strength


def _polish(search: Search, tolls: links.Tolls, effort: Effort) -> None:
    """Take any move that adds gain, or that shortens delays at the same gain; then fill what room is left."""
    state, run = search.state, search.state.run
    search.best.restore(state)
    run.step_s = run.temperature = 0.0
    links.lower_ceilings(state)
    recompute(state)
    _smooth(state, 0.0)
    if search.seconds_left() <= 0:
        return
    tolls.lift()
    run.polishing = True
    Effort(effort.work, min(effort.seconds, search.seconds_left()) / 2).spend(search, time.perf_counter())
    search.admit_all(opening_share=1.0, until=time.perf_counter() + search.seconds_left())
    search.best = Snapshot.of(state)
