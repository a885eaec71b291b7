"""Finding a packet's chain, and its place there."""

from __future__ import annotations

from typing import Any

from emulation.loops import loop, packet
from emulation.loops import switch as roles
from emulation.loops.switch import NOWHERE, Switch, look_up


@loop
def classify(switch: Switch, endpoint: Any, data: Any, end: int) -> tuple[int, int]:
    """The flow and the hop that it is on. A reply is on the hop before the stop that it has just left."""
    role = endpoint["role"]
    if end < packet.SMALLEST_END or (role >= roles.CLASSIFIER and not packet.is_ipv4_frame(data)):
        return NOWHERE, NOWHERE
    flow, passed = _service_path(switch, endpoint, data, end)
    if flow == NOWHERE:
        return NOWHERE, NOWHERE
    hop = _hop(switch, endpoint, flow, passed)
    if hop == NOWHERE and role in (roles.ROUTER, roles.ROUTER_REPLY):
        flow = switch.identities[flow]["other"]  # an address tells the chain, but not which of its ways
        hop = NOWHERE if flow == NOWHERE else _hop(switch, endpoint, flow, passed)
    return (NOWHERE if hop == NOWHERE else flow), hop


@loop
def _hop(switch: Switch, endpoint: Any, flow: int, passed: int) -> int:
    role = endpoint["role"]
    hop, last_hop = switch.flows[flow]["first_hop"] + passed, switch.flows[flow]["last_hop"]
    if role == roles.TARGET_REPLY:
        hop = last_hop
    elif role in (roles.ROUTER, roles.ROUTER_REPLY):
        while hop < last_hop and switch.stops[hop]["instance"] != endpoint["owner"]:
            hop += 1
    is_at_instance = role not in (roles.NODE, roles.CLASSIFIER, roles.TARGET_REPLY)
    if hop > last_hop or (is_at_instance and switch.stops[hop]["instance"] != endpoint["owner"]):
        return NOWHERE
    return hop + (role in (roles.PROXY, roles.ROUTER))


@loop
def _service_path(switch: Switch, endpoint: Any, data: Any, end: int) -> tuple[int, int]:
    """The flow, and the functions passed before this one where the packet says so."""
    role = endpoint["role"]
    if role in (roles.CLASSIFIER, roles.TARGET_REPLY):
        return endpoint["owner"], 0
    if role == roles.ROUTER:
        return look_up(switch.flow_of_chain, packet.chain_by_destination(data)), 0
    if role == roles.ROUTER_REPLY:
        return look_up(switch.flow_of_chain, packet.chain_of_reply(data, end)), 0
    if role in (roles.NODE, roles.INSTANCE):
        path, passed = packet.read_nsh(data)
    else:
        at = packet.SOURCE_MAC_AT if role == roles.PROXY else packet.DESTINATION_MAC_AT
        path, passed = packet.read_tag(data, at)
    return look_up(switch.flow_of_path, path), passed
