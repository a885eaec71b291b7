"""The twin's long-run mean delay of each flow.

A queue at 99% load needs billions of packets for a good raw mean. So the twin also runs the nearest
product-form network on the same draws. That network's mean is known exactly, and its difference
from the real one settles quickly:

    long-run mean = exact mean of the product-form network + mean(twin − product-form twin)

Each flow takes this estimate or the raw one, whichever is sharper.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from emulation.queues import Floats, QueueNetwork
from emulation.twin import Twin
from nfv_plugin.measurement.batches import Batches, Mean
from nfv_plugin.measurement.delays import Delays
from nfv_plugin.measurement.looks import EARLY_ALPHA
from nfv_plugin.model.result import Bottleneck, Breakdown
from nfv_plugin.placement.options import Progress, no_progress

VISITS = (2e6, 8e6, 32e6, 128e6)
"""Each attempt's length. The last is only for a flow that is too near its limit to tell."""
PRECISION = 0.01
"""The half-width to reach, as a share of the mean."""
RELAXATIONS = 40
"""A run shorter than this many relaxation times has a low mean and a falsely narrow interval."""
FIRST_SEQUENCE = 1 << 40
"""Keeps the long run's draws apart from those of the deployment."""


@dataclass(frozen=True)
class Settled:
    """One flow in the long run."""

    mean: Mean
    """Infinite behind an overloaded queue."""
    converged: bool
    """If not, the truth may lie above the interval."""
    breakdown: Breakdown
    sent: int

    def is_clear(self, limit_s: float) -> bool:
        low_s, high_s = self.mean.interval(EARLY_ALPHA)
        return low_s > limit_s or (self.converged and high_s <= limit_s)

    @property
    def is_precise(self) -> bool:
        return math.isinf(self.mean.value) or (
            self.converged and 2 * self.mean.error <= PRECISION * self.mean.value
        )


@dataclass(frozen=True)
class LongRun:
    flows: list[Settled]
    delays: Delays
    """The raw delays of the packets simulated."""


def settle(
    queues: QueueNetwork, limits_s: list[float], seed: int, progress: Progress = no_progress
) -> LongRun:
    """Simulate until every flow's mean is sharp and clear of its limit, or the effort runs out."""
    for attempt, visits in enumerate(VISITS):
        run = simulate_for(queues, visits / queues.step_pps.sum(), seed, progress)
        clear = all(flow.is_clear(limit_s) for flow, limit_s in zip(run.flows, limits_s, strict=True))
        if clear and (attempt >= len(VISITS) - 2 or all(flow.is_precise for flow in run.flows)):
            break
    return run


def simulate_for(
    queues: QueueNetwork, seconds: float, seed: int, progress: Progress = no_progress
) -> LongRun:
    span_s, flows = seconds * (1 + 1e-9), len(queues.flow_pps)
    delays = Delays(queues, span_s)
    twin = _simulate(queues, seconds, seed, delays, progress)
    step_s = twin.mean_step_s
    candidates = [
        _Candidate([delays.batches.mean(flow) for flow in range(flows)], queues.relaxation_s, step_s)
    ]
    # Behind an overloaded queue less traffic flows than theory assumes.
    if not queues.overloaded.any():
        sibling, batches = queues.product_form, Batches(flows, span_s)
        control = _simulate(sibling, seconds, seed, batches, progress)
        exact_s = sibling.mean_delay_s
        candidates.append(
            _Candidate(
                [
                    Mean(float(exact_s[flow])) + delays.batches.mean(flow, less=batches)
                    for flow in range(flows)
                ],
                np.where(queues.is_markovian, 0.0, queues.relaxation_s),
                step_s + sibling.mean_step_s - control.mean_step_s,
            )
        )
    return LongRun(_choose(queues, candidates, seconds, twin.sent.tolist()), delays)


@dataclass(frozen=True)
class _Candidate:
    """One way to estimate every flow."""

    means: list[Mean]
    relaxation_s: Floats
    """By queue: how long its part of the estimate takes to settle."""
    step_s: Floats
    """What each step adds to its flow's mean."""


def _simulate(
    queues: QueueNetwork, seconds: float, seed: int, into: Delays | Batches, progress: Progress
) -> Twin:
    twin = Twin(queues, seed, first_sequence=FIRST_SEQUENCE)
    for records in twin.run(seconds):
        kept = records[~records["dropped"]] if records["dropped"].any() else records
        into.add(kept["flow"], kept["born_s"], kept["delay_s"])
        progress(f"simulating {seconds:.3g} s of traffic", records["born_s"].max(initial=0) / seconds)
    return twin


def _choose(
    queues: QueueNetwork, candidates: list[_Candidate], seconds: float, sent: list[int]
) -> list[Settled]:
    converged = [RELAXATIONS * queues.worst_by_flow(each.relaxation_s) <= seconds for each in candidates]
    overloaded = queues.worst_by_flow(queues.overloaded) > 0
    flows = []
    for flow in range(len(sent)):
        best = min(
            range(len(candidates)), key=lambda n: (not converged[n][flow], candidates[n].means[flow].error)
        )
        breakdown = _breakdown(queues, flow, candidates[best].step_s)
        if overloaded[flow]:
            flows.append(Settled(Mean(math.inf), True, breakdown, sent[flow]))
        else:
            flows.append(
                Settled(candidates[best].means[flow], bool(converged[best][flow]), breakdown, sent[flow])
            )
    return flows


def _breakdown(queues: QueueNetwork, flow: int, step_s: Floats) -> Breakdown:
    steps = slice(*np.searchsorted(queues.step_flow, [flow, flow + 1]))
    visited, places = np.unique(queues.steps[steps], return_inverse=True)
    time_s = np.where(queues.overloaded[visited], math.inf, np.bincount(places, step_s[steps]).clip(0))
    propagation_s = np.bincount(places, queues.step_share[steps]) * queues.queues["delay_s"][visited]
    parts = np.searchsorted([queues.first_instance, queues.first_arc], visited, side="right")
    hypervisor_s, instance_s, link_s = np.bincount(parts, time_s, 3).tolist()
    queueing_s = (time_s - propagation_s).clip(0)
    worst = int(queueing_s.argmax())
    kind, name = queues.describe(int(visited[worst]))
    utilisation = float(queues.utilisation[visited[worst]])
    return Breakdown(
        hypervisor_s=hypervisor_s,
        instance_s=instance_s,
        link_s=link_s,
        worst=Bottleneck(kind=kind, name=name, utilisation=utilisation, time_s=float(queueing_s[worst])),
    )
