"""Pairing each measured packet with its twin as a trial runs, and telling a lost packet from a late one."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulation.loops import simulation, switch
from emulation.queues import Floats, QueueNetwork
from emulation.trial import Health, Observation
from emulation.twin import Twin
from nfv_plugin.verdicts.batches import Batches
from nfv_plugin.verdicts.delays import Delays

PATIENCE_WALL_S = 1.0
PATIENCE_LIMITS = 2
LONGEST_LIMIT_WALL_S = 10.0
SEQUENCE_BITS = 44


class Ledger:
    """Counts only packets whose fate is known. Hold `lock` to read it while the trial runs.

    A packet is lost when it is overdue: later than its twin by a second, plus twice its chain's
    limit, plus the data plane's worst lateness at every hop.
    """

    def __init__(
        self, queues: QueueNetwork, seed: int, limits_s: list[float], hops: Floats, time_scale: float
    ) -> None:
        flows = len(limits_s)
        self.lock = threading.Lock()
        self.measured = Delays(queues, first_span_s=0.1 / time_scale)
        self.residuals = Batches(flows, first_span_s=0.1 / time_scale)
        """Of measured delay less the twin's."""
        self.lost = np.zeros(flows, np.int64)
        self.sent = np.zeros(flows, np.int64)
        """Including packets still under way."""
        self.traffic_s = 0.0
        self.is_complete = False
        self.health: Health | None = None
        self._twin, self._hops, self._time_scale = Twin(queues, seed), hops, time_scale
        self._patience_s = PATIENCE_WALL_S / time_scale + PATIENCE_LIMITS * np.minimum(
            limits_s, LONGEST_LIMIT_WALL_S / time_scale
        )
        self._expected = np.zeros(0, simulation.RECORD)
        self._arrived = np.zeros(0, switch.ARRIVAL)

    def observe(self, seen: Observation) -> None:
        with self.lock:
            self.health, self.sent = seen.health, seen.sent
            self.traffic_s = max(0.0, min(seen.clock_s, seen.stop_sources_s))
            self._twin.stop_sources_s = seen.stop_sources_s
            self._expected = np.concatenate([self._expected, *self._twin.advance(seen.clock_s)])
            self._arrived = np.concatenate([self._arrived, seen.arrivals])
            self._pair()
            self._write_off(seen)
            self.is_complete = self._twin.is_finished and not len(self._expected)

    def _pair(self) -> None:
        _, mine, theirs = np.intersect1d(
            _identity(self._arrived), _identity(self._expected), return_indices=True
        )
        arrived, expected = self._arrived[mine], self._expected[theirs]
        delay_s = arrived["received_s"] - arrived["sent_s"]
        self.measured.add(expected["flow"], expected["born_s"], delay_s)
        self.residuals.add(expected["flow"], expected["born_s"], delay_s - expected["delay_s"])
        self._expected = np.delete(self._expected, theirs)
        # What is left waits for its twin, unless that has been and gone: a copy, or one written off.
        unpaired = np.delete(self._arrived, mine)
        self._arrived = unpaired[unpaired["sent_s"] >= self._twin.settled_s]

    def _write_off(self, seen: Observation) -> None:
        expected, flow = self._expected, self._expected["flow"]
        stall_s = max(seen.health.worst_lateness_s, seen.health.longest_stall_s) / self._time_scale
        due_s = expected["born_s"] + expected["delay_s"] + (self._patience_s + self._hops * stall_s)[flow]
        overdue = (due_s < seen.clock_s) & (expected["sequence"] < seen.sent[flow])
        np.add.at(self.lost, flow[overdue], 1)
        self._expected = expected[~overdue]


def _identity(records: NDArray[Any]) -> NDArray[np.int64]:
    return np.asarray(records["flow"] << SEQUENCE_BITS | records["sequence"])
