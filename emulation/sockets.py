"""Large socket buffers, and closing many sockets."""

from __future__ import annotations

import socket
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from emulation.linux import SO_RCVBUFFORCE, SO_SNDBUFFORCE

FORCED = {socket.SO_SNDBUF: SO_SNDBUFFORCE, socket.SO_RCVBUF: SO_RCVBUFFORCE}
CLOSERS = 64


def enlarge_buffer(opened: socket.socket, option: int, size_bytes: int) -> None:
    """In a user namespace, only as far as the sysctl net.core.wmem_max or rmem_max allows."""
    try:
        opened.setsockopt(socket.SOL_SOCKET, FORCED[option], size_bytes)
    except PermissionError:
        opened.setsockopt(socket.SOL_SOCKET, option, size_bytes)


def close_together(sockets: Sequence[socket.socket]) -> None:
    """Closing a packet socket sleeps for some milliseconds, and many can share one sleep."""
    try:
        with ThreadPoolExecutor(CLOSERS) as threads:
            threads.map(socket.socket.close, [each for each in sockets if each.family == socket.AF_PACKET])
    except RuntimeError:  # no thread starts once Python has begun to exit
        pass
    finally:
        for each in sockets:
            each.close()
