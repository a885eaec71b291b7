"""MLDG as in the paper: place instances by clusters, then map chains by rounding a convex program."""

from __future__ import annotations

import math
import time
from dataclasses import replace

from nfv_plugin.model.evaluate import evaluate
from nfv_plugin.model.placement import Placement
from nfv_plugin.model.scenario import Scenario
from nfv_plugin.placement.assemble import Mapped, assemble
from nfv_plugin.placement.mldg.clusters import estimate_instances, place_instances
from nfv_plugin.placement.mldg.numbering import Numbering, candidates
from nfv_plugin.placement.mldg.rounding import Rounding
from nfv_plugin.placement.mldg.sp2cv import Sp2cv
from nfv_plugin.placement.options import Options
from nfv_plugin.placement.stand_ins import on_means
from nfv_plugin.placement.substrate import Substrate
from nfv_plugin.placement.trimming import within_limits

NOTHING = Placement(instances=(), accepted={})


def place(scenario: Scenario, options: Options) -> Placement:
    """Out of time, or on Ctrl-C, it keeps the chains mapped so far."""
    stand_in = on_means(scenario)
    placement = _place_on_means(stand_in, options)
    return placement if stand_in is scenario else within_limits(scenario, placement)


def _place_on_means(scenario: Scenario, options: Options) -> Placement:
    deadline = time.monotonic() + (options.time_limit_s or math.inf)
    options.progress("mldg: placing instances", 0)
    substrate = Substrate(scenario)
    prospects = candidates(substrate)
    sites = place_instances(substrate, prospects, estimate_instances(substrate, prospects, options.theta))
    numbering = Numbering(substrate, prospects, sites, options.theta)
    if not numbering.prospects:
        return NOTHING
    rounding = Rounding(Sp2cv(numbering), deadline)
    stopped = None
    try:
        rounding.run(options.progress)
    except TimeoutError:
        stopped = "time limit"
    except KeyboardInterrupt:
        stopped = "interrupted"
    placement = _without_faults(substrate, rounding.mapped())
    if evaluate(scenario, placement).gain < 0:
        placement = replace(NOTHING, notes=("The chains that mldg mapped would cost more than they earn.",))
    return replace(placement, stopped=stopped)


def _without_faults(substrate: Substrate, chains: list[Mapped]) -> Placement:
    """The solver's tolerance is wider than the evaluator's, so a limit met exactly can be missed."""
    placement = assemble(substrate, chains)
    if not evaluate(substrate.scenario, placement).faults:
        return placement
    kept: list[Mapped] = []
    for chain in chains:
        if not evaluate(substrate.scenario, assemble(substrate, [*kept, chain])).faults:
            kept.append(chain)
    return assemble(substrate, kept)
