"""How `mldg+` spends its effort: required and running chains first, then gain, then a polish."""

from __future__ import annotations

import math
import time

from nfv_plugin.placement.engine.search import Search
from nfv_plugin.placement.mldg_plus import sketching
from nfv_plugin.placement.mldg_plus.cooling import Annealer, smooth
from nfv_plugin.placement.mldg_plus.effort import WORK_PER_S, Effort, default_work

# Parts of the effort. Sizes are numbers of VNFs.
_POLISH = 0.02
_SPREAD_EFFORT = 0.4  # of the usual work, as each step takes longer with percentiles or bursts
_CORRECTION = 0.03  # what each correction by the evaluator may take
_RESUMED_EFFORT = 0.4  # of the usual work, around running chains that move for no gain
_REPAIR_EFFORT = 0.15  # of the usual work, when only those chains matter
_SETTLING = 0.2  # of the resumed effort, for the chains' gain and their way home
_ROUNDS_BESIDE_SKETCHES = 0.5
_MOST_COOLINGS, _SQUARED_SIZE_PER_COOLING = 15, 20  # of the sketches

# Rounds.
_ROUND_WORK, _LEAST_ROUND_WORK = 450.0, 5e6  # times the square of the size, and on top of that
_ROUNDS_PER_ROOT = 2.5  # past a few rounds, more time makes them longer as well as more
_FRESH = 0.4  # the part of the rounds that start from nothing
_REHEAT = 0.3  # the others start this far into the cooling
_SMOOTHINGS = (1.0, 0.5, 0.0)  # in turn: smoothing helps on the whole but misleads on some scenarios

# Rescues, each bolder than the last: its part of the effort, and in favours, its temperatures and move cost.
_RESCUES = ((0.1, 0.02, 0.005, 0.03), (0.65, 0.16, 0.04, 0.02))
_HOME_ODDS = 0.7  # while moving is not prohibitive


def improve(search: Search) -> str:
    """Build a first plan, however short the time, and spend the effort on bettering it."""
    state, annealer = search.state, Annealer(search)
    search.admit_all(opening_share=0.0)
    sketcher = sketching.Sketcher(search) if sketching.suits(search) else None
    vnfs, seconds = int(state.chains["vnfs"].sum()), max(0.0, search.seconds_left())
    total = Effort(default_work(vnfs) if math.isinf(seconds) else seconds * WORK_PER_S, seconds)
    if state.run.spreads:
        total = Effort(total.work * _SPREAD_EFFORT, total.seconds * (1 - 2 * _CORRECTION))
    if search.repair_only:
        _rescue(annealer, total.part(_REPAIR_EFFORT))
        return "repaired what it could"
    is_held = search.is_resumed and not search.moves_for_gain
    if is_held and math.isinf(seconds):
        total = total.part(_RESUMED_EFFORT)
    end = time.perf_counter() + total.seconds * (1 - _POLISH)
    _rescue(annealer, total)
    share = _ROUNDS_BESIDE_SKETCHES if sketcher else 1 - _POLISH
    if is_held and math.isinf(seconds):
        share = _SETTLING
    state.run.home_odds = 1.0 if is_held else _HOME_ODDS
    _run_rounds(annealer, total.part(share).within(end - time.perf_counter()), share)
    if sketcher:
        search.stage = (share, 1 - share - _POLISH)
        coolings = min(_MOST_COOLINGS, 1 + vnfs**2 // _SQUARED_SIZE_PER_COOLING)
        _run_sketches(search, sketcher, coolings, end - time.perf_counter())
    annealer.polish(total.part(_POLISH))
    search.correct(int(total.work * _CORRECTION))
    return "used its default effort" if math.isinf(seconds) else "reached the time limit"


def _rescue(annealer: Annealer, effort: Effort) -> None:
    """Find room for the required and running chains that have none, letting them come and go meanwhile."""
    search, run = annealer.search, annealer.state.run
    favours = annealer.state.chains["favour"]
    search.stage = (0.0, 0.0)
    for share, hot, cold, move_cost in _RESCUES:
        if not search.best.favoured_waiting:
            break
        favour = float(favours[favours > 0].min())
        search.best.restore(annealer.state)
        run.strict, run.move_cost, run.home_odds = False, move_cost * favour, _HOME_ODDS
        annealer.cool(effort.part(share), (hot * favour, cold * favour))
    run.strict, run.move_cost = True, search.move_cost


def _run_rounds(annealer: Annealer, effort: Effort, share: float) -> None:
    """A large scenario gains most from one long round.

    In a small one, rounds end far apart, so it gets several: new starts, then reheats of the best.
    """
    search = annealer.search
    vnfs = int(search.state.chains["vnfs"].sum())
    room = effort.work / (_ROUND_WORK * vnfs**2 + _LEAST_ROUND_WORK)
    rounds = max(1, int(min(room, _ROUNDS_PER_ROOT * math.sqrt(room))))
    end = time.perf_counter() + effort.seconds
    for number in range(rounds):
        started = time.perf_counter()
        if started >= end:
            break
        search.stage = (share * number / rounds, share / rounds)
        part = Effort(effort.work / rounds, (end - started) / (rounds - number))
        smoothing = _SMOOTHINGS[number % len(_SMOOTHINGS)]
        # A new start would hardly find its way back to as many required or running chains.
        is_fresh = number < _FRESH * rounds and not search.best.standing
        if is_fresh:
            annealer.start_afresh(smoothing, started + part.seconds)
        else:
            search.best.restore(search.state)
        part = part.within(started + part.seconds - time.perf_counter())
        cooled = 0.0 if number < _FRESH * rounds and not search.is_resumed else _REHEAT
        annealer.cool(part, annealer.temperatures(part.work), smoothing, cooled)


def _run_sketches(search: Search, sketcher: sketching.Sketcher, count: int, seconds: float) -> None:
    """Cool the sketches `count` times, or if `seconds` is finite, as often as fits."""
    smooth(search.state, 0.0)
    started, cooled, done = time.perf_counter(), 0, 0.0
    while done < 1 and search.seconds_left() > 0:
        sketcher.cool()
        cooled += 1
        done = cooled / count if math.isinf(seconds) else (time.perf_counter() - started) / max(seconds, 1e-9)
        search.report("searching", done)
