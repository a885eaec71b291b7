"""How many requests a flow may send without changing what is measured."""

from __future__ import annotations

import numpy as np

from emulation.queues import Floats, QueueNetwork

PACKETS_PER_REQUEST = 6
"""From the client, with the connection's opening and closing."""
MOST_PER_S, MOST_OF_ALL_PER_S = 100.0, 300.0
"""For one flow, and for the one process that sends and answers them all."""
WANTED_PER_S = 30.0
UNNOTICED, TOLERATED = 0.008, 0.02
"""Of a modelled queue's spare rate, whose wait grows by as much. The second is for real time only."""


def room_per_s(queues: QueueNetwork, share: float = UNNOTICED, load: float = 1.0) -> Floats:
    """By flow, in the scenario's time: the requests that take a share of its tightest queue's spare rate."""
    is_sender = np.array([flow.sends_requests for flow in queues.blueprint.flows])
    visits = queues.by_queue(queues.step_share * is_sender[queues.step_flow])
    spare = np.maximum(1 - load * queues.utilisation, 1e-9)
    busy_s = PACKETS_PER_REQUEST * visits * queues.queues["service_s"] / spare
    return np.asarray(share / queues.worst_by_flow(busy_s).clip(1e-12))


def rates_per_s(queues: QueueNetwork, time_scale: float, load: float) -> tuple[Floats, Floats, Floats]:
    """By flow, in wall-clock time: requests through the whole chain, direct ones, and the most of either.

    Direct ones are for the real VNFs' time at another scale, or for numbers that the queues have no room for.
    """
    senders = sum(flow.sends_requests for flow in queues.blueprint.flows)
    most = np.minimum(
        load * queues.flow_pps / PACKETS_PER_REQUEST, min(MOST_PER_S, MOST_OF_ALL_PER_S / senders)
    )
    room = room_per_s(queues, UNNOTICED, load) / time_scale
    if time_scale == 1:
        room = np.maximum(room, np.minimum(room_per_s(queues, TOLERATED, load), WANTED_PER_S))
    is_short = room < np.minimum(most, WANTED_PER_S)
    direct = most / 2 * (queues.worst_by_flow(queues.is_real) > 0) * (is_short | (time_scale != 1))
    return np.minimum(room, most - direct), direct, most
