"""The best plan there is, with a proof: branch and bound on the whole model, from mldg+'s plan."""

from __future__ import annotations

import math
import time
from dataclasses import replace

from nfv_plugin.model.evaluate import evaluate
from nfv_plugin.model.placement import Placement
from nfv_plugin.model.scenario import Scenario
from nfv_plugin.placement import mldg_plus
from nfv_plugin.placement.bound import Bounds
from nfv_plugin.placement.dcsm.program import Program, program_size
from nfv_plugin.placement.dcsm.search import Search, threshold
from nfv_plugin.placement.dcsm.solutions import best_placement
from nfv_plugin.placement.options import Options

MOST_VARIABLES = 60_000
AMPLE_S = 10.0
"""With this much time, mldg+ runs at its default effort; with less, it gets a part of the time."""
REPAIR_GAP = 1e-4
"""What repairing a solution that sits exactly on a delay limit may cost."""
UNSOLVED = "it cannot solve for percentiles, loss or bursts, so this is mldg+'s plan with a bound"


def place(scenario: Scenario, options: Options) -> Placement:
    """Whatever stops it, it returns the best plan found and a valid bound."""
    deadline = time.monotonic() + (options.time_limit_s or math.inf)
    bounds = Bounds(scenario)
    fits = bounds.packing is not None and program_size(bounds.packing, bounds.prospects) <= MOST_VARIABLES
    start = mldg_plus.place(scenario, replace(options, time_limit_s=_start_time_s(options, deadline, fits)))
    if "interrupted" in (start.stopped or ""):
        return replace(start, bound=bounds.best, stopped="interrupted")
    found = improve(bounds, start, options, deadline, fits)
    return found if bounds.scenario is scenario else _if_sound(scenario, found, start, options.gap)


def _if_sound(scenario: Scenario, found: Placement, start: Placement, gap: float) -> Placement:
    """`found` solves a relaxation, so its bound holds, but its plan may break the limits left out."""
    assert found.bound is not None
    if not evaluate(scenario, found).faults:
        return found
    gain = evaluate(scenario, start).gain
    if found.bound <= gain * (1 + gap + REPAIR_GAP):
        return replace(start, bound=found.bound, stopped=_proof(gain, found.bound, gap))
    stopped = found.stopped if found.stopped == "interrupted" else UNSOLVED
    return replace(start, bound=found.bound, stopped=stopped)


def _start_time_s(options: Options, deadline: float, fits: bool) -> float | None:
    limit_s = options.time_limit_s
    if limit_s is None or (fits and limit_s >= AMPLE_S):
        return None
    return max(deadline - time.monotonic(), limit_s / 4) * (0.25 if fits else 0.7)


def improve(bounds: Bounds, start: Placement, options: Options, deadline: float, fits: bool) -> Placement:
    """Tighten the bound, and the plan too if the program `fits`, until they are within the gap."""
    scenario = bounds.scenario
    best, stopped = start, None
    gain = evaluate(scenario, start).gain
    try:
        bounds.tighten(threshold(gain, options.gap), options.progress, deadline)
        if bounds.best > threshold(gain, options.gap):
            if not fits:
                stopped = "too large to solve exactly, so this is mldg+'s plan with a bound"
            elif time.monotonic() >= deadline:
                stopped = "time limit"
            else:
                best, stopped = _branch_and_bound(bounds, start, options, deadline)
    except KeyboardInterrupt:
        stopped = "interrupted"
    gain = evaluate(scenario, best).gain
    bound = gain if bounds.best <= threshold(threshold(gain, 0), 0) + 1e-9 else bounds.best
    if stopped is None or bound == gain:
        stopped = _proof(gain, bound, options.gap)
    return Placement(instances=best.instances, accepted=best.accepted, bound=bound, stopped=stopped)


def _proof(gain: float, bound: float, gap: float) -> str:
    if bound <= gain * (1 + REPAIR_GAP):
        return "optimal"
    if bound <= gain * (1 + gap + REPAIR_GAP):
        return f"within the gap of {gap * 100:g}%"
    return "the solver's best plan breaks a limit by less than the solver's precision"


def _branch_and_bound(
    bounds: Bounds, start: Placement, options: Options, deadline: float
) -> tuple[Placement, str | None]:
    def build() -> Program:
        assert bounds.packing is not None
        return Program(bounds.packing, bounds.prospects)

    def report() -> None:
        gap = f", gap {search.bound / search.gain - 1:.1%}" if search.gain > 0 else ""
        closed = (bounds.best - search.bound + search.gain - gain) / (bounds.best - gain)
        used = 1 - (deadline - time.monotonic()) / options.time_limit_s if options.time_limit_s else 0
        message = f"exact: gain {search.gain:,.0f}, bound {search.bound:,.0f}{gap}; Ctrl-C keeps this plan"
        options.progress(message, min(max(closed, used), 1))

    options.progress("exact: building the program", 0)
    gain = evaluate(bounds.scenario, start).gain
    program = build()
    search = Search(program.model, gain, bounds.best, options.gap)
    search.run(deadline, report)
    bounds.best = search.bound
    found = best_placement(bounds.scenario, program, build) if search.gain > gain else None
    better = found is not None and evaluate(bounds.scenario, found).gain > gain
    return (found if found and better else start), search.stopped
