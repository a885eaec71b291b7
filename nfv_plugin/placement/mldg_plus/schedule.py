"""How `mldg+` spends its effort: rounds of annealing, then a polish of the best plan."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np

from nfv_plugin.placement.engine import links
from nfv_plugin.placement.engine.kernel import tuning
from nfv_plugin.placement.engine.kernel.moves import Move
from nfv_plugin.placement.engine.kernel.state import State
from nfv_plugin.placement.engine.prepare import instance_rates_pps
from nfv_plugin.placement.engine.search import Search
from nfv_plugin.placement.engine.snapshot import Snapshot, recompute
from nfv_plugin.placement.mldg_plus import sketching

_MOVES = {
    Move.RELATED: 22,
    Move.PUSH_IN: 20,
    Move.PUSH_AROUND: 10,
    Move.CLOSE: 3,
    Move.OPEN: 7,
    Move.CLEAR_NODES: 1,
    Move.SHIFT: 15,
    Move.MOVE: 6,
    Move.SWAP_NODES: 2,
}

# Effort. Work is counted as the engine counts it, and sizes are numbers of VNFs.
_WORK_PER_S = 8e7  # a guess, which only shapes the schedule under a time limit
_TINY_WORK = 1.5e5  # times the square of the size; the default effort is the least of these three
_USUAL_WORK, _USUAL_POWER = 8e6, 0.55
_MOST_WORK, _HUGE_WORK = 1e9, 2e4  # in all, or for each VNF if that is more
_POLISH = 0.02  # the polish's part of the effort
_SPREAD_EFFORT = 0.4  # of the usual work, as each step takes longer with percentiles or bursts
_CORRECTION = 0.03  # the part of the effort that each correction by the evaluator may take
_POLISH_TIME = 0.6  # of the time left; the last admissions get the rest
_ROUNDS_BESIDE_SKETCHES = 0.5  # the rounds' part of the effort when there are sketches too
_MOST_COOLINGS, _SQUARED_SIZE_PER_COOLING = 15, 20  # of the sketches

# Rounds.
_ROUND_WORK, _LEAST_ROUND_WORK = 450.0, 5e6  # times the square of the size, and on top of that
_ROUNDS_PER_ROOT = 2.5  # past a few rounds, more time makes them longer as well as more
_FRESH = 0.4  # the part of the rounds that start from nothing
_REHEAT = 0.3  # the others start this far into the cooling
_SMOOTHINGS = (1.0, 0.5, 0.0)  # in turn: smoothing helps on the whole but misleads on some scenarios

# Cooling.
_HOT, _COLD = 0.42, 0.045
_AMPLE_WORK = 1.5e5  # for each VNF; a round with less starts cooler
_PATIENCE_POWER, _MOST_PATIENCE = 0.2, 1.3
_PHASES = 40
_EXACT_FROM = 34  # the phase from which waits are no longer rounded up
_WAIT_STEP = 0.01  # until then they are rounded to this part of a usual chain's spare time
_PHASES_PER_REVIEW = 8  # of the links, when there are few chains

# Smoothing.
_SMOOTH_UNTIL = 0.9  # of the cooling
_KNEE = 0.6  # the utilisation from which an instance's strain grows faster than its load
_STIFFNESS, _SLOPE, _FEE = 1.4, 0.5, -0.2  # the strain's parts, as shares of the price of capacity
_LEAST_MERIT = 1.2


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
    """Build a first plan, however short the time, and spend the effort on bettering it."""
    state = search.state
    tolls = links.Tolls(state)
    search.admit_all(opening_share=0.0)
    sketcher = sketching.Sketcher(search) if sketching.suits(state) else None
    vnfs, seconds = int(state.chains["vnfs"].sum()), max(0.0, search.seconds_left())
    total = Effort(_default_work(vnfs) if math.isinf(seconds) else seconds * _WORK_PER_S, seconds)
    if state.run.spreads:
        total = Effort(total.work * _SPREAD_EFFORT, total.seconds * (1 - 2 * _CORRECTION))
    rounds_share = _ROUNDS_BESIDE_SKETCHES if sketcher else 1 - _POLISH
    _run_rounds(search, tolls, total.part(rounds_share), rounds_share)
    if sketcher:
        search.stage = (rounds_share, 1 - rounds_share - _POLISH)
        coolings = min(_MOST_COOLINGS, 1 + vnfs**2 // _SQUARED_SIZE_PER_COOLING)
        _run_sketches(search, sketcher, coolings, total.part(1 - rounds_share - _POLISH).seconds)
    _polish(search, tolls, total.part(_POLISH))
    search.correct(int(total.work * _CORRECTION))
    return "used its default effort" if math.isinf(seconds) else "reached the time limit"


def _default_work(vnfs: int) -> float:
    return min(
        _TINY_WORK * (vnfs + 1) ** 2, _USUAL_WORK * vnfs**_USUAL_POWER, max(_MOST_WORK, _HUGE_WORK * vnfs)
    )


def _run_rounds(search: Search, tolls: links.Tolls, effort: Effort, share: float) -> None:
    """A large scenario gains most from one long round.

    In a small one, rounds end far apart, so it gets several: new starts, then reheats of the best.
    """
    vnfs = int(search.state.chains["vnfs"].sum())
    room = effort.work / (_ROUND_WORK * vnfs**2 + _LEAST_ROUND_WORK)
    rounds = max(1, int(min(room, _ROUNDS_PER_ROOT * math.sqrt(room))))
    end = time.perf_counter() + effort.seconds
    search.set_moves(_MOVES)
    for number in range(rounds):
        started = time.perf_counter()
        if started >= end:
            break
        search.stage = (share * number / rounds, share / rounds)
        part = Effort(effort.work / rounds, (end - started) / (rounds - number))
        smoothing = _SMOOTHINGS[number % len(_SMOOTHINGS)]
        if number < _FRESH * rounds:
            _start_afresh(search, tolls, smoothing, started + part.seconds)
            _cool(search, tolls, part, started, smoothing, 0.0)
        else:
            search.best.restore(search.state)
            _cool(search, tolls, part, started, smoothing, _REHEAT)


def _start_afresh(search: Search, tolls: links.Tolls, smoothing: float, until: float) -> None:
    state = search.state
    search.empty.restore(state)
    tolls.lift()
    if len(state.chains) >= tuning.FEWEST_CHAINS:
        state.run.step_s = _WAIT_STEP * np.median(state.chains["spare_s"])
    recompute(state)
    _smooth(state, smoothing)
    search.admit_all(opening_share=0.0, until=until)


def _cool(
    search: Search,
    tolls: links.Tolls,
    effort: Effort,
    started: float,
    smoothing: float,
    cooled_at_first: float,
) -> None:
    state, run = search.state, search.state.run
    hot, cold = _temperatures(search, effort.work)
    for phase in range(_PHASES):
        if time.perf_counter() >= started + effort.seconds:
            break
        done = phase / (_PHASES - 1)
        cooled = cooled_at_first + (1 - cooled_at_first) * done
        run.temperature = hot * (cold / hot) ** cooled
        _smooth(state, smoothing * max(0.0, 1 - cooled / _SMOOTH_UNTIL))
        if phase == _EXACT_FROM:
            run.step_s = 0.0
            links.lower_ceilings(state)
        if len(state.chains) >= tuning.FEWEST_CHAINS or (phase - _EXACT_FROM) % _PHASES_PER_REVIEW == 0:
            recompute(state)
            tolls.adjust()
        effort.part(1 / _PHASES).spend(search, started, phase)
        search.keep_if_best()
        search.report("searching", done)


def _temperatures(search: Search, work: float) -> tuple[float, float]:
    """From where chains come and go freely, to below what one chain's resources cost.

    A short search starts cooler, as it has no time to mend what the heat breaks.
    """
    chains = search.state.chains
    cost = chains["worth"] / chains["merit"] + chains["revenue"] - chains["worth"]
    fine = float(np.median(np.minimum(chains["worth"], cost)))
    coarse = float(chains["worth"].mean()) if search.best.waiting else fine
    patience = min(_MOST_PATIENCE, (max(work, 1.0) / (_AMPLE_WORK * chains["vnfs"].sum())) ** _PATIENCE_POWER)
    return _HOT * patience * coarse, _COLD * patience * min(fine, coarse)


def _smooth(state: State, strength: float) -> None:
    """Make instances cheaper to open and dearer to fill, and keep chains of little merit out."""
    types, rate_pps = state.types, instance_rates_pps(state)
    price = strength * types["price"]
    types["knee_pps"] = _KNEE * rate_pps
    types["stiffness"] = _STIFFNESS * price / (2 * (1 - _KNEE) * rate_pps)
    types["slope"] = _SLOPE * price
    types["fee"] = _FEE * price * rate_pps
    state.run.least_merit = _LEAST_MERIT * strength


def _run_sketches(search: Search, sketcher: sketching.Sketcher, count: int, seconds: float) -> None:
    """Cool the sketches `count` times, or if `seconds` is finite, as often as fits."""
    _smooth(search.state, 0.0)
    started, cooled, done = time.perf_counter(), 0, 0.0
    while done < 1 and search.seconds_left() > 0:
        sketcher.cool()
        cooled += 1
        done = cooled / count if math.isinf(seconds) else (time.perf_counter() - started) / max(seconds, 1e-9)
        search.report("searching", done)


def _polish(search: Search, tolls: links.Tolls, effort: Effort) -> None:
    """Take any move that adds gain, or that shortens delays at the same gain; then fill what room is left."""
    if search.seconds_left() <= 0:
        return
    state, run = search.state, search.state.run
    search.best.restore(state)
    run.step_s = run.temperature = 0.0
    links.lower_ceilings(state)
    recompute(state)
    tolls.lift()
    _smooth(state, 0.0)
    search.set_moves(_MOVES)
    run.polishing = True
    share = _POLISH_TIME / 3 if run.spreads else _POLISH_TIME  # corrections are still to come
    Effort(effort.work, search.seconds_left() * share).spend(search, time.perf_counter())
    search.admit_all(opening_share=1.0, until=time.perf_counter() + search.seconds_left())
    search.best = Snapshot.of(state)
