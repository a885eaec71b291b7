"""Offering a real VNF its first probes, and working out why none comes through."""

from __future__ import annotations

import contextlib
import select
import socket
from collections.abc import Iterator

from emulation.dataplane.program import PROBE_ADDRESSES
from emulation.loops import packet
from emulation.network import readback
from emulation.network.addresses import NOBODY_MAC
from emulation.network.live import LiveNetwork

WAIT_MS = 50
MOST_FRAMES = 1000
"""Read in one try, so that a function that floods cannot hold it up."""
MACS = bytes.fromhex(NOBODY_MAC.replace(":", "") + "020000000001")
SOURCE_MAC = slice(6, 12)
PROBE = MACS + b"\x08\x00" + packet.probe(*PROBE_ADDRESSES, 128)[packet.INNER_AT :]
PAYLOAD = PROBE[packet.PAYLOAD_AT - packet.ETHERNET_AT :]


class FirstProbe:
    def __init__(self, network: LiveNetwork, index: int) -> None:
        inward, outward = network.wiring.instances[index]
        self._host = network.hosts[inward[1].host]
        self._interfaces = {"$NFV_IN": inward[1].name, "$NFV_OUT": outward[1].name}
        self._inward, self._outward = network.frame_socket(inward[0]), network.frame_socket(outward[0])
        self._signs: dict[str, None] = {}

    def close(self) -> None:
        self._inward.close()
        self._outward.close()

    def passes(self) -> bool:
        # The function may take its interfaces down while it sets itself up.
        with contextlib.suppress(OSError):
            self._inward.send(PROBE)
        for frame in _frames(self._outward, WAIT_MS):
            if frame.endswith(PAYLOAD) and frame[SOURCE_MAC] == MACS[SOURCE_MAC]:
                return True
            if frame.endswith(PAYLOAD):
                self._signs["probes came out with another source MAC, and the path is kept in that"] = None
            elif frame[SOURCE_MAC] == MACS[SOURCE_MAC]:
                self._signs["probes came out with their payload changed"] = None
        if any(frame.endswith(PAYLOAD) for frame in _frames(self._inward, 0)):
            self._signs["probes came back out of $NFV_IN"] = None
        return False

    def explain(self) -> str:
        """The rest of a sentence about a function that passed none."""
        signs, ports = list(self._signs), self._host.inside(readback.read_host).ports
        for variable, name in self._interfaces.items():
            if name not in ports or not ports[name].is_up:
                signs.append(f"{variable} is {'down' if name in ports else 'gone'}")
        if any(ports[name].has_address for name in self._interfaces.values() if name in ports):
            signs.append(
                "it gave its interfaces IP addresses, as a router or a NAT does, but it must pass frames "
                "like a wire, with their source MAC unchanged"
            )
        likely = (
            "it may drop that port, read or write other interfaces, be a router that ignores frames for "
            "other MACs, or take longer to start"
        )
        return (
            f"passed no probe (UDP to port {packet.PROBE_PORT}) from $NFV_IN to $NFV_OUT: "
            f"{', and '.join(signs) or likely}"
        )


def _frames(source: socket.socket, wait_ms: int) -> Iterator[bytes]:
    readable = select.poll()
    readable.register(source, select.POLLIN)
    readable.poll(wait_ms)
    with contextlib.suppress(OSError):  # none is left, or the cable is down
        for _ in range(MOST_FRAMES):
            yield source.recv(packet.BUFFER_BYTES)
