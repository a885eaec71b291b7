"""Child processes: starting one of our own modules, and telling how a process ended."""

from __future__ import annotations

import os
import resource
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from emulation.errors import EmulationError
from emulation.sockets import enlarge_buffer

LOG_TAIL_BYTES = 2000
FDS_AT_ONCE = 250
REPORT_BUFFER_BYTES = 1 << 24
"""Lets a process go on working while its owner is slow to read."""


class Child:
    """Runs a module, whose argument is the descriptor of its connection. `cleanup` kills it."""

    def __init__(self, module: str, title: str, fds: Sequence[int], cleanup: ExitStack) -> None:
        ours, theirs = socket.socketpair()
        self.connection = cleanup.enter_context(Connection(ours.detach()))
        self._title, self._log = title, cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with theirs:
            enlarge_buffer(theirs, socket.SO_SNDBUF, REPORT_BUFFER_BYTES)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(theirs.fileno())],
                pass_fds=[theirs.fileno(), *fds],
                env={**os.environ, "PYTHONPATH": import_path(), "OPENBLAS_NUM_THREADS": "1"},
                stdin=subprocess.DEVNULL,
                stdout=self._log,
                stderr=self._log,
                start_new_session=True,
            )
        self.pid = self._process.pid
        cleanup.callback(self._process.wait)
        cleanup.callback(self._process.kill)

    def send(self, message: object, fds: Sequence[int] = ()) -> None:
        """The message must tell the process to call `take_fds` for `fds`."""
        try:
            self.connection.send(message)
            if fds:
                resource.prlimit(self.pid, resource.RLIMIT_NOFILE, resource.getrlimit(resource.RLIMIT_NOFILE))
                with _socket_of(self.connection) as line:
                    for start in range(0, len(fds), FDS_AT_ONCE):
                        socket.send_fds(line, [b"."], fds[start : start + FDS_AT_ONCE])
        except OSError:
            raise self._death() from None

    def receive(self) -> Any:
        try:
            return self.connection.recv()
        except (EOFError, OSError):
            raise self._death() from None

    def _death(self) -> EmulationError:
        return EmulationError(f"{self._title} {describe_end(self._process.wait(), self._log.fileno())}")


def take_fds(owner: Connection, count: int) -> list[int]:
    """In a child: the descriptors that came with the last message, under numbers of its own."""
    fds: list[int] = []
    with _socket_of(owner) as line:
        while len(fds) < count:
            if not (more := socket.recv_fds(line, 1, FDS_AT_ONCE)[1]):
                raise EOFError
            fds += more
    return fds


def _socket_of(connection: Connection) -> socket.socket:
    line = socket.socket(fileno=os.dup(connection.fileno()))
    line.setblocking(True)
    return line


def import_path() -> str:
    """The owner's own, so that a process runs this very copy of the package."""
    return os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[1])]))


def describe_end(status: int, log_fd: int) -> str:
    """The rest of a sentence about a process, with the end of its log."""
    how = f"exited with status {status}" if status >= 0 else f"died ({signal.strsignal(-status)})"
    return describe_log(how, log_fd)


def describe_log(how: str, log_fd: int) -> str:
    start = max(os.fstat(log_fd).st_size - LOG_TAIL_BYTES, 0)
    lines = os.pread(log_fd, LOG_TAIL_BYTES, start).decode(errors="replace").splitlines()
    return "\n  ".join([f"{how}. Its log ends:", *lines]) if lines else how
