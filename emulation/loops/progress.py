"""Following each probe from step to step, so that delay and loss can be traced to their place."""

from __future__ import annotations

from typing import Any

from emulation.loops import loop, packet
from emulation.loops.switch import NOWHERE, Switch, next_slot


@loop
def probe_in_hand(switch: Switch) -> Any:
    return switch.probes[next_slot(switch)]


@loop
def is_probe(switch: Switch, end: int) -> bool:
    return end >= packet.PROBE_END and probe_in_hand(switch)["mark"] == packet.MARK


@loop
def new_probe(switch: Switch, flow: int, sequence: int) -> None:
    slot = next_slot(switch)
    for word in range(len(switch.blank)):
        switch.words[slot, word] = switch.blank[word]
    for word in range(packet.HEADER_WORDS):
        switch.words[slot, packet.FIRST_HEADER_WORD + word] = switch.headers[flow, word]
    probe = switch.probes[slot]
    probe["trial"], probe["sequence"], probe["step"] = switch.state[0]["trial"], sequence, NOWHERE


@loop
def move_to(switch: Switch, step: int, at_s: float) -> None:
    """The probe in hand leaves its step for this one, which may be NOWHERE."""
    probe = probe_in_hand(switch)
    if probe["step"] == step:
        return
    if 0 <= probe["step"] < len(switch.stretches):
        last = switch.stretches[probe["step"]]
        last["left"] += 1
        last["time_s"] += at_s - probe["since_s"]
    probe["step"], probe["since_s"] = step, at_s
    if step != NOWHERE:
        switch.stretches[step]["entered"] += 1


@loop
def start_route(switch: Switch, route: int, at_s: float) -> None:
    first, end = switch.routes[route]["first_step"], switch.routes[route]["end_step"]
    move_to(switch, first if first < end else NOWHERE, at_s)


@loop
def record_passage(switch: Switch, left_s: float) -> None:
    """Of the probe in hand, through a real VNF."""
    state, probe = switch.state[0], probe_in_hand(switch)
    if 0 <= probe["step"] < len(switch.stretches):
        passage = switch.passages[state["passages"]]
        passage["step"], passage["sequence"] = probe["step"], probe["sequence"]
        passage["entered_s"], passage["left_s"] = probe["since_s"], left_s
        state["passages"] += 1


@loop
def record_arrival(switch: Switch, flow: int, at_s: float) -> None:
    state, probe = switch.state[0], probe_in_hand(switch)
    arrival = switch.arrivals[state["arrivals"]]
    arrival["flow"], arrival["sequence"], arrival["inside_s"] = flow, probe["sequence"], probe["inside_s"]
    arrival["sent_s"], arrival["received_s"] = probe["sent_s"], at_s
    state["arrivals"] += 1
    move_to(switch, NOWHERE, at_s)
