"""Ends whatever runs inside a network's hosts once its owner has gone, even by SIGKILL.

The owner sends a descriptor of each namespace that it makes. When the connection closes, the
janitor kills the processes in those namespaces, and the kernel then removes them and their
interfaces. Holding the descriptors keeps a namespace's identity from passing to somebody else's.
"""

from __future__ import annotations

import contextlib
import os
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator

SWEEP_FOR_S = 10.0
NAMESPACE, PROCESS, PIPE = b"n", b"p", b"w"


class Janitor:
    """The owner's side."""

    def __init__(self) -> None:
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            command = [sys.executable, "-I", "-S", __file__]
            self._process = subprocess.Popen(
                command, stdin=theirs.fileno(), stdout=subprocess.DEVNULL, start_new_session=True
            )

    def watch_namespace(self, namespace_fd: int) -> None:
        socket.send_fds(self._socket, [NAMESPACE], [namespace_fd])

    def watch_child(self, pid: int) -> None:
        """A process outside the hosts that holds sockets inside them."""
        process = os.open(f"/proc/{pid}", os.O_RDONLY)
        try:
            socket.send_fds(self._socket, [PROCESS], [process])
        finally:
            os.close(process)

    @contextlib.contextmanager
    def waiting_for(self) -> Iterator[int]:
        """A descriptor for a child that tidies up by itself. The sweep waits until it has been closed."""
        reading, writing = os.pipe()
        try:
            socket.send_fds(self._socket, [PIPE], [reading])
            yield writing
        finally:
            os.close(reading)
            os.close(writing)

    def sweep(self) -> None:
        # A forked copy of the owner may hold the socket too; shutting it down reaches the janitor anyway.
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()
        self._process.wait()


def _identity(namespace: str | int) -> tuple[int, int]:
    status = os.stat(namespace)
    return status.st_dev, status.st_ino


def _kill_inside(namespaces: set[tuple[int, int]]) -> int:
    killed = 0
    for pid in filter(str.isdecimal, os.listdir("/proc")):
        with contextlib.suppress(OSError):
            # A descriptor names this process even if its number is reused meanwhile.
            process = os.open(f"/proc/{pid}", os.O_RDONLY)
            try:
                if _identity(f"/proc/self/fd/{process}/ns/net") in namespaces:
                    signal.pidfd_send_signal(process, signal.SIGKILL)
                    killed += 1
            finally:
                os.close(process)
    return killed


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    owner = socket.socket(fileno=0)
    watched: dict[bytes, list[int]] = {NAMESPACE: [], PROCESS: [], PIPE: []}
    with contextlib.suppress(ConnectionError):
        while (message := socket.recv_fds(owner, 1, 1))[0]:
            watched[message[0]] += message[1]
    for process in watched[PROCESS]:
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(process, signal.SIGKILL)
    deadline = time.monotonic() + SWEEP_FOR_S
    for pipe in watched[PIPE]:
        closed = select.poll()
        closed.register(pipe, select.POLLIN)
        closed.poll(max(deadline - time.monotonic(), 0) * 1000)
    namespaces = set(map(_identity, watched[NAMESPACE]))
    namespaces.discard(_identity("/proc/self/ns/net"))
    deadline = time.monotonic() + SWEEP_FOR_S
    while _kill_inside(namespaces) and time.monotonic() < deadline:
        time.sleep(0.02)


if __name__ == "__main__":
    main()
