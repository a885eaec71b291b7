"""Setting up interfaces, routes and qdiscs, and reading them back.

Every function here acts on the network namespace of the calling thread.
"""

from __future__ import annotations

import contextlib
import errno
import fcntl
import socket
import struct
import time
from array import array
from collections.abc import Iterable, Mapping
from ipaddress import IPv4Network
from pathlib import Path
from typing import Any

from pyroute2 import IPRoute, NetlinkError
from pyroute2.netlink.rtnl.tcmsg.common import tick_in_usec

from emulation.errors import EmulationError
from emulation.network import addresses
from emulation.network.rtnetlink import Rtnetlink, interface
from emulation.network.wiring import Port

ROOT_HANDLE, CLASS_HANDLE, LEAF_HANDLE = 0x10000, 0x10010, 0x20000
TIMER_SLACK_S = 100e-6
"""HTB's burst. Without any, each late timer slows the link; with tc's usual one, nothing queues."""
LOOPBACK = 1
SIOCETHTOOL, ETHTOOL_GLINK, ETHTOOL_STXCSUM = 0x8946, 0x0A, 0x17
SIOCGIFFLAGS, IFF_UP, IFF_RUNNING = 0x8913, 0x1, 0x40
CARRIER_POLLS, CARRIER_POLL_S = 200, 0.01

SYSCTLS = {
    "ipv4/ip_forward": 1,
    "ipv4/ip_default_ttl": 255,
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
    "ipv4/conf/all/send_redirects": 0,
    "ipv4/conf/default/send_redirects": 0,
    "ipv6/conf/all/disable_ipv6": 1,
    "ipv6/conf/default/disable_ipv6": 1,
}


def set_sysctls() -> None:
    """Forward along any path, and keep the kernel's own chatter off the links."""
    for name, value in SYSCTLS.items():
        path = Path("/proc/sys/net", name)
        if path.exists():
            path.write_text(str(value))


def add_veths(pairs: Iterable[tuple[Port, Port, int]]) -> None:
    """Make each pair here, with its second end in the namespace whose descriptor is given."""
    with Rtnetlink() as kernel:
        for near, far, namespace_fd in pairs:
            here, there = (interface(end.name, end.mac, end.mtu) for end in (near, far))
            kernel.add_veth(here, there, namespace_fd)


def own_block(node: int) -> None:
    """Accept packets for a node's address and for those of all the paths to it."""
    with Rtnetlink() as kernel:
        kernel.set_up(LOOPBACK)
        kernel.add_address(LOOPBACK, addresses.node_address(node), 32)
        kernel.add_local_route(LOOPBACK, IPv4Network(addresses.node_block(node)))
    # Spares a second route look-up, of its source, for each packet that comes in.
    Path("/proc/sys/net/ipv4/conf/all/accept_local").write_text("1")


def configure(ports: list[Port], netem: bool) -> None:
    """Bring ports up with their addresses, routes and qdiscs."""
    shape(ports, netem)  # first, since a qdisc that takes over a running interface waits for the kernel
    with Rtnetlink() as kernel:
        kernel.set_up(LOOPBACK)
        for port in ports:
            index = socket.if_nametoindex(port.name)
            # Offloading leaves frames unfinished for whoever copies them off a veth.
            _ethtool(port.name, ETHTOOL_STXCSUM)
            kernel.set_up(index)
            if port.address:
                kernel.add_address(index, port.address, 30)
            _add_routes(kernel, port)
        _check_routes(kernel, ports)


def shape(ports: list[Port], netem: bool, again: bool = False) -> None:
    """Give each port that has a `shaping` its qdiscs, or with `again`, bring those it has in line with it."""
    if shaped := {socket.if_nametoindex(port.name): port for port in ports if port.shaping}:
        with IPRoute() as ip:
            for index, port in shaped.items():
                _shape(ip, index, port, netem, again)
            _check_qdiscs(ip, shaped, netem)


def restore_routes(port: Port) -> None:
    """Add a port's neighbour and routes again; the kernel drops them when it goes down."""
    with Rtnetlink() as kernel:
        _add_routes(kernel, port)


def set_up(ports: list[Port], is_up: bool) -> None:
    with Rtnetlink() as kernel:
        for port in ports:
            kernel.set_up(socket.if_nametoindex(port.name), is_up)
            if is_up:
                _add_routes(kernel, port)


def is_up(port: Port) -> bool:
    return bool(_flags(port.name) & IFF_UP)


def await_carrier(ports: list[Port]) -> None:
    """Until the kernel has acted on each port's gain or loss of carrier, which may take it a second."""
    _await_carrier([port.name for port in ports])


def await_every_carrier() -> None:
    """The same for all interfaces, such as a bridge that a real function has made."""
    for _, name in socket.if_nameindex():
        with contextlib.suppress(OSError):  # its driver tells of no carrier, or it has gone
            _await_carrier([name])


def _await_carrier(names: list[str]) -> None:
    for _ in range(CARRIER_POLLS):
        names = [n for n in names if bool(_ethtool(n, ETHTOOL_GLINK)) != bool(_flags(n) & IFF_RUNNING)]
        if not names:
            return
        time.sleep(CARRIER_POLL_S)


