"""The twin: a discrete-event simulation on the same random draws as the data plane."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulation.loops import layout, simulation
from emulation.queues import Floats, QueueNetwork

RECORDS_PER_CHUNK = 1 << 15
FIRST_ROOM = 1 << 10


class Twin:
    """Starts with empty queues at time 0, and returns raw records, laid out as `simulation.RECORD`."""

    def __init__(self, network: QueueNetwork, seed: int, first_sequence: int = 0) -> None:
        flows = network.flow_table(seed)
        self.stop_sources_s = math.inf
        self._step_flow = network.step_flow
        self._clock_s, self._first_sequence = 0.0, first_sequence
        self._world = simulation.World(
            queues=network.queues.copy(),
            flows=flows,
            hops=network.hops,
            routes=network.routes,
            steps=network.steps,
            step_time_s=np.zeros(len(network.steps)),
            sequences=np.full(len(flows), first_sequence, np.int64),
            heap=np.zeros(len(flows), layout.EVENT),
            packets=np.zeros(0, simulation.PACKET),
            free=np.zeros(0, np.int64),
            records=np.zeros(RECORDS_PER_CHUNK, simulation.RECORD),
            counts=np.zeros(1, simulation.COUNTS),
        )
        simulation.start(self._world)

    def advance(self, until_s: float) -> Iterator[NDArray[Any]]:
        """Run up to a time, yielding records in chunks as packets join their last queue or are dropped."""
        counts = self._world.counts[0]
        done = False
        while not done:
            if counts["free"] == 0:
                self._make_room()
            done = simulation.advance(self._world, float(until_s), float(self.stop_sources_s))
            records = self._world.records[: counts["records"]].copy()
            counts["records"] = 0
            yield records
        self._clock_s = until_s

    def run(self, seconds: float) -> Iterator[NDArray[Any]]:
        """Send for a time, then follow every packet to its end."""
        self.stop_sources_s = seconds
        return self.advance(math.inf)

    @property
    def is_finished(self) -> bool:
        """Whether the sources have stopped and every packet has had its record."""
        world = self._world
        events = world.heap[: world.counts[0]["events"]]
        return bool(((events["who"] < 0) & (events["at_s"] >= self.stop_sources_s)).all())

    @property
    def sent(self) -> NDArray[np.int64]:
        return np.asarray(self._world.sequences - self._first_sequence)

    @property
    def visits(self) -> int:
        return int(self._world.counts[0]["visits"])

    @property
    def mean_step_s(self) -> Floats:
        """What each of the network's steps has added to its flow's mean delay."""
        return np.asarray(self._world.step_time_s / np.maximum(self.sent, 1)[self._step_flow])

    @property
    def settled_s(self) -> float:
        """Every packet born before this time has had its record."""
        who = self._world.heap["who"][: self._world.counts[0]["events"]]
        return float(self._world.packets["born_s"][who[who >= 0]].min(initial=self._clock_s))

    def _make_room(self) -> None:
        world = self._world
        held = len(world.packets)
        more = max(held, FIRST_ROOM)
        self._world = world._replace(
            heap=np.concatenate([world.heap, np.zeros(more, layout.EVENT)]),
            packets=np.concatenate([world.packets, np.zeros(more, simulation.PACKET)]),
            free=np.concatenate([np.arange(held, held + more)[::-1], np.zeros(held, np.int64)]),
        )
        world.counts[0]["free"] = more
