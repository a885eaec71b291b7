"""One data-plane process. It ends when its connection to its owner does."""

from __future__ import annotations

import contextlib
import ctypes
import gc
import math
import mmap
import os
import pickle
import select
import sys
import time
from multiprocessing.connection import Connection

import numpy as np

from emulation.dataplane.messages import (
    Order,
    Report,
    SetTimeScale,
    Setup,
    SetWireDelay,
    StartTrial,
    StopSources,
)
from emulation.loops import clocks, forwarding, libc, packet, records, switch
from emulation.priority import HIGHEST, favour_session, raised_priority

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
        self._own_fds = setup.own_fds
        self._own_flows = np.flatnonzero(np.isin(setup.program.source_fds, setup.own_fds))
        self._switch = _new_switch(setup)
        self._state = self._switch.state[0]
        self._state["epoll_fd"], self._state["spin_s"] = self._epoll.fileno(), setup.spin_s
        self._state["free"], self._state["time_scale"] = SLOTS, setup.program.time_scale

    def obey(self, order: Order) -> None:
        match order:
            case StartTrial():
                self._start_trial(order)
            case StopSources():
                self._state["stop_sources_s"] = order.at_s
            case SetWireDelay():
                self._switch.endpoints[order.fd]["delay_s"] = order.delay_s
            case SetTimeScale():
                for field in ("service_s", "delay_s", "buffer_s"):
                    self._switch.queues[field] *= order.time_scale / self._state["time_scale"]
                self._state["time_scale"] = order.time_scale

    def work(self, until_s: float) -> Report:
        state = self._state
        state["arrivals"] = state["passages"] = 0
        forwarding.run(self._switch, until_s)
        return Report(
            trial=int(state["trial"]),
            clock_s=float(state["clock_s"]),
            arrivals=self._switch.arrivals[: state["arrivals"]],
            passages=self._switch.passages[: state["passages"]],
            tallies=self._switch.tallies,
            lateness_counts=self._switch.lateness_counts,
            lateness_s=float(state["lateness_s"]),
            worst_lateness_s=float(state["worst_lateness_s"]),
            longest_stall_s=float(state["longest_stall_s"]),
            busy_s=float(state["busy_s"]),
            drops=int(state["drops"]),
            stale=int(state["stale"]),
            clock_steps=int(self._switch.clocks["steps"][0]),
        )

    def _start_trial(self, order: StartTrial) -> None:
        state, script, cues = self._state, order.script, np.zeros(0, switch.CUE)
        if script and script.fd in self._own_fds:
            cues, state["cued_flow"], state["cued_hop"] = script.cues, script.flow, script.hop
            cues["at_s"] += order.start_s
        self._switch = tables = self._switch._replace(cues=cues)
        state["trial"], state["stop_sources_s"] = order.trial, math.inf
        state["drops"] = state["lateness_s"] = state["worst_lateness_s"] = state["longest_stall_s"] = 0
        state["busy_s"] = state["cues"] = state["stale"] = tables.clocks["steps"] = 0
        state["clock_s"] = time.monotonic()
        tables.stretches[:] = tables.tallies[:] = tables.lateness_counts[:] = tables.queues["free_at_s"] = 0
        if order.flows is not None:
            tables.flows[:] = order.flows
        forwarding.start_trial(tables, self._own_flows[: 0 if order.flows is None else None], order.start_s)


def _new_switch(setup: Setup) -> switch.Switch:
    program, flows = setup.program, len(setup.program.source_fds)
    data = np.zeros((SLOTS, packet.BUFFER_BYTES), np.uint8)
    return switch.Switch(
        endpoints=program.endpoints,
        queues=program.queues,
        flows=program.flows,
        hops=program.hops,
        routes=program.routes,
        stops=program.stops,
        route_addresses=program.route_addresses,
        source_fds=program.source_fds,
        link_follows=program.link_follows,
        is_direct=np.frombuffer(mmap.mmap(setup.directness_fd, 0), np.uint8),
        cues=np.zeros(0, switch.CUE),
        blank=np.frombuffer(bytearray(program.probe.ljust(-(-len(program.probe) // 8) * 8, b"\0")), np.int64),
        headers=program.headers,
        probe_end=len(program.probe),
        sockaddrs=program.sockaddrs,
        data=data,
        words=data.view(np.int64),
        probes=data.view(packet.PROBE).reshape(SLOTS),
        held=np.zeros(SLOTS, switch.HELD),
        free=np.arange(SLOTS),
        heap=np.zeros(SLOTS + flows + 1, records.EVENT),
        arrivals=np.zeros(ARRIVALS_PER_REPORT, switch.ARRIVAL),
        passages=np.zeros(ARRIVALS_PER_REPORT, switch.PASSAGE),
        stretches=np.frombuffer(mmap.mmap(setup.stretches_fd, 0), switch.STRETCH),
        tallies=np.zeros(flows, switch.TALLY),
        lateness_counts=np.zeros(switch.LATENESS_BINS, np.int64),
        clocks=np.zeros(1, clocks.CLOCKS),
        calls=libc.new_calls(),
        inbox=libc.new_inbox(forwarding.BATCH),
        ready=np.zeros(SOCKETS_PER_POLL, libc.EPOLL_EVENT),
        state=np.zeros(1, switch.STATE),
    )


def _tune_this_process() -> None:
    ctypes.CDLL(None).prctl(PR_SET_TIMERSLACK, 1, 0, 0, 0)
    favour_session(os.getpid(), HIGHEST)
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
