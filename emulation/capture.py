"""Capturing links to pcap files."""

from __future__ import annotations

import contextlib
import secrets
import selectors
import socket
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from emulation.errors import EmulationError
from emulation.network.live import LiveNetwork

SNAPSHOT_BYTES = 65535
FILE_HEADER = struct.pack("=IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, SNAPSHOT_BYTES, 1)
"""Nanosecond timestamps, Ethernet frames."""
SOL_PACKET, PACKET_STATISTICS = 263, 6


class Capture:
    """Writes `A--B.pcap`, both directions as host A sees them, for each link and instance in use.

    A file gets its name when the capture ends, so a killed run leaves none half written.
    """

    def __init__(
        self, network: LiveNetwork, folder: Path, on_saved: Callable[[Path], None], cleanup: ExitStack
    ) -> None:
        wiring = network.wiring
        cables = [cable for cable in wiring.links if cable[0].routes or cable[1].routes]
        names = {cable: f"{cable[0].host}--{cable[1].host}" for cable in cables}
        for own in wiring.instances:
            for cable, suffix in zip(own, ("--in", "--out") if len(own) > 1 else ("",), strict=True):
                names[cable] = f"{cable[0].host}--{cable[1].host}{suffix}"
        self._on_saved = on_saved
        self._missed = 0
        self._error: OSError | None = None
        self._selector = cleanup.enter_context(selectors.DefaultSelector())
        for cable, name in names.items():
            file = cleanup.enter_context(self._draft(folder / f"{name}.pcap"))
            self._selector.register(network.frame_socket(cable[0]), selectors.EVENT_READ, file)
        self._closing = threading.Event()
        thread = threading.Thread(target=self._run, name="capture", daemon=True)
        thread.start()
        cleanup.callback(thread.join)
        cleanup.callback(self._closing.set)

    def check(self) -> None:
        if self._error:
            raise EmulationError(f"writing a capture failed: {self._error.strerror}; choose another folder")

    def missed(self) -> int:
        """Frames that crossed a link but came too fast to be captured."""
        for key in self._selector.get_map().values():
            assert isinstance(key.fileobj, socket.socket)
            self._missed += struct.unpack("II", key.fileobj.getsockopt(SOL_PACKET, PACKET_STATISTICS, 8))[1]
        return self._missed

    @contextlib.contextmanager
    def _draft(self, path: Path) -> Iterator[BinaryIO]:
        draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
        try:
            with draft.open("xb") as file:
                file.write(FILE_HEADER)
                yield file
        finally:
            if self._error:
                draft.unlink(missing_ok=True)
            elif draft.exists():
                self._on_saved(draft.replace(path))

    def _run(self) -> None:
        try:
            while not self._closing.wait(0.01):
                self._drain()
            self._drain()
        except OSError as error:
            self._error = error

    def _drain(self) -> None:
        for key, _ in self._selector.select(0):
            assert isinstance(key.fileobj, socket.socket)
            key.data.writelines(_records(key.fileobj))


def _records(frames: socket.socket) -> Iterator[bytes]:
    for _ in range(10_000):
        try:
            frame, control, _, _ = frames.recvmsg(SNAPSHOT_BYTES, 64)
        except OSError:  # none is left, or the link went down
            return
        seconds, nanoseconds = struct.unpack("qq", control[0][2])
        yield struct.pack("=IIII", seconds, nanoseconds, len(frame), len(frame)) + frame
