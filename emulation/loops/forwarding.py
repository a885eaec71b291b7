"""The data plane's event loop: send what is due, read what has come, and otherwise wait."""

from __future__ import annotations

import math
from typing import Any

from emulation.loops import entry, libc, loop, packet
from emulation.loops.draws import child_key, choose_route, first_gap_s, gap_s
from emulation.loops.heap import drop_first
from emulation.loops.steering import receive
from emulation.loops.switch import NOWHERE, Switch, next_slot, record_lateness, schedule

LULL_S, MOST_OVERTIME_S = 1e-3, 20e-3
"""The loop waits a little for a lull before it returns, since nothing is sent while Python runs."""


@entry
def start_trial(switch: Switch, own_flows: Any, start_s: float) -> None:
    """Replace the sources by these flows'. The last trial's probes are dropped at their next stop."""
    state = switch.state[0]
    events, state["events"] = state["events"], 0
    for event in range(events):
        if switch.heap[event]["who"] >= 0:
            schedule(switch, switch.heap[event]["at_s"], switch.heap[event]["who"])
    for flow in own_flows:
        schedule(switch, start_s + first_gap_s(switch.flows[flow], 0), ~flow)


@entry
def run(switch: Switch, until_s: float) -> None:
    """Work until a time, or until `arrivals` may overflow."""
    state = switch.state[0]
    state["clock_offset_s"] = libc.clock_offset_s(switch.calls)
    sleep_s = 0.0
    while state["arrivals"] + len(switch.ready) <= len(switch.arrivals):
        now_s = libc.clock_s(switch.calls, libc.MONOTONIC)
        state["longest_stall_s"] = max(state["longest_stall_s"], now_s - state["clock_s"] - sleep_s)
        state["clock_s"], sleep_s = now_s, 0.0
        due_s = switch.heap[0]["at_s"] if state["events"] else math.inf
        if now_s >= until_s and (due_s - now_s > LULL_S or now_s >= until_s + MOST_OVERTIME_S):
            return
        if due_s <= now_s:
            _fire(switch, due_s)
        elif due_s - now_s > state["spin_s"]:
            sleep_s = min(due_s - state["spin_s"], max(until_s, now_s + LULL_S)) - now_s
            libc.sleep_until_readable(switch.calls, state["epoll_fd"], sleep_s)
        for event in range(libc.poll(state["epoll_fd"], switch.ready)):
            receive(switch, switch.ready[event * libc.EVENT_INTS + libc.EVENT_FD])


@loop
def _fire(switch: Switch, due_s: float) -> None:
    state, who = switch.state[0], switch.heap[0]["who"]
    drop_first(switch.heap, state["events"])
    state["events"] -= 1
    if who >= 0:
        held = switch.held[who]
        _send(switch, held["fd"], held["address"], who, held["start"], held["end"])
        switch.free[state["free"]] = who
        state["free"] += 1
        flow = held["flow"]
    elif due_s < state["stop_sources_s"]:
        flow = ~who
        _send_probe(switch, flow)
        schedule(switch, due_s + gap_s(switch.flows[flow], switch.tallies[flow]["sent"]), who)
    else:
        return
    # Read after sending: the kernel carries a packet to its next socket or qdisc within the call.
    record_lateness(switch, flow, libc.clock_s(switch.calls, libc.MONOTONIC) - due_s)


@loop
def _send_probe(switch: Switch, flow: int) -> None:
    slot, sequence = next_slot(switch), switch.tallies[flow]["sent"]
    for word in range(len(switch.probe)):
        switch.words[slot, word] = switch.probe[word]
    packet.encapsulate(switch.data[slot], flow, 0)
    switch.words[slot, packet.TRIAL_WORD] = switch.state[0]["trial"]
    switch.words[slot, packet.SEQUENCE_WORD] = sequence
    key = child_key(switch.flows[flow]["key"], sequence)
    route = choose_route(switch.hops, switch.routes, switch.flows[flow]["first_hop"], key)
    switch.tallies[flow]["sent"] += 1
    switch.times[slot, packet.SENT_WORD] = libc.clock_s(switch.calls, libc.MONOTONIC)
    _send(switch, switch.source_fds[flow], switch.route_addresses[route], slot, 0, switch.probe_bytes)


@loop
def _send(switch: Switch, fd: int, address: int, slot: int, start: int, end: int) -> None:
    sockaddr = 0 if address == NOWHERE else libc.address_of(switch.sockaddrs[address])
    if not libc.send(fd, libc.address_of(switch.data[slot]) + start, end - start, sockaddr):
        switch.state[0]["drops"] += 1
