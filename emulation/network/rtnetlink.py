"""The few rtnetlink messages that a large network needs by the thousand.

pyroute2 takes about a millisecond for each, and more to open its socket, so it is kept for qdiscs
and for reading a host in full. The structures are those of rtnetlink(7).
"""

from __future__ import annotations

import os
import socket
import struct
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv4Network
from typing import Self

NLMSGHDR, RTATTR = struct.Struct("=IHH8x"), struct.Struct("=HH")
IFINFOMSG = struct.Struct("=4xiII")  # index, flags, which flags to change
IFADDRMSG = struct.Struct("=BB2xi")  # family, prefix length, index
NDMSG = struct.Struct("=B3xiH2x")  # family, index, state
RTMSG = struct.Struct("=BB2xBBBB4x")  # family, prefix length, table, protocol, scope, type
TCMSG = struct.Struct("=4xi4xI4x")  # index, parent
TC_STATS = struct.Struct("=12xI12xI")  # drops, packets queued
U32 = struct.Struct("=I")

NLMSG_ERROR, NLMSG_DONE = 2, 3
RTM_NEWLINK, RTM_NEWADDR, RTM_GETADDR, RTM_NEWROUTE, RTM_GETROUTE = 16, 20, 22, 24, 26
RTM_DELLINK, RTM_DELROUTE, RTM_NEWNEIGH, RTM_GETQDISC = 17, 25, 28, 38
REQUEST, ACK, DUMP, CREATE_NEW, CREATE_OR_REPLACE = 0x1, 0x4, 0x300, 0x600, 0x500
IFLA_ADDRESS, IFLA_IFNAME, IFLA_MTU, IFLA_LINKINFO, IFLA_NET_NS_FD = 1, 3, 4, 18, 28
IFLA_INFO_KIND, IFLA_INFO_DATA, VETH_INFO_PEER = 1, 2, 1
IFA_ADDRESS, IFA_LOCAL, NDA_DST, NDA_LLADDR, TCA_STATS = 1, 2, 1, 2, 3
RTA_DST, RTA_OIF, RTA_GATEWAY, RTA_PREFSRC = 1, 4, 5, 7
IFF_UP, NUD_PERMANENT, RTPROT_STATIC, TC_H_ROOT = 0x1, 0x80, 4, 0xFFFFFFFF
MAIN_TABLE, LOCAL_TABLE, UNIVERSE, HOST_SCOPE, UNICAST, LOCAL = 254, 255, 0, 254, 1, 2
REPLY_BYTES = 1 << 16


