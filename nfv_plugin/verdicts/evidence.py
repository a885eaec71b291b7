"""Gathering the evidence on each chain from one trial of real packets, as far as it has got."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from emulation.findings import Findings, Starvation
from emulation.queues import Floats, Law, QueueNetwork
from nfv_plugin.model.result import ChainResult, Culprit
from nfv_plugin.verdicts import allowance
from nfv_plugin.verdicts.batches import Mean
from nfv_plugin.verdicts.blame import Blame, expected_step_s, planned_step_s
from nfv_plugin.verdicts.course import follow, least_mean_s
from nfv_plugin.verdicts.fitting import fit_delay, fit_queue
from nfv_plugin.verdicts.ledger import Accounts
from nfv_plugin.verdicts.looks import EARLY_ALPHA, FINAL_ALPHA
from nfv_plugin.verdicts.loss import MOST_LOSS
from nfv_plugin.verdicts.missing import Missing
from nfv_plugin.verdicts.rehearsal import KEPT_PACE_S, Rehearsal, real_queues
from nfv_plugin.verdicts.revision import Revisions, replay
from nfv_plugin.verdicts.rule import Evidence, judge
from nfv_plugin.verdicts.standing import GROWING, NOTABLE_JUMP, Comparison, stand

PACKETS_TO_STOP_EARLY = 100
"""Fewer say little about a loss of 1%."""
NOTABLE = 0.01
"""Of a queue's spare capacity, for other traffic or for loss; of a limit, for a place to be named."""


