"""Finding a packet's chain, and its place there."""

from __future__ import annotations

from typing import Any

from emulation.loops import loop, packet
from emulation.loops import switch as roles
from emulation.loops.switch import NOWHERE, Switch


@loop
def classify(switch: Switch, endpoint: Any, data: Any, end: int) -> tuple[int, int]:
    """The flow and the hop that it is on. A reply is on the hop before the stop that it has just left."""
    role = endpoint["role"]
    if end < packet.SMALLEST_END or (role >= roles.CLASSIFIER and not packet.is_ipv4_frame(data)):
        return NOWHERE, NOWHERE
    flow, passed = _service_path(endpoint, data, end)
    if not 0 <= flow < len(switch.flows):
        return NOWHERE, NOWHERE
    hop, last_hop = switch.flows[flow]["first_hop"] + passed, switch.flows[flow]["last_hop"]
    if role == roles.TARGET_REPLY:
        hop = last_hop
    elif role in (roles.ROUTER, roles.ROUTER_REPLY):
        while hop < last_hop and switch.stops[hop]["instance"] != endpoint["owner"]:
            hop += 1
    is_at_instance = role not in (roles.NODE, roles.CLASSIFIER, roles.TARGET_REPLY)
    if hop > last_hop or (is_at_instance and switch.stops[hop]["instance"] != endpoint["owner"]):
        return NOWHERE, NOWHERE
    return flow, hop + (role in (roles.PROXY, roles.ROUTER))


@loop
def _service_path(endpoint: Any, data: Any, end: int) -> tuple[int, int]:
    """The flow, and the functions passed before this one where the packet says so."""
    role = endpoint["role"]
    if role in (roles.NODE, roles.INSTANCE):
        return packet.read_nsh(data)
    if role == roles.PROXY:
        return packet.read_tag(data, packet.SOURCE_MAC_AT)
    if role == roles.BRIDGE_REPLY:
        return packet.read_tag(data, packet.DESTINATION_MAC_AT)
    if role == roles.ROUTER:
        return packet.flow_by_destination(data), 0
    if role == roles.ROUTER_REPLY:
        return packet.flow_of_reply(data, end), 0
    return endpoint["owner"], 0
