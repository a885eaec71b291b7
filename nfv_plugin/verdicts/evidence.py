"""Verdicts from one trial of real packets, as far as it has got."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emulation.queues import Floats
from nfv_plugin.model.result import ChainResult
from nfv_plugin.verdicts.batches import Mean
from nfv_plugin.verdicts.case import Case
from nfv_plugin.verdicts.ledger import Ledger
from nfv_plugin.verdicts.long_run import RELAXATIONS, LongRun
from nfv_plugin.verdicts.looks import EARLY_ALPHA, FINAL_ALPHA
from nfv_plugin.verdicts.rule import Evidence, judge

KERNEL_TIMER_WALL_S = 150e-6
"""Allowed for each link crossed, since the qdiscs' timers keep no record of being late."""
SAFETY = 2.0
LEAST_SLACK = 0.02
PACKETS_TO_STOP_EARLY = 100
"""Fewer say little about a loss of 1%."""


class Measurement:
    """Give `ledger` to the emulator as the trial's observer."""

    def __init__(self, case: Case, long_run: LongRun, seed: int, hops: Floats, time_scale: float) -> None:
        self.case, self._long_run, self._hops, self._time_scale = case, long_run, hops, time_scale
        self._slack = np.maximum(1 - case.queues.worst_by_flow(case.queues.utilisation), LEAST_SLACK)
        self.ledger = Ledger(case.queues, seed, case.limits_s, hops, time_scale)

    def chains(self) -> dict[str, ChainResult]:
        with self.ledger.lock:
            return {
                name: self._chain(flow, each)
                for flow, (name, each) in enumerate(zip(self.case.names, self._evidence(), strict=True))
            }

    def undecided(self) -> int:
        """How many chains an early look cannot judge, and more traffic might."""
        with self.ledger.lock:
            return sum(not self._is_decided(flow, each) for flow, each in enumerate(self._evidence()))

    def _is_decided(self, flow: int, evidence: Evidence) -> bool:
        if evidence.sent < PACKETS_TO_STOP_EARLY:
            return False
        if judge(evidence, EARLY_ALPHA).verdict != "inconclusive":
            return True
        # Where the twin's own interval holds the limit and dwarfs the packets', more of them cannot help.
        unclear_in_twin = not self.case.has_real_vnf[flow] and not self._long_run.flows[flow].is_clear(
            evidence.limit_s
        )
        return unclear_in_twin and 4 * evidence.residual.error < evidence.expected.error

    def _chain(self, flow: int, evidence: Evidence) -> ChainResult:
        measured = self.ledger.measured.distribution(flow)
        if self.case.has_real_vnf[flow]:
            return replace(self.case.conclude(flow, evidence, FINAL_ALPHA, None), measured=measured)
        result = self.case.conclude(flow, evidence, FINAL_ALPHA, self._long_run.flows[flow].breakdown)
        twin_mean_s = measured.mean_s - evidence.residual.value if measured else None
        return replace(result, measured=measured, twin_mean_s=twin_mean_s)

    def _evidence(self) -> list[Evidence]:
        ledger, queues = self.ledger, self.case.queues
        own_lateness_s, one_stall_s = self._own_lateness_s(), self._one_stall_s()
        has_settled = RELAXATIONS * queues.worst_by_flow(queues.relaxation_s) <= ledger.traffic_s
        found = []
        for flow, settled in enumerate(self._long_run.flows):
            received, real = ledger.residuals.count(flow), self.case.has_real_vnf[flow]
            found.append(
                Evidence(
                    limit_s=self.case.limits_s[flow],
                    expected=Mean(0.0) if real else settled.mean,
                    residual=(ledger.measured.batches if real else ledger.residuals).mean(flow),
                    converged=bool(has_settled[flow]) if real else settled.converged,
                    sent=received + int(ledger.lost[flow]),
                    received=received,
                    own_lateness_s=float(own_lateness_s[flow]),
                    one_stall_s=float(one_stall_s[flow]),
                    own_drops=ledger.health.drops if ledger.health else 0,
                )
            )
        return found

    def _own_lateness_s(self) -> Floats:
        """The most that the data plane's lateness could add to each flow's mean.

        A stall also bunches packets, and a queue takes 1/(1 − load) times as long as the stall to
        work the bunch off. Other flows' bunches count too, hence the mean over every hop.
        """
        health, queues = self.ledger.health, self.case.queues
        if health is None:
            return np.zeros(len(self._hops))
        own_s = health.lateness_by_flow_s / np.maximum(self.ledger.sent, 1)
        late_s = np.maximum(own_s, self._hops * health.mean_lateness_s)
        timers_s = KERNEL_TIMER_WALL_S * np.array([flow.links_crossed for flow in queues.blueprint.flows])
        return np.asarray((SAFETY * late_s / self._slack + timers_s) / self._time_scale)

    def _one_stall_s(self) -> Floats:
        """What one more stall, as long as the longest so far, could add to each flow's mean.

        It holds up the packets that come during it and those queued, until the backlog is worked off.
        """
        health, queues = self.ledger.health, self.case.queues
        if health is None or self.ledger.traffic_s == 0:
            return np.zeros(len(self._hops))
        stall_s, queueing_s = (
            health.longest_stall_s / self._time_scale,
            queues.mean_delay_s - queues.propagation_s,
        )
        return np.asarray(stall_s * (stall_s + queueing_s) / (2 * self._slack * self.ledger.traffic_s))