class Rtnetlink:
    """Acts on the network namespace of the thread that made it. A refusal is an `OSError`."""

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def add_veth(self, near: bytes, far: bytes, far_namespace_fd: int) -> None:
        """The ends are made by `interface`."""
        peer = _attribute(VETH_INFO_PEER, far + _attribute(IFLA_NET_NS_FD, U32.pack(far_namespace_fd)))
        kind = _attribute(IFLA_INFO_KIND, b"veth") + _attribute(IFLA_INFO_DATA, peer)
        self._ask(RTM_NEWLINK, CREATE_NEW, near + _attribute(IFLA_LINKINFO, kind))

    def remove_link(self, index: int) -> None:
        self._ask(RTM_DELLINK, 0, IFINFOMSG.pack(index, 0, 0))

    def set_up(self, index: int, is_up: bool = True) -> None:
        self._ask(RTM_NEWLINK, 0, IFINFOMSG.pack(index, IFF_UP * is_up, IFF_UP))

    def add_address(self, index: int, address: IPv4Address, prefix: int) -> None:
        both = _attribute(IFA_LOCAL, address.packed) + _attribute(IFA_ADDRESS, address.packed)
        self._ask(RTM_NEWADDR, CREATE_NEW, IFADDRMSG.pack(socket.AF_INET, prefix, index) + both)

    def set_neighbour(self, index: int, address: IPv4Address, mac: str) -> None:
        body = _attribute(NDA_DST, address.packed) + _attribute(NDA_LLADDR, _mac(mac))
        self._ask(RTM_NEWNEIGH, CREATE_OR_REPLACE, NDMSG.pack(socket.AF_INET, index, NUD_PERMANENT) + body)

    def set_route(self, index: int, to: IPv4Network, via: IPv4Address, sender: IPv4Address | None) -> None:
        body = _route(index, to, MAIN_TABLE, UNIVERSE, UNICAST) + _attribute(RTA_GATEWAY, via.packed)
        body += _attribute(RTA_PREFSRC, sender.packed) if sender else b""
        self._ask(RTM_NEWROUTE, CREATE_OR_REPLACE, body)

    def remove_route(self, index: int, to: IPv4Network) -> None:
        self._ask(RTM_DELROUTE, 0, _route(index, to, MAIN_TABLE, UNIVERSE, UNICAST))

    def add_local_route(self, index: int, to: IPv4Network) -> None:
        self._ask(RTM_NEWROUTE, CREATE_NEW, _route(index, to, LOCAL_TABLE, HOST_SCOPE, LOCAL))

    def addresses(self) -> set[tuple[IPv4Address, int]]:
        """Each with its interface's index."""
        return {
            (IPv4Address(found[IFA_LOCAL]), index)
            for (_, _, index), found in self._dump(RTM_GETADDR, IFADDRMSG, socket.AF_INET, 0, 0)
        }

    def routes(self) -> set[tuple[IPv4Address, int]]:
        """The first address of each, with its interface's index."""
        return {
            (IPv4Address(found.get(RTA_DST, 0)), U32.unpack(found[RTA_OIF])[0])
            for _, found in self._dump(RTM_GETROUTE, RTMSG, socket.AF_INET, 0, 0, 0, 0, 0)
            if RTA_OIF in found
        }

    def root_qdisc_counters(self) -> dict[int, tuple[int, int]]:
        """By interface index, the packets queued and those dropped."""
        return {
            index: TC_STATS.unpack_from(found[TCA_STATS])[::-1]
            for (index, parent), found in self._dump(RTM_GETQDISC, TCMSG, 0, 0)
            if parent == TC_H_ROOT and TCA_STATS in found
        }

    def _dump(
        self, kind: int, header: struct.Struct, *fields: int
    ) -> Iterator[tuple[tuple[int, ...], dict[int, bytes]]]:
        for reply in self._ask(kind, DUMP, header.pack(*fields)):
            yield header.unpack_from(reply), dict(_parts(reply[header.size :], RTATTR))

    def _ask(self, kind: int, flags: int, body: bytes) -> list[bytes]:
        self._socket.send(NLMSGHDR.pack(NLMSGHDR.size + len(body), kind, REQUEST | ACK | flags) + body)
        replies: list[bytes] = []
        while True:
            for found, reply in _parts(self._socket.recv(REPLY_BYTES), NLMSGHDR):
                if found not in (NLMSG_ERROR, NLMSG_DONE):
                    replies.append(reply)
                elif code := -int.from_bytes(reply[:4], "little", signed=True):
                    raise OSError(code, os.strerror(code))
                else:
                    return replies


def interface(name: str, mac: str, mtu: int) -> bytes:
    named = _attribute(IFLA_IFNAME, name.encode() + b"\0") + _attribute(IFLA_ADDRESS, _mac(mac))
    return IFINFOMSG.pack(0, 0, 0) + named + _attribute(IFLA_MTU, U32.pack(mtu))


def _route(index: int, to: IPv4Network, table: int, scope: int, kind: int) -> bytes:
    header = RTMSG.pack(socket.AF_INET, to.prefixlen, table, RTPROT_STATIC, scope, kind)
    return header + _attribute(RTA_DST, to.network_address.packed) + _attribute(RTA_OIF, U32.pack(index))


def _mac(text: str) -> bytes:
    return bytes.fromhex(text.replace(":", ""))


def _attribute(kind: int, value: bytes) -> bytes:
    return RTATTR.pack(RTATTR.size + len(value), kind) + value + bytes(-len(value) % 4)


def _parts(data: bytes, header: struct.Struct) -> Iterator[tuple[int, bytes]]:
    """Messages and attributes alike start with their length and their type, and are padded to 4 bytes."""
    at = 0
    while at < len(data):
        length, kind = header.unpack_from(data, at)[:2]
        yield kind, data[at + header.size : at + length]
        at += length + -length % 4
