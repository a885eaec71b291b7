"""One data-plane process. It ends when its connection to its owner does."""

from __future__ import annotations

import contextlib
import ctypes
import gc
import math
import pickle
import select
import sys
import time
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from emulation.dataplane.messages import Report, Setup, SetWireDelay, StartTrial, StopSources
from emulation.loops import forwarding, libc, packet, records, switch
from emulation.priority import HIGHEST, raised_priority

SLICE_S = 0.05
SLOTS = 1 << 17
"""Packets that can wait at once. Slots are reused newest first, so few pages are ever touched."""
ARRIVALS_PER_REPORT = 1 << 14
SOCKETS_PER_POLL = 32
PR_SET_TIMERSLACK = 29


class Worker:
    def __init__(self, setup: Setup) -> None:
        self._epoll = select.epoll()
        for fd in setup.own_fds:
            self._epoll.register(fd, select.EPOLLIN)
        self._own_flows = np.flatnonzero(np.isin(setup.program.source_fds, setup.own_fds))
        self._switch = _new_switch(setup)
        self._state = self._switch.state[0]
        self._state["epoll_fd"], self._state["spin_s"] = self._epoll.fileno(), setup.spin_s
        self._state["free"] = SLOTS

    def obey(self, order: StartTrial | StopSources | SetWireDelay) -> None:
        match order:
            case StartTrial():
                self._start_trial(order)
            case StopSources():
                self._state["stop_sources_s"] = order.at_s
            case SetWireDelay():
                self._switch.endpoints[order.fd]["delay_s"] = order.delay_s

    def work(self, until_s: float) -> Report:
        state = self._state
        state["arrivals"] = 0
        forwarding.run(self._switch, until_s)
        return Report(
            trial=int(state["trial"]),
            clock_s=float(state["clock_s"]),
            arrivals=self._switch.arrivals[: state["arrivals"]],
            tallies=self._switch.tallies,
            lateness_counts=self._switch.lateness_counts,
            lateness_s=float(state["lateness_s"]),
            worst_lateness_s=float(state["worst_lateness_s"]),
            longest_stall_s=float(state["longest_stall_s"]),
            drops=int(state["drops"]),
        )

    def _start_trial(self, order: StartTrial) -> None:
        state, tables = self._state, self._switch
        state["trial"], state["stop_sources_s"] = order.trial, math.inf
        state["drops"] = state["lateness_s"] = state["worst_lateness_s"] = state["longest_stall_s"] = 0
        tables.tallies[:] = tables.lateness_counts[:] = tables.queues["free_at_s"] = 0
        tables.flows[:] = order.flows
        forwarding.start_trial(tables, self._own_flows[: None if order.sending else 0], order.start_s)


def _new_switch(setup: Setup) -> switch.Switch:
    program, flows = setup.program, len(setup.program.source_fds)
    data = np.zeros((SLOTS, packet.BUFFER_BYTES), np.uint8)
    return switch.Switch(
        endpoints=program.endpoints,
        queues=program.queues,
        flows=np.zeros(flows, records.FLOW),
        hops=program.hops,
        routes=program.routes,
        stops=program.stops,
        route_addresses=program.route_addresses,
        source_fds=program.source_fds,
        probe=np.frombuffer(bytearray(program.probe.ljust(-(-len(program.probe) // 8) * 8, b"\0")), np.int64),
        probe_bytes=len(program.probe),
        sockaddrs=program.sockaddrs,
        data=data,
        words=data.view(np.int64),
        times=data.view(np.float64),
        held=np.zeros(SLOTS, switch.HELD),
        free=np.arange(SLOTS),
        heap=np.zeros(SLOTS + flows, records.EVENT),
        arrivals=np.zeros(ARRIVALS_PER_REPORT, switch.ARRIVAL),
        tallies=np.zeros(flows, switch.TALLY),
        lateness_counts=np.zeros(switch.LATENESS_BINS, np.int64),
        calls=libc.new_calls(),
        ready=np.zeros(SOCKETS_PER_POLL * libc.EVENT_INTS, np.int32),
        state=np.zeros(1, switch.STATE),
    )


def _tune_this_process() -> None:
    ctypes.CDLL(None).prctl(PR_SET_TIMERSLACK, 1, 0, 0, 0)
    # Where the kernel shares time between sessions first, this one needs the priority too.
    with contextlib.suppress(OSError):
        Path("/proc/self/autogroup").write_text(str(HIGHEST))
    gc.disable()


def main(owner: Connection) -> None:
    worker = Worker(owner.recv())
    worker.obey(owner.recv())
    worker.work(0.0)  # compiles, which needs no priority
    _tune_this_process()
    orders = select.poll()
    orders.register(owner, select.POLLIN)
    with raised_priority():
        while True:
            owner.send_bytes(pickle.dumps(worker.work(time.monotonic() + SLICE_S)))
            while orders.poll(0):
                worker.obey(owner.recv())


if __name__ == "__main__":
    with contextlib.suppress(EOFError, ConnectionError):
        main(Connection(int(sys.argv[1])))