class Look:
    """The evidence at one moment. An early look is `wary`."""

    def __init__(
        self,
        revisions: Revisions,
        accounts: Accounts,
        found: Findings,
        rehearsal: Rehearsal | None,
        hops: Floats,
        wary: bool = False,
    ) -> None:
        self._case, self._planned = revisions.case, revisions.planned
        self._accounts, self._found, self._rehearsal, self._wary = accounts, found, rehearsal, wary
        self._health, scale = accounts.health, found.time_scale
        as_run = {queue: self._fit(queue) for queue in real_queues(self._case.queues)} | found.laws
        self._queues, self._long_run = revisions.revised(as_run | (rehearsal.laws if rehearsal else {}))
        running = QueueNetwork(self._queues.blueprint, as_run) if rehearsal else self._queues
        self._own_lateness_s = allowance.own_lateness_s(running, self._health, accounts.sent, hops, scale)
        self._one_stall_s = allowance.one_stall_s(running, self._health, accounts.traffic_s, scale)
        self._starved_s = running.over_route(rehearsal.starved_s if rehearsal else self._starvation_s())
        self._missing = Missing(running, accounts, found)
        self._seen, self._twin_step_s = self._compare(running, revisions.seed)

    def chains(self) -> dict[str, ChainResult]:
        rehearsed_s = self._rehearsal.delay_s if self._rehearsal else {}
        expected_s = expected_step_s(
            self._queues, self._long_run, self._twin_step_s, self._found, rehearsed_s
        )
        blame = Blame(self._found, expected_s - planned_step_s(self._case.queues, self._planned))
        return {name: self._chain(flow, blame) for flow, name in enumerate(self._case.names)}

    def undecided(self) -> int:
        """How many chains an early look cannot judge, and more traffic might."""
        return sum(not self._is_decided(flow) for flow in range(len(self._case.names)))

    def _is_decided(self, flow: int) -> bool:
        evidence = self._evidence(flow)
        if evidence.loss.sent + evidence.queued < PACKETS_TO_STOP_EARLY and math.isfinite(evidence.mean_s):
            return False
        if evidence.untested or (self._rehearsal and flow in self._rehearsal.unclear):
            return True
        if judge(evidence, EARLY_ALPHA).verdict != "inconclusive":
            return True
        # Where the twin's own interval holds the limit and dwarfs the packets', more of them cannot help.
        low_s, high_s = replace(evidence, residual=Mean(0.0), one_stall_s=0.0).interval(EARLY_ALPHA)
        return (
            low_s <= evidence.limit_s < high_s
            and 4 * evidence.residual.error < evidence.expected.error
            and evidence.least_s is None
            and evidence.loss.is_low(EARLY_ALPHA)
        )

    def _chain(self, flow: int, blame: Blame) -> ChainResult:
        evidence, measured = self._evidence(flow), self._accounts.measured.distribution(flow)
        by = judge(evidence, FINAL_ALPHA).by
        culprits = self._culprits(flow, evidence, blame, by) if by else []
        breakdown = self._long_run.flows[flow].breakdown
        result = self._case.conclude(
            flow, evidence, FINAL_ALPHA, breakdown, culprits, self._planned.flows[flow].mean.value
        )
        if measured and not self._case.has_real_vnf[flow]:
            result = replace(result, twin_mean_s=measured.mean_s - self._accounts.residuals.mean(flow).value)
        return replace(result, measured=measured)

    def _culprits(self, flow: int, evidence: Evidence, blame: Blame, by: str) -> list[Culprit]:
        if by == "delay":
            return blame.for_delay(flow, NOTABLE * evidence.limit_s)
        visited = self._queues.visited_by(flow)
        rehearsed = [
            replace(blame.name((queue,)), lost=round(evidence.rehearsed_loss.sent * loss.lost / loss.sent))
            for queue, loss in (self._rehearsal.losses.items() if self._rehearsal else ())
            if queue in visited and loss.lost > MOST_LOSS / 2 * loss.sent
        ]
        named = {each.name for each in rehearsed}
        in_run = blame.for_loss(flow, evidence.loss.lost) if evidence.loss.lost else []
        return rehearsed + [each for each in in_run if each.name not in named]

    def _evidence(self, flow: int) -> Evidence:
        settled, limit_s = self._long_run.flows[flow], self._case.limits_s[flow]
        standing = stand(self._seen, flow, limit_s, self._wary)
        loss, residual = self._missing.loss(flow), standing.residual
        if self._found.laws and self._found.was_changed:  # packets from before a change cannot undo it
            residual = replace(residual, value=max(residual.value, 0.0))
        is_backed_up = self._missing.queued[flow] > MOST_LOSS * loss.sent
        evidence = Evidence(
            limit_s=limit_s,
            expected=settled.mean,
            residual=residual,
            converged=settled.converged,
            loss=loss,
            queued=int(self._missing.queued[flow]),
            departs=standing.departs,
            unsettled=standing.unsettled or (GROWING if is_backed_up else self._shortfall(flow)),
            untested=self._untested(flow),
            least_s=standing.least_s,
            twin_is_floor=standing.twin_is_floor and not self._rehearsal,
            leeway_s=standing.leeway_s * (residual.value < 0),
            own_lateness_s=float(self._own_lateness_s[flow]),
            starved_s=float(self._starved_s[flow]),
            one_stall_s=float(self._one_stall_s[flow]),
            own_drops=self._health.drops,
        )
        return self._with_rehearsal(evidence, flow, self._rehearsal) if self._rehearsal else evidence

    def _with_rehearsal(self, evidence: Evidence, flow: int, rehearsal: Rehearsal) -> Evidence:
        """Real VNFs count as they were at their true rate, and against `met` as they were in the run."""
        in_run, inside = evidence, self._accounts.inside
        evidence = rehearsal.amend(in_run, flow)
        if in_run.least_s is not None or evidence.least_s is not None:
            direct_s = rehearsal.least_s(flow, evidence.limit_s)
            evidence = replace(evidence, least_s=max(in_run.least_s or 0.0, direct_s))
        if not self._case.has_real_vnf[flow]:
            return evidence
        if evidence.untested and not rehearsal.has_tested(flow):
            # What a function does with a trickle may be no guide: one that fills batches is slower then.
            return replace(
                evidence, least_s=least_mean_s(self._seen.delays, flow, evidence.limit_s, self._queues)
            )
        jump_s = NOTABLE_JUMP * evidence.limit_s
        noise_s = allowance.MOST_FUNCTION_NOISE_S
        course = follow(inside, flow, noise_s=noise_s, jump_s=jump_s, load_pps=0.0, wary=self._wary)
        slower_s = course.mean.value - self._queues.over_route(rehearsal.delay_s)[flow]
        return replace(
            evidence,
            leeway_s=evidence.leeway_s + max(float(slower_s), 0.0),
            unsettled=GROWING if course.is_growing else evidence.unsettled,
        )

    def _fit(self, queue: int) -> Law:
        entered_s, delays_s = self._passages(queue)
        if self._rehearsal:
            return fit_delay(delays_s)
        return fit_queue(entered_s, delays_s, self._case.queues.load_pps[queue])

    def _passages(self, queue: int) -> tuple[Floats, Floats]:
        """When the latest packets entered a real VNF, and how long they stayed."""
        if (passages := self._accounts.passages.get(queue)) is None:
            return np.zeros(0), np.zeros(0)
        return passages["entered_s"], passages["left_s"] - passages["entered_s"]

    def _starvation_s(self) -> dict[int, float]:
        return {
            queue: allowance.starved_s(
                self._found.starvation.get(queue, Starvation()),
                self._health,
                self._passages(queue)[1],
                self._accounts.quickest_s[queue],
                self._queues.load_pps[queue],
                self._accounts.traffic_s,
            )
            for queue in real_queues(self._queues)
        }

    def _shortfall(self, flow: int) -> str | None:
        """Why part of its way has yet to be seen carrying its whole rate."""
        queues, found = self._queues, self._found
        for queue in queues.visited_by(flow)[found.is_down[queues.visited_by(flow)]]:
            return f"{' '.join(queues.describe(queue))} is down"
        for queue in self._real_queues_of(flow):
            name, load_pps = queues.describe(queue)[1], queues.load_pps[queue]
            if found.ceiling_pps[queue] <= load_pps:
                return (
                    f"instance {name} shapes its output to {found.ceiling_pps[queue]:,.0f} packets/s, "
                    f"under the {load_pps:,.0f} planned"
                )
            if not self._rehearsal and self._missing.starves(queue):
                return f"packets were lost on the way to instance {name}, so it did not get its whole rate"
        return None

    def _untested(self, flow: int) -> str | None:
        for queue in self._real_queues_of(flow):
            if not self._rehearsal and self._health.p50_lateness_s > KEPT_PACE_S:
                name = self._queues.describe(queue)[1]
                return f"the emulator fell behind, so instance {name} lacked its rate; raise --time-scale"
            if self._rehearsal and queue in self._rehearsal.untested:
                return self._rehearsal.untested[queue]
            if self._rehearsal and self._missing.floods(queue):
                name = self._queues.describe(queue)[1]
                return f"instance {name} meets more packets than planned, which only --time-scale 1 can test"
            if self._rehearsal and self._found.is_altered[queue]:
                name = self._queues.describe(queue)[1]
                return f"instance {name} has been changed since it was tested at its true rate; measure again"
        return None

    def _real_queues_of(self, flow: int) -> list[int]:
        visited = self._queues.visited_by(flow)
        return list(dict.fromkeys(visited[self._queues.is_real[visited]].tolist()))

    def _compare(self, running: QueueNetwork, seed: int) -> tuple[Comparison, Floats]:
        accounts, found, is_stretched = self._accounts, self._found, self._rehearsal is not None
        delays, residuals, step_s = accounts.measured.batches, accounts.residuals, accounts.twin_step_s
        noise_s = self._own_lateness_s
        if running.laws:
            replayed, step_s = replay(running, seed, accounts)
            if is_stretched:  # the rehearsal speaks for real VNFs, so they are left out on both sides
                delays = delays.minus(accounts.inside)
                replayed = replayed.shifted(-running.over_route(running.queues["delay_s"] * running.is_real))
            else:
                drift_s = running.over_route(allowance.FUNCTION_NOISE_S * running.is_real)
                noise_s = noise_s + drift_s + np.minimum(self._starved_s, allowance.MOST_FUNCTION_NOISE_S)
            residuals = delays.minus(replayed)

        spare = np.maximum(1 - running.utilisation, 1e-9)
        per_packet = running.queues["service_s"] / (accounts.traffic_s or math.inf)
        foreign = found.foreign * per_packet / spare
        for queue in np.flatnonzero(foreign > NOTABLE):
            found.remark(
                int(queue), f"carries other traffic, {foreign[queue] * spare[queue]:.1%} of its rate"
            )
        lightened = (
            running.by_queue(running.step_share * self._missing.lost[running.step_flow]) * per_packet / spare
        )
        comparison = Comparison(
            queues=running,
            delays=delays,
            residuals=residuals,
            seconds=accounts.traffic_s,
            noise_s=noise_s,
            stall_s=self._health.longest_stall_s / found.time_scale + self._starved_s,
            at_true_speed=np.array(self._case.has_real_vnf) & (not is_stretched),
            is_suspect=running.worst_by_flow(
                found.is_strange | self._missing.is_cramped | (foreign > NOTABLE)
            )
            > 0,
            is_lightened=running.worst_by_flow(lightened) > NOTABLE,
            relaxation_s=running.worst_by_flow(running.relaxation_s / np.maximum(1 - foreign, 1e-6) ** 2),
        )
        return comparison, step_s
