"""What the data plane does with a packet that has just arrived, by the role of its socket.

A wait starts at the kernel's timestamp of the arrival, so reading a packet late costs nothing
unless its wait is already over.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from emulation.loops import libc, loop, packet
from emulation.loops.draws import child_key, choose_route, serve
from emulation.loops.switch import CLASSIFIER, INSTANCE, NODE, NOWHERE, WIRE, Switch, hold, next_slot
from emulation.network.addresses import CABLES

FIRST_CABLE_ADDRESS = int(CABLES.network_address)
GUEST_BUFFER_SHARE = 0.2
"""Guests get less of a buffer, so that a flood of them loses its own packets, not the probes."""


class Packet(NamedTuple):
    """The packet in `next_slot`."""

    flow: int
    hop: int
    key: Any
    is_probe: bool
    end: int
    arrived_s: float


@loop
def receive(switch: Switch, fd: int) -> None:
    endpoint, data = switch.endpoints[fd], switch.data[next_slot(switch)]
    role = endpoint["role"]
    start = 0 if role in (NODE, INSTANCE, WIRE) else packet.ETHERNET_AT
    end = start + libc.receive(switch.calls, fd, libc.address_of(data) + start, packet.BUFFER_BYTES - start)
    if end < packet.SMALLEST_BYTES:
        return
    arrived_s = libc.received_at_s(switch.calls) - switch.state[0]["clock_offset_s"]
    if role == WIRE:
        flow = packet.read_nsh(data, packet.OUTER_BYTES)[0]
        hold(switch, arrived_s + endpoint["delay_s"], endpoint["out_fd"], NOWHERE, 0, end, flow)
        return
    flow, passed = _service_path(endpoint, data)
    if not 0 <= flow < len(switch.flows):
        return
    hop = switch.flows[flow]["first_hop"] + passed
    if hop + (role == INSTANCE) > switch.flows[flow]["last_hop"] or _is_stale(switch, end):
        return
    arrived = identify(switch, flow, hop, end, arrived_s)
    if role == INSTANCE:
        _serve_in_instance(switch, arrived, fd)
    elif role == NODE and libc.received_from(switch.calls) < FIRST_CABLE_ADDRESS:
        _reach_stop(switch, arrived, fd)
    elif role == NODE:
        _forward(switch, arrived, fd)
    else:
        packet.encapsulate(data, flow, passed)
        send_along_hop(switch, arrived, endpoint["out_fd"])


@loop
def identify(switch: Switch, flow: int, hop: int, end: int, arrived_s: float) -> Packet:
    """A probe's draws follow from its sequence number; a guest gets fresh ones."""
    is_probe = _is_probe(switch, end)
    if is_probe:
        number = switch.words[next_slot(switch), packet.SEQUENCE_WORD]
    else:
        switch.state[0]["guests"] += 1
        number = -switch.state[0]["guests"]
    return Packet(flow, hop, child_key(switch.flows[flow]["key"], number), is_probe, end, arrived_s)


@loop
def send_along_hop(switch: Switch, it: Packet, node_fd: int) -> None:
    address = switch.route_addresses[choose_route(switch.hops, switch.routes, it.hop, it.key)]
    hold(switch, it.arrived_s, node_fd, address, 0, it.end, it.flow)


@loop
def _service_path(endpoint: Any, data: Any) -> tuple[int, int]:
    if endpoint["role"] in (NODE, INSTANCE):
        return packet.read_nsh(data, 0)
    if not packet.is_ipv4_frame(data):
        return -1, 0
    if endpoint["role"] == CLASSIFIER:
        return endpoint["owner"], 0
    flow, passed = packet.read_tag(data)
    return flow, passed + 1


@loop
def _is_probe(switch: Switch, end: int) -> bool:
    return end >= packet.PROBE_BYTES and switch.words[next_slot(switch), packet.MARK_WORD] == packet.MARK


@loop
def _is_stale(switch: Switch, end: int) -> bool:
    trial = switch.words[next_slot(switch), packet.TRIAL_WORD]
    return _is_probe(switch, end) and trial != switch.state[0]["trial"]


@loop
def _forward(switch: Switch, it: Packet, node_fd: int) -> None:
    """Take a packet back from an instance. It meets the hypervisor only on its way to another."""
    if switch.stops[it.hop]["node_fd"] == node_fd:
        _reach_stop(switch, it, node_fd)
    else:
        send_along_hop(switch, it, node_fd)


@loop
def _reach_stop(switch: Switch, it: Packet, node_fd: int) -> None:
    stop, flow = switch.stops[it.hop], switch.flows[it.flow]
    if stop["node_fd"] != node_fd:
        return
    if it.hop < flow["last_hop"]:
        queue = switch.queues[stop["hypervisor"]]
        if _has_room(queue, it):
            _hand_over(switch, it, serve(queue, it.arrived_s, it.hop, it.key))
    elif it.is_probe:
        _record_arrival(switch, it)
    elif stop["out_fd"] != NOWHERE:
        _hand_over(switch, it, it.arrived_s)


@loop
def _hand_over(switch: Switch, it: Packet, at_s: float) -> None:
    stop, start = switch.stops[it.hop], 0
    if stop["address"] == NOWHERE:
        passed = it.hop - switch.flows[it.flow]["first_hop"]
        packet.frame(switch.data[next_slot(switch)], stop["mac"], it.flow, passed)
        start = packet.ETHERNET_AT
    hold(switch, at_s, stop["out_fd"], stop["address"], start, it.end, it.flow)


@loop
def _serve_in_instance(switch: Switch, it: Packet, fd: int) -> None:
    endpoint = switch.endpoints[fd]
    queue = switch.queues[endpoint["owner"]]
    if _has_room(queue, it):
        passed = it.hop - switch.flows[it.flow]["first_hop"]
        packet.encapsulate(switch.data[next_slot(switch)], it.flow, passed + 1)
        hold(switch, serve(queue, it.arrived_s, it.hop, it.key), fd, endpoint["address"], 0, it.end, it.flow)


@loop
def _has_room(queue: Any, it: Packet) -> bool:
    return queue["free_at_s"] - it.arrived_s <= queue["buffer_s"] * (
        1.0 if it.is_probe else GUEST_BUFFER_SHARE
    )


@loop
def _record_arrival(switch: Switch, it: Packet) -> None:
    state, slot = switch.state[0], next_slot(switch)
    arrival = switch.arrivals[state["arrivals"]]
    arrival["flow"], arrival["sequence"] = it.flow, switch.words[slot, packet.SEQUENCE_WORD]
    arrival["sent_s"], arrival["received_s"] = switch.times[slot, packet.SENT_WORD], it.arrived_s
    state["arrivals"] += 1
