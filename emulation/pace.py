"""Choosing the time scale and the number of data-plane processes, from a short calibration."""

from __future__ import annotations

import math
import socket
import time
from dataclasses import dataclass

import numpy as np

from emulation.cores import usable_cores
from emulation.http.rates import room_per_s
from emulation.queues import Floats, QueueNetwork

CALIBRATION_S = 0.25
HOP_PER_LOOPBACK_TRIP = 3.0
"""What a hop over veths and qdiscs costs, in trips of a datagram through the loopback interface."""
BUSY_SHARE = 0.3
"""Of a process's time. The rest lets it keep time, and catch up after a stall."""
POLLING_LATENESS_S, SLEEPING_LATENESS_S = 70e-6, 200e-6
"""Mean lateness of a hop on a virtual machine. It comes from rare stalls, which no short test would see."""
SPIN_S = 0.5
"""Long, because a virtual core that has slept can take milliseconds to wake."""
MOST_WORKERS = 8
FEWEST_PACKETS = 100
"""That the slowest flow should send while the traffic lasts."""
FEWEST_REQUESTS = 60
REAL_TIME_ROOM = 0.25
ROUND_SCALES = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)


@dataclass(frozen=True, kw_only=True)
class Calibration:
    cores: int
    hop_cost_s: float


@dataclass(frozen=True, kw_only=True)
class Pace:
    time_scale: float
    workers: int
    spin_s: float
    """How long before an event a process stops sleeping and polls. Zero on a single core."""


def calibrate() -> Calibration:
    from emulation.network.namespaces import run_in_scratch

    trips_s = run_in_scratch(_time_trips)
    return Calibration(
        cores=usable_cores(),
        hop_cost_s=HOP_PER_LOOPBACK_TRIP * float(np.median(trips_s)),
    )


def hops_per_packet(queues: QueueNetwork) -> Floats:
    """How often each flow's average packet is sent on: by the data plane, or by netem in its place."""
    return np.array(
        [
            1
            + 2 * len(flow.instances)
            + sum(len(hop[0].nodes) > 1 for hop in flow.hops[1:])
            + flow.links_crossed
            for flow in queues.blueprint.flows
        ]
    )


def choose_pace(
    queues: QueueNetwork,
    hops: Floats,
    machine: Calibration,
    *,
    tolerance: float,
    traffic_s: float,
    most_hops_per_s: float = math.inf,
    time_scale: float | None = None,
    limits_s: Floats | float = math.inf,
) -> Pace:
    """The lowest scale at which the data plane keeps up and its lateness stays within `tolerance`.

    Slowing down for the shortest flow's sake stops where the other flows would get too few packets
    through in `traffic_s`. One core is left to the owner and the rest of the machine.

    Real VNFs run in real time, so with them the scale is 1 if the data plane keeps up and its lateness
    takes little of the room under `limits_s`.
    """
    spare = max(1, min(machine.cores - 1, MOST_WORKERS))
    hops_per_s = float(queues.flow_pps @ hops)
    cores_needed = hops_per_s * machine.hop_cost_s / BUSY_SHARE
    if time_scale is None:
        late_s = machine.hop_cost_s + (POLLING_LATENESS_S if machine.cores > 1 else SLEEPING_LATENESS_S)
        delays_s = np.maximum(queues.mean_delay_s, 1e-9)
        for_shortest = float((hops * late_s / delays_s).max()) / tolerance
        affordable = traffic_s * min(queues.flow_pps.min() / FEWEST_PACKETS, 0.25 / delays_s.max())
        is_sender = np.array([flow.sends_requests for flow in queues.blueprint.flows])
        requests_per_s = room_per_s(queues)[is_sender].min(initial=math.inf)
        affordable = min(affordable, traffic_s * requests_per_s / FEWEST_REQUESTS)
        for_rate = max(cores_needed / spare, hops_per_s / most_hops_per_s)
        time_scale = _round_up(max(1.0, for_rate, min(for_shortest, affordable)))
        wants_real_time = for_rate <= 1 and queues.is_real[queues.steps].any()
        if wants_real_time and (hops * late_s <= REAL_TIME_ROOM * abs(limits_s - delays_s)).all():
            time_scale = 1.0
    workers = min(spare, max(1, math.ceil(cores_needed / time_scale)))
    return Pace(time_scale=time_scale, workers=workers, spin_s=SPIN_S if machine.cores > 1 else 0.0)


def _round_up(scale: float) -> float:
    decade = 10 ** math.floor(math.log10(scale))
    return float(decade * next(each for each in ROUND_SCALES if each * decade >= scale))


def _time_trips() -> Floats:
    from pyroute2 import IPRoute

    from emulation.priority import raised_priority

    with IPRoute() as ip:
        ip.link("set", index=1, state="up")
    with socket.socket(type=socket.SOCK_DGRAM) as loop, raised_priority():
        loop.bind(("127.0.0.1", 0))
        address, payload, times = loop.getsockname(), bytes(1000), [time.monotonic()]
        while times[-1] - times[0] < CALIBRATION_S or len(times) < 100:
            loop.sendto(payload, address)
            loop.recv(2048)
            times.append(time.monotonic())
    return np.diff(times)
