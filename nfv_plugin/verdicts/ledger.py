"""Pairing each measured packet with its twin as a trial runs, and telling a lost packet from a late one."""

from __future__ import annotations

import copy
import threading
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulation.loops import simulation, switch
from emulation.queues import Floats, QueueNetwork
from emulation.trial import Health, Observation
from emulation.twin import Twin
from nfv_plugin.verdicts.allowance import reordering_s
from nfv_plugin.verdicts.batches import Batches
from nfv_plugin.verdicts.delays import Delays
from nfv_plugin.verdicts.pairs import Pairs, Sampler, identity

PATIENCE_WALL_S = 1.0
PATIENCE_LIMITS = 2
ON_TIME_WALL_S, ON_TIME_REORDERINGS = 0.1, 4
LONGEST_LIMIT_WALL_S = 10.0
MOST_REMEMBERED = 100_000
"""Of the packets written off, in case they come after all, and of each real VNF's passages."""


class Accounts:
    """What is known of a trial so far. Arrays go by flow."""

    def __init__(self, queues: QueueNetwork, time_scale: float) -> None:
        flows, first_span_s = len(queues.flow_pps), 0.1 / time_scale
        self.measured = Delays(queues, first_span_s)
        self.residuals = Batches(flows, first_span_s)
        """Of measured delay less the twin's."""
        self.inside = Batches(flows, first_span_s)
        """Of the time spent in real VNFs."""
        self.losses = Batches(flows, first_span_s)
        """Of 1 for each packet lost, and 0 for each that arrived."""
        self.pairs = Pairs()
        self.sent = np.zeros(flows, np.int64)
        """Including packets still under way."""
        self.overdue = np.zeros(flows, np.int64)
        """Packets that are far behind their twins, but no further than those that do arrive."""
        self.newest = np.full(flows, -1)
        """The highest sequence number to have arrived."""
        self.awaited = np.zeros(0, simulation.RECORD)
        """The twins of packets that are neither here nor written off."""
        self.overtaken = 0
        """How many of those are late and have been passed by a later packet, but are not yet overdue."""
        self.twin_visit_s = np.zeros(len(queues.steps))
        self.passages: dict[int, NDArray[Any]] = {}
        """The latest through each real VNF, by queue."""
        self.quickest_s = np.full(len(queues.queues), np.inf)
        """Of all the passages through each."""
        self.traffic_s = 0.0
        self.health = Health(lateness_by_flow_s=np.zeros(flows))

    @property
    def known(self) -> Floats:
        """The packets that have arrived, or are lost or overdue."""
        return np.asarray(self.losses.counts.sum(axis=1) + self.overdue)

    @property
    def missing(self) -> int:
        """The packets of all flows that are lost, overdue or overtaken."""
        return round(self.losses.sums.sum() + self.overdue.sum()) + self.overtaken


