"""The twin's long-run mean delay of each flow.

A queue at 99% load needs billions of packets for a good raw mean. So the twin also runs the nearest
product-form network on the same draws. That network's mean is known exactly, and its difference
from the real one settles quickly:

    long-run mean = exact mean of the product-form network + mean(twin − product-form twin)

A flow takes this estimate where most of its noise comes from queues that the two networks share, and
the raw one otherwise. Theory makes that choice, since picking the narrower interval would bias it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from emulation.queues import Floats, QueueNetwork
from emulation.twin import Twin
from nfv_plugin.model.result import Bottleneck, Breakdown
from nfv_plugin.placement.options import Progress, no_progress
from nfv_plugin.verdicts.batches import Batches, Mean
from nfv_plugin.verdicts.delays import Delays
from nfv_plugin.verdicts.looks import EARLY_ALPHA

VISITS = (2e6, 8e6, 32e6, 128e6)
"""Each attempt's length. The last is only for a flow that is too near its limit to tell."""
PRECISION = 0.01
"""The half-width to reach, as a share of the mean."""
RELAXATIONS = 40
"""A run shorter than this many relaxation times has a low mean and a falsely narrow interval."""
MOST_UNSHARED_NOISE = 0.25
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
    step_s: Floats
    """What each of the network's steps adds to its flow's mean."""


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
    delays, control_batches = Delays(queues, span_s), Batches(flows, span_s)
    twin = _simulate(queues, seconds, seed, delays, progress)
    step_s, sent, controlled = twin.mean_step_s, twin.sent, _gains_from_control(queues)
    if controlled.any():
        control = _simulate(queues.product_form, seconds, seed, control_batches, progress)
        step_s += controlled[queues.step_flow] * (queues.product_form.mean_step_s - control.mean_step_s)
    relaxation_s = np.where(
        controlled,
        queues.worst_by_flow(queues.relaxation_s * ~queues.is_markovian),
        queues.worst_by_flow(queues.relaxation_s),
    )
    overloaded = queues.worst_by_flow(queues.overloaded) > 0

    def mean(flow: int) -> Mean:
        if overloaded[flow]:
            return Mean(math.inf)
        if not controlled[flow]:
            return delays.batches.mean(flow)
        difference = delays.batches.mean(flow, less=control_batches)
        return replace(difference, value=difference.value + float(queues.product_form.mean_delay_s[flow]))

    converged = overloaded | (RELAXATIONS * relaxation_s <= seconds)
    settled = [
        Settled(mean(f), bool(converged[f]), _breakdown(queues, f, step_s), int(sent[f]))
        for f in range(flows)
    ]
    return LongRun(settled, delays, step_s)


def _gains_from_control(queues: QueueNetwork) -> NDArray[np.bool_]:
    """By flow. The variance of a queue's mean wait goes as the wait squared times its relaxation time."""
    if queues.overloaded.any():  # behind such a queue, less traffic flows than theory assumes
        return np.zeros(len(queues.flow_pps), bool)
    wait_s = queues.mean_step_s - queues.step_share * queues.queues["delay_s"][queues.steps]
    noise = wait_s**2 * queues.relaxation_s[queues.steps]
    return queues.by_flow(noise * ~queues.is_markovian[queues.steps]) < MOST_UNSHARED_NOISE * queues.by_flow(
        noise
    )


def _simulate(
    queues: QueueNetwork, seconds: float, seed: int, into: Delays | Batches, progress: Progress
) -> Twin:
    twin = Twin(queues, seed, first_sequence=FIRST_SEQUENCE)
    for records in twin.run(seconds):
        kept = records[~records["dropped"]] if records["dropped"].any() else records
        into.add(kept["flow"], kept["born_s"], kept["delay_s"])
        progress(f"simulating {seconds:,.1f} s of traffic", records["born_s"].max(initial=0) / seconds)
    return twin


def _breakdown(queues: QueueNetwork, flow: int, step_s: Floats) -> Breakdown:
    steps = queues.steps_of(flow)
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
