"""The hosts, cables, addresses, routes and qdiscs of a blueprint, as plain data. Needs no root."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Network
from itertools import pairwise
from typing import Literal

from emulation.errors import EmulationError
from emulation.network import addresses
from emulation.queues import QueueNetwork

LinkDelay = Literal["netem", "userspace"]

HOST_MTU = 1500
BACKBONE_MTU = 1600
"""Leaves room for the encapsulation, so that programs in a chain's hosts can use the usual MTU."""
SMALLEST_FRAME, LARGEST_FRAME = 128, 1514
LONGEST_DELAY_S = 250.0
"""netem's delay field ends near 275 s."""
LONGEST_TRANSMISSION_S = 10.0
"""HTB forgets a debt of over a minute, and rounds its rate to whole bytes a second."""
MOST_IN_FLIGHT = 1 << 30


@dataclass(frozen=True, kw_only=True)
class Shaping:
    """One direction of a link, in wall-clock units."""

    bytes_per_s: int
    delay_s: float
    """Propagation and one transmission time, since HTB releases a frame at the start of its slot."""
    buffer_packets: int
    in_flight_packets: int
    """When the link is full. netem counts them against its limit, whatever the load."""


@dataclass(kw_only=True, eq=False)
class Port:
    """One end of a cable."""

    host: str
    name: str
    mac: str
    mtu: int
    address: IPv4Address | None = None
    gateway: tuple[IPv4Address, str] | None = None
    """The address and MAC of the neighbour."""
    routes: list[IPv4Network] = field(default_factory=list)
    sender: IPv4Address | None = None
    """The source address for packets that start here and take `routes`, if not `address`."""
    shaping: Shaping | None = None


Cable = tuple[Port, Port]


@dataclass(frozen=True)
class ChainEnds:
    """The hosts through which other programs use a chain, and the cables that join them to it."""

    reply: Cable
    """From the source host straight to the target host. Replies take it, unless a function must see them."""
    entry: Cable
    """From the source host to the source node."""
    exit: Cable
    """From the target node to the target host."""


