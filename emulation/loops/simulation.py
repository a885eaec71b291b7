"""The twin's event loop. An event is a packet reaching a queue, or a source's next packet."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from emulation.loops import entry, loop
from emulation.loops.draws import child_key, choose_route, first_gap_s, gap_s, serve
from emulation.loops.heap import drop_first, push, replace_first

PACKET = np.dtype(
    [
        ("key", "u8"),
        ("born_s", "f8"),
        ("sequence", "i8"),
        ("flow", "i8"),
        ("hop", "i8"),
        ("step", "i8"),
        ("end_step", "i8"),
    ]
)
RECORD = np.dtype(
    [("flow", "i8"), ("sequence", "i8"), ("born_s", "f8"), ("delay_s", "f8"), ("dropped", "?")], True
)
COUNTS = np.dtype([("events", "i8"), ("free", "i8"), ("records", "i8"), ("visits", "i8")])


class World(NamedTuple):
    queues: Any
    flows: Any
    hops: Any
    routes: Any
    steps: Any
    step_time_s: Any
    """The time that all packets together have spent at each step."""
    sequences: Any
    heap: Any
    packets: Any
    free: Any
    """A stack of unused places in `packets`."""
    records: Any
    counts: Any


@entry
def start(world: World) -> None:
    for flow in range(len(world.flows)):
        push(world.heap, flow, first_gap_s(world.flows[flow], world.sequences[flow]), ~flow)
    world.counts[0]["events"] = len(world.flows)


@entry
def advance(world: World, until_s: float, stop_sources_s: float) -> bool:
    """Run up to a time. Returns False sooner if `records` is full or `packets` is."""
    counts = world.counts[0]
    while counts["events"] > 0 and world.heap[0]["at_s"] <= until_s:
        if counts["records"] == len(world.records) or counts["free"] == 0:
            return False
        now_s, who = world.heap[0]["at_s"], world.heap[0]["who"]
        if who >= 0:
            _visit(world, who, now_s)
        elif now_s < stop_sources_s:
            _emit(world, ~who, now_s)
        else:
            drop_first(world.heap, counts["events"])
            counts["events"] -= 1
    return True


@loop
def _emit(world: World, flow: int, now_s: float) -> None:
    counts, source, sequence = world.counts[0], world.flows[flow], world.sequences[flow]
    counts["free"] -= 1
    who = world.free[counts["free"]]
    packet = world.packets[who]
    packet["key"], packet["born_s"] = child_key(source["key"], sequence), now_s
    packet["flow"], packet["sequence"] = flow, sequence
    _start_hop(world, packet, source["first_hop"])
    world.sequences[flow] += 1
    world.heap[0]["who"] = who
    push(world.heap, counts["events"], now_s + gap_s(source, sequence + 1), ~flow)
    counts["events"] += 1


@loop
def _start_hop(world: World, packet: Any, hop: int) -> None:
    route = world.routes[choose_route(world.hops, world.routes, hop, packet["key"])]
    packet["hop"], packet["step"], packet["end_step"] = hop, route["first_step"], route["end_step"]


@loop
def _visit(world: World, who: int, now_s: float) -> None:
    packet = world.packets[who]
    queue = world.queues[world.steps[packet["step"]]]
    world.counts[0]["visits"] += 1
    if queue["free_at_s"] - now_s > queue["buffer_s"]:
        _finish(world, who, queue["free_at_s"], dropped=True)
        return
    leaves_s = serve(queue, now_s, packet["hop"], packet["key"]) + queue["delay_s"]
    world.step_time_s[packet["step"]] += leaves_s - now_s
    packet["step"] += 1
    if packet["step"] == packet["end_step"] and packet["hop"] < world.flows[packet["flow"]]["last_hop"]:
        _start_hop(world, packet, packet["hop"] + 1)
    if packet["step"] == packet["end_step"]:
        _finish(world, who, leaves_s, dropped=False)
    else:
        replace_first(world.heap, world.counts[0]["events"], leaves_s, who)


@loop
def _finish(world: World, who: int, at_s: float, dropped: bool) -> None:
    counts, packet = world.counts[0], world.packets[who]
    record = world.records[counts["records"]]
    record["flow"], record["sequence"], record["dropped"] = packet["flow"], packet["sequence"], dropped
    record["born_s"], record["delay_s"] = packet["born_s"], at_s - packet["born_s"]
    counts["records"] += 1
    world.free[counts["free"]] = who
    counts["free"] += 1
    drop_first(world.heap, counts["events"])
    counts["events"] -= 1
