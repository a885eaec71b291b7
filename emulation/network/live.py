"""Building a wiring in Mininet, and taking it down again."""

from __future__ import annotations

import socket
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import TypeVar

from pyroute2 import NetlinkError

from emulation.errors import EmulationError
from emulation.linux import ETH_P_ALL, SO_NO_CHECK, SO_TIMESTAMPNS
from emulation.machine import SEE_DOCTOR
from emulation.network import addresses, netlink
from emulation.network.hosts import BuiltLink, Host, Interface, Net
from emulation.network.janitor import Janitor
from emulation.network.wiring import Cable, LinkDelay, Port, Wiring
from emulation.sockets import close_together, enlarge_buffer

T = TypeVar("T")
Progress = Callable[[str, float], None]

SOCKET_BUFFER_BYTES = 1 << 27
"""A ceiling, not an allocation. Frames that wait in a qdisc count against their sender's buffer."""
WIRE = "(wire)"
"""The hidden host that every link runs through when the kernel has no netem."""


class LiveNetwork:
    """Hosts, links, routes and qdiscs. `cleanup` owns them all, from the first one on."""

    def __init__(self, wiring: Wiring, link_delay: LinkDelay, cleanup: ExitStack, progress: Progress) -> None:
        self.wiring, self.link_delay = wiring, link_delay
        self.wire_ports: dict[Port, Port] = {}
        """For each link port, the port on the delay line that faces it."""
        self.janitor = janitor = Janitor()
        cleanup.callback(janitor.sweep)
        self.net = Net(janitor)
        cleanup.callback(self.net.stop)
        self._sockets: list[socket.socket] = []
        cleanup.callback(close_together, self._sockets)
        self.hosts: dict[str, Host] = {}
        if link_delay == "userspace" and wiring.links:
            self.hosts[WIRE] = Host(WIRE, janitor)
            cleanup.callback(self.hosts[WIRE].terminate)
            self.inside(WIRE, netlink.set_sysctls)
        for done, name in enumerate(wiring.ports):
            progress("starting hosts", done / len(wiring.ports))
            self._add_host(name)
        for node, name in enumerate(wiring.node_hosts):
            self.inside(name, partial(netlink.own_block, node))
        self._connect(wiring.cables, progress)

    def attach(self, name: str, flow: int, end: int) -> Host:
        """Add a host behind a flow's source (end 0) or target host, and route it through the chain."""
        cable = self.wiring.add_guest(name, flow, end)
        host = self._add_host(cable[0].host)
        self._connect([cable], lambda *_: None)
        return host

    def reshape(self) -> None:
        """Bring the links' qdiscs in line with the wiring."""
        for host in self.wiring.node_hosts:
            ports = self.wiring.ports[host]
            self.inside(host, partial(netlink.shape, ports, self.link_delay == "netem", again=True))

    def udp_socket(self, host: str, port: int) -> socket.socket:
        return self._socket(host, socket.AF_INET, socket.SOCK_DGRAM, ("0.0.0.0", port))

    def frame_socket(self, port: Port) -> socket.socket:
        """A socket that sends and receives whole frames on one interface."""
        return self._socket(port.host, socket.AF_PACKET, socket.SOCK_RAW, (port.name, ETH_P_ALL))

    def _socket(self, host: str, family: int, kind: int, address: tuple[str, int]) -> socket.socket:
        def open_socket() -> socket.socket:
            opened = socket.socket(family, kind)
            self._sockets.append(opened)
            opened.setblocking(False)
            opened.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
            enlarge_buffer(opened, socket.SO_SNDBUF, SOCKET_BUFFER_BYTES)
            enlarge_buffer(opened, socket.SO_RCVBUF, SOCKET_BUFFER_BYTES >> 5)
            opened.setsockopt(socket.SOL_SOCKET, SO_NO_CHECK, 1)  # the delay line writes in probes
            opened.bind(address)
            return opened

        return self.inside(host, open_socket)

    def _add_host(self, name: str) -> Host:
        host: Host = self.net.addHost(name, ip=None)
        self.hosts[name] = host
        self.inside(name, netlink.set_sysctls)
        return host

    def _connect(self, cables: list[Cable], progress: Progress) -> None:
        veths: dict[str, list[tuple[Port, Port, int]]] = defaultdict(list)
        ports = defaultdict(list)
        for cable in cables:
            for near, far in self._segments(cable):
                veths[near.host].append((near, far, self.hosts[far.host].namespace_fd))
                ports[near.host].append(near)
                ports[far.host].append(far)
        for done, (host, pairs) in enumerate(veths.items()):
            progress("adding links", done / len(veths))
            self.inside(host, partial(netlink.add_veths, pairs))
        for done, (host, own) in enumerate(ports.items()):
            progress("setting routes and qdiscs", done / len(ports))
            self.inside(host, partial(netlink.configure, own, self.link_delay == "netem"))
        for cable in cables:
            self._show_to_mininet(cable)

    def _segments(self, cable: Cable) -> list[Cable]:
        if not (cable[0].shaping and self.link_delay == "userspace"):
            return [cable]
        for port in cable:
            name = f"wire{len(self.wire_ports)}"
            self.wire_ports[port] = Port(host=WIRE, name=name, mac=addresses.NOBODY_MAC, mtu=port.mtu)
        return [(port, self.wire_ports[port]) for port in cable]

    def _show_to_mininet(self, cable: Cable) -> None:
        a, b = cable
        restore = [{"restore": partial(netlink.restore_routes, p)} for p in cable]
        link = self.net.addLink(
            a.host, b.host, cls=BuiltLink, intf=Interface,
            intfName1=a.name, intfName2=b.name, addr1=a.mac, addr2=b.mac,
            params1=restore[0], params2=restore[1],
        )  # fmt: skip
        for interface, port in ((link.intf1, a), (link.intf2, b)):
            if port.address:
                interface.ip, interface.prefixLen = str(port.address), 30

    def inside(self, host: str, work: Callable[[], T]) -> T:
        """Call a function in a host's network namespace."""
        try:
            return self.hosts[host].inside(work)
        except (NetlinkError, OSError) as error:
            raise EmulationError(f"setting up or reading host {host} failed: {error}{SEE_DOCTOR}") from error