class Wiring:
    """Lists are in the blueprint's order. An instance's cables run from its node to its host.

    Without `chain_hosts`, only the flows that send requests have ends.
    """

    def __init__(self, queues: QueueNetwork, time_scale: float, chain_hosts: bool) -> None:
        blueprint = queues.blueprint
        self.queues, self.time_scale = queues, time_scale
        self.frame_bytes = round(min(max(blueprint.packet_size_bytes, SMALLEST_FRAME), LARGEST_FRAME))
        self.names = addresses.HostNames()
        self.ports: dict[str, list[Port]] = {}
        self.cables: list[Cable] = []
        self._guests: Counter[IPv4Network] = Counter()
        ends = {
            index: (self.add_host(flow.name, "_src"), self.add_host(flow.name, "_dst"))
            for index, flow in enumerate(blueprint.flows)
            if chain_hosts or flow.sends_requests
        }
        self.node_hosts = [self.add_host(node.name) for node in blueprint.nodes]
        self.instance_hosts = [self.add_host(instance.name) for instance in blueprint.instances]
        self.arc_ports: dict[tuple[int, int], Port] = {}
        self.links = [self._link(link.a, link.b) for link in blueprint.links]
        self.instances = [self._instance_cables(index) for index in range(len(blueprint.instances))]
        self.chain_ends = {index: self._chain_ends(index, *hosts) for index, hosts in ends.items()}
        self.path_addresses = self._route_paths()

    def set_time_scale(self, time_scale: float) -> None:
        self.time_scale = time_scale
        for arc, port in self.arc_ports.items():
            port.shaping = self._shaping(self.queues.arcs[arc])

    def add_host(self, wanted: str, suffix: str = "") -> str:
        name = self.names.take(wanted, suffix)
        self.ports[name] = []
        return name

    def add_cable(self, a: str, b: str, mtu: int = HOST_MTU, addressed: bool = True) -> Cable:
        number = len(self.cables)
        for end, host in enumerate((a, b)):
            name = f"nfv{len(self.ports[host])}"
            port = Port(host=host, name=name, mac=addresses.cable_mac(number, end), mtu=mtu)
            self.ports[host].append(port)
        self.cables.append((self.ports[a][-1], self.ports[b][-1]))
        if addressed:
            _address(self.cables[-1], addresses.CABLES, number)
        return self.cables[-1]

    def add_guest(self, wanted: str, flow: int, end: int) -> Cable:
        """A new host behind a flow's source (end 0) or target host. The cable starts at the new one."""
        block = addresses.chain_block(flow, end)
        if self._guests[block] == addresses.MOST_GUESTS:
            raise EmulationError(
                f"at most {addresses.MOST_GUESTS} hosts can be attached to one end of a chain"
            )
        self._guests[block] += 1
        cable = self.add_cable(self.add_host(wanted), self.chain_ends[flow].reply[end].host, addressed=False)
        _address(cable, block, self._guests[block])
        cable[0].routes.append(addresses.ANYWHERE)
        return cable

    def _add_tap(self, node_host: str, host: str, *routes: IPv4Network) -> Cable:
        """A cable from a node, where the data plane takes its frames, to a host that routes over it."""
        near, far = cable = self.add_cable(node_host, host)
        assert near.address
        far.gateway, near.address, near.gateway = (near.address, addresses.NOBODY_MAC), None, None
        far.routes += routes
        return cable

    def _link(self, a: int, b: int) -> Cable:
        cable = self.add_cable(self.node_hosts[a], self.node_hosts[b], BACKBONE_MTU)
        for port, arc in zip(cable, ((a, b), (b, a)), strict=True):
            port.shaping = self._shaping(self.queues.arcs[arc])
            # The data plane tells a packet off the backbone from an instance's by its source address.
            port.sender = addresses.node_address(arc[0])
            self.arc_ports[arc] = port
        return cable

    def _shaping(self, arc: int) -> Shaping:
        queue = self.queues.queues[arc]
        transmission_s = float(queue["service_s"]) * self.time_scale
        delay_s = float(queue["delay_s"]) * self.time_scale + transmission_s
        too_slow = transmission_s > LONGEST_TRANSMISSION_S or delay_s > LONGEST_DELAY_S
        if too_slow and self.queues.load_pps[arc] > 0:
            raise EmulationError(
                f"at time scale {self.time_scale:g}, link {self.queues.describe(arc)[1]} would take "
                f"{transmission_s:.3g} s to send a packet and {delay_s:.3g} s to deliver it; tc can do "
                f"{LONGEST_TRANSMISSION_S:g} s and {LONGEST_DELAY_S:g} s. Give a lower --time-scale"
            )
        return Shaping(
            bytes_per_s=round(self.frame_bytes / min(max(transmission_s, 1e-9), LONGEST_TRANSMISSION_S)),
            delay_s=min(delay_s, LONGEST_DELAY_S),
            buffer_packets=int(self.queues.buffer_packets[arc]),
            in_flight_packets=math.ceil(min(delay_s / max(transmission_s, 1e-9), MOST_IN_FLIGHT)),
        )

    def _instance_cables(self, index: int) -> tuple[Cable, ...]:
        instance = self.queues.blueprint.instances[index]
        hosts = self.node_hosts[instance.node], self.instance_hosts[index]
        if instance.function and instance.function.mode == "router":
            return self._add_tap(*hosts, addresses.ANYWHERE), self._add_tap(*hosts, addresses.TARGETS)
        if instance.function:
            return self.add_cable(*hosts, addressed=False), self.add_cable(*hosts, addressed=False)
        return (self.add_cable(*hosts, BACKBONE_MTU),)

    def _chain_ends(self, index: int, source: str, target: str) -> ChainEnds:
        blueprint = self.queues.blueprint
        flow = blueprint.flows[index]
        reply = self.add_cable(source, target, addressed=False)
        for end, port in enumerate(reply):
            port.address = addresses.chain_address(index, end)
            port.gateway = port.address + 1, reply[1 - end].mac
        tapped, entry = self._add_tap(self.node_hosts[flow.source], source, addresses.chain_block(index, 1))
        exit_ = self._add_tap(self.node_hosts[flow.target], target)
        entry.sender, exit_[1].sender = reply[0].address, reply[1].address
        # A router may have given the packets any source.
        takes_replies = any(each.takes_replies for each in blueprint.functions_of(flow))
        (exit_[1] if takes_replies else reply[1]).routes.append(addresses.ANYWHERE)
        return ChainEnds(reply, (entry, tapped), exit_)

    def _route_paths(self) -> dict[tuple[int, ...], IPv4Address]:
        """Give each distinct path an address at its end, routed along that path and no other."""
        found: dict[tuple[int, ...], IPv4Address] = {}
        ending: Counter[int] = Counter()
        blueprint = self.queues.blueprint
        for nodes in dict.fromkeys(
            path.nodes for flow in blueprint.flows for hop in flow.hops for path in hop
        ):
            ending[nodes[-1]] += 1
            if ending[nodes[-1]] > addresses.MOST_PATHS_TO_A_NODE:
                raise EmulationError(
                    f"over {addresses.MOST_PATHS_TO_A_NODE} paths end at node "
                    f"{blueprint.nodes[nodes[-1]].name}; deploy fewer chains, or use `nfvplace simulate`"
                )
            found[nodes] = addresses.node_address(nodes[-1], ending[nodes[-1]])
            for arc in pairwise(nodes):
                self.arc_ports[arc].routes.append(IPv4Network(found[nodes]))
        return found


def _address(cable: Cable, block: IPv4Network, number: int) -> None:
    for end, port in enumerate(cable):
        port.address = addresses.cable_address(number, end, block)
        port.gateway = addresses.cable_address(number, 1 - end, block), cable[1 - end].mac