class Ledger:
    """Counts only packets whose fate is known.

    A packet is overdue when it is later than its twin by a second, plus twice its chain's limit, plus
    the data plane's worst lateness at every hop. It is then lost, unless it may be in a queue that has
    kept earlier packets nearly as long. One that comes after all is taken back.
    """

    def __init__(
        self, queues: QueueNetwork, seed: int, limits_s: list[float], hops: Floats, time_scale: float
    ) -> None:
        self.is_complete = False
        self.awaits_only_overdue = False
        self.is_on_time = False
        """Whether every packet that is still under way has a twin that is too, or has only just arrived."""
        self._lock, self._accounts = threading.Lock(), Accounts(queues, time_scale)
        self._twin, self._hops, self._time_scale = Twin(queues, seed), hops, time_scale
        self._queues, self._slowest_s = queues, np.zeros(len(queues.queues))
        self._patience_s = PATIENCE_WALL_S / time_scale + PATIENCE_LIMITS * np.minimum(
            limits_s, LONGEST_LIMIT_WALL_S / time_scale
        )
        self._grace_s = ON_TIME_WALL_S / time_scale + ON_TIME_REORDERINGS * reordering_s(queues)
        self._is_split = queues.by_flow((queues.step_share < 1).astype(float)) > 0
        self._worst_residual_s = np.zeros(len(limits_s))
        self._arrived, self._sampler = np.zeros(0, switch.ARRIVAL), Sampler(len(limits_s))
        self._written_off = _Recent(simulation.RECORD)
        self._passages: dict[int, _Recent] = defaultdict(lambda: _Recent(switch.PASSAGE))

    @property
    def traffic_s(self) -> float:
        return self._accounts.traffic_s

    @property
    def packets(self) -> int:
        return int(self._accounts.sent.sum())

    @property
    def health(self) -> Health:
        return self._accounts.health

    def accounts(self) -> Accounts:
        """A copy, which can be studied while the trial goes on."""
        with self._lock:
            accounts = copy.deepcopy(self._accounts)
            accounts.twin_visit_s, accounts.pairs = self._twin.mean_visit_s, self._sampler.pairs()
            accounts.passages = {queue: each.all() for queue, each in self._passages.items()}
        return accounts

    def ask(self, question: Callable[[Accounts], bool]) -> bool:
        """Without the cost of a copy."""
        with self._lock:
            return question(self._accounts)

    def observe(self, seen: Observation) -> None:
        with self._lock:
            books = self._accounts
            books.health, books.sent = seen.health, seen.sent
            books.traffic_s = max(0.0, min(seen.clock_s, seen.stop_sources_s))
            for table in (books.measured.batches, books.residuals, books.inside, books.losses):
                table.reach(books.traffic_s)
            self._twin.stop_sources_s = seen.stop_sources_s
            books.awaited = np.concatenate([books.awaited, *self._twin.advance(seen.clock_s)])
            self._pair(np.concatenate([self._arrived, seen.arrivals]))
            queues = self._queues.steps[seen.passages["step"]]
            passed_s = seen.passages["left_s"] - seen.passages["entered_s"]
            np.minimum.at(books.quickest_s, queues, passed_s)
            np.maximum.at(self._slowest_s, queues, passed_s)
            self._write_off(seen)
            for queue in np.unique(queues):
                self._passages[int(queue)].add(seen.passages[queues == queue])
            self.awaits_only_overdue = self._twin.is_finished and len(books.awaited) == books.overdue.sum()
            self.is_on_time = not self._is_behind(books.awaited, seen.clock_s).any()
            self.is_complete = self._twin.is_finished and not len(books.awaited)

    def _is_behind(self, twins: NDArray[Any], clock_s: float) -> NDArray[np.bool_]:
        return np.asarray(twins["born_s"] + twins["delay_s"] + self._grace_s[twins["flow"]] <= clock_s)

    def _pair(self, arrived: NDArray[Any]) -> None:
        books = self._accounts
        arrived, books.awaited = self._enter(arrived, books.awaited, were_lost=False)
        # What is left waits for its twin, unless that has been and gone: a copy, or one written off.
        if (arrived["sent_s"] < self._twin.settled_s).any():
            arrived, still_lost = self._enter(arrived, self._written_off.all(), were_lost=True)
            self._written_off = _Recent(simulation.RECORD)
            self._written_off.add(still_lost)
        self._arrived = arrived[arrived["sent_s"] >= self._twin.settled_s]

    def _enter(
        self, arrivals: NDArray[Any], twins: NDArray[Any], were_lost: bool
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Count the pairs, and return the rest of each."""
        _, mine, theirs = np.intersect1d(identity(arrivals), identity(twins), return_indices=True)
        books, arrived, twin = self._accounts, arrivals[mine], twins[theirs]
        flow, born_s, delay_s = twin["flow"], twin["born_s"], arrived["received_s"] - arrived["sent_s"]
        books.measured.add(flow, born_s, delay_s)
        books.residuals.add(flow, born_s, delay_s - twin["delay_s"])
        books.inside.add(flow, born_s, arrived["inside_s"])
        self._sampler.add(twin, delay_s, arrived["inside_s"])
        books.losses.add(flow, born_s, np.full(len(flow), -float(were_lost)), count=not were_lost)
        np.maximum.at(books.newest, flow, twin["sequence"])
        np.maximum.at(self._worst_residual_s, flow, delay_s - twin["delay_s"])
        return np.delete(arrivals, mine), np.delete(twins, theirs)

    def _write_off(self, seen: Observation) -> None:
        books = self._accounts
        twins, flow = books.awaited, books.awaited["flow"]
        stall_s = max(seen.health.worst_lateness_s, seen.health.longest_stall_s) / self._time_scale
        patience_s = self._patience_s + self._hops * stall_s
        if self._time_scale > 1 and self._slowest_s.any():  # the data plane holds probes to stretch these
            patience_s = patience_s + self._queues.by_flow(self._slowest_s[self._queues.steps])
        due_s = twins["born_s"] + twins["delay_s"] + patience_s[flow]
        overdue = (due_s < seen.clock_s) & (twins["sequence"] < seen.sent[flow])
        overtaken = (twins["sequence"] < books.newest[flow]) & ~self._is_split[flow]
        lost = overdue & (overtaken | (due_s + 2 * self._worst_residual_s[flow] < seen.clock_s))
        books.losses.add(flow[lost], twins["born_s"][lost], np.ones(lost.sum()))
        books.overdue = np.bincount(flow[overdue & ~lost], minlength=len(books.sent))
        books.overtaken = int((overtaken & ~overdue & self._is_behind(twins, seen.clock_s)).sum())
        self._written_off.add(twins[lost])
        books.awaited = twins[~lost]


class _Recent:
    """About the last `MOST_REMEMBERED` records."""

    def __init__(self, layout: np.dtype[Any]) -> None:
        self._chunks, self._count = deque([np.zeros(0, layout)]), 0

    def add(self, records: NDArray[Any]) -> None:
        if len(records):
            self._chunks.append(records)
            self._count += len(records)
        while self._count - len(self._chunks[0]) >= MOST_REMEMBERED:
            self._count -= len(self._chunks.popleft())

    def all(self) -> NDArray[Any]:
        return np.concatenate(self._chunks)