def add_routes(routes: Mapping[Port, Iterable[IPv4Network]]) -> None:
    """Each replaces any other route to its network in one step. A port that is down gets its own later."""
    with Rtnetlink() as kernel:
        for port in filter(is_up, routes):
            assert port.gateway
            for network in routes[port]:
                kernel.set_route(socket.if_nametoindex(port.name), network, port.gateway[0], port.sender)


def remove_routes(routes: Mapping[Port, Iterable[IPv4Network]]) -> None:
    with Rtnetlink() as kernel:
        for port, networks in routes.items():
            for network in networks:
                with contextlib.suppress(ProcessLookupError):  # it was replaced, or its port went down
                    kernel.remove_route(socket.if_nametoindex(port.name), network)


def remove_veths(ports: list[Port]) -> None:
    with Rtnetlink() as kernel:
        for index, name in socket.if_nameindex():
            if any(port.name == name for port in ports):
                kernel.remove_link(index)


def supports(*qdiscs: str) -> dict[str, bool]:
    """Which qdiscs the kernel has, and `veth`. Call it in a scratch namespace."""
    found: dict[str, bool] = {}
    with IPRoute() as ip:
        for kind in ("veth", *qdiscs):
            try:
                if kind == "veth":
                    ip.link("add", kind="veth", ifname="a", peer="b")
                else:
                    ip.tc("replace", kind, LOOPBACK, ROOT_HANDLE * len(found))
                found[kind] = True
            except NetlinkError as error:
                if error.code not in (errno.ENOENT, errno.EOPNOTSUPP):
                    raise
                found[kind] = False
    return found


def _ethtool(name: str, command: int) -> int:
    """Read a value, or set it to 0."""
    request = array("I", [command, 0])
    with socket.socket(type=socket.SOCK_DGRAM) as handle:
        fcntl.ioctl(handle, SIOCETHTOOL, struct.pack("16sP16x", name.encode(), request.buffer_info()[0]))
    return request[1]


def _flags(name: str) -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as handle:
        answer = fcntl.ioctl(handle, SIOCGIFFLAGS, struct.pack("16s24x", name.encode()))
    return int(struct.unpack_from("16xH", answer)[0])


def _add_routes(kernel: Rtnetlink, port: Port) -> None:
    if port.gateway is None:
        return
    index, (gateway, mac) = socket.if_nametoindex(port.name), port.gateway
    kernel.set_neighbour(index, gateway, mac)
    for network in port.routes:
        kernel.set_route(index, network, gateway, port.sender)


def _shape(ip: Any, index: int, port: Port, netem: bool, again: bool) -> None:
    shaping, verb = port.shaping, "change" if again else "add"
    assert shaping
    rate, burst = shaping.bytes_per_s, shaping.bytes_per_s * TIMER_SLACK_S
    if not again:
        ip.tc("add", "htb", index, ROOT_HANDLE, default=CLASS_HANDLE & 0xFFFF)
    ip.tc(
        f"{verb}-class", "htb", index, CLASS_HANDLE,
        parent=ROOT_HANDLE, rate=rate, ceil=rate, burst=burst, cburst=burst, quantum=2000,
    )  # fmt: skip
    if netem:
        limit = shaping.buffer_packets + shaping.in_flight_packets
        delay_us = round(shaping.delay_s * 1e6)
        ip.tc(verb, "netem", index, LEAF_HANDLE, parent=CLASS_HANDLE, delay=delay_us, limit=limit)
    else:
        ip.tc(verb, "pfifo", index, LEAF_HANDLE, parent=CLASS_HANDLE, limit=shaping.buffer_packets)


def _check_routes(kernel: Rtnetlink, ports: list[Port]) -> None:
    held, routes = kernel.addresses(), kernel.routes()
    for port in ports:
        index = socket.if_nametoindex(port.name)
        if port.address:
            _expect(port, f"the address {port.address}", (port.address, index) in held)
        for network in port.routes:
            _expect(port, f"a route to {network}", (network.network_address, index) in routes)


def _check_qdiscs(ip: Any, ports: dict[int, Port], netem: bool) -> None:
    leaves = {each["index"]: each for each in ip.get_qdiscs() if each["handle"] == LEAF_HANDLE}
    for index, port in ports.items():
        assert port.shaping
        _expect(port, "a queue", index in leaves)
        options = next(iter(ip.get_classes(index=index))).get_attr("TCA_OPTIONS")
        rate = options.get_attr("TCA_HTB_RATE64") or options.get_attr("TCA_HTB_PARMS")["rate"]
        _expect(port, f"{port.shaping.bytes_per_s} B/s (it has {rate})", rate == port.shaping.bytes_per_s)
        if netem:
            delay_s = leaves[index].get_attr("TCA_OPTIONS")["delay"] / tick_in_usec / 1e6
            wanted = f"a delay of {port.shaping.delay_s:.6f} s (it has {delay_s:.6f})"
            _expect(port, wanted, abs(delay_s - port.shaping.delay_s) < 2e-6)


def _expect(port: Port, what: str, holds: bool) -> None:
    if not holds:
        raise EmulationError(f"the kernel did not give {port.name} on host {port.host} {what}")
