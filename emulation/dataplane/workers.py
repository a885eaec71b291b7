"""The owner's side of the data-plane processes: starting them, hearing them and noticing their death."""

from __future__ import annotations

import mmap
import os
import socket
import struct
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulation.dataplane.messages import Report, Setup, SetWireDelay, StartTrial, StopSources
from emulation.dataplane.program import Sockets
from emulation.errors import EmulationError
from emulation.linux import SO_MEMINFO, SO_SNDBUFFORCE
from emulation.loops import switch
from emulation.processes import describe_end

MEMINFO_DROPS = 8
REPORT_BUFFER_BYTES = 1 << 24
"""Lets a process go on forwarding while its owner is slow to read."""


class Workers:
    def __init__(self, sockets: Sockets, count: int, spin_s: float, cleanup: ExitStack) -> None:
        self._sockets, self._cleanup = sockets, cleanup
        self._processes: dict[Connection, tuple[subprocess.Popen[bytes], int]] = {}
        program, shares = sockets.program(), sockets.share_out(count)
        self._stretches: list[NDArray[Any]] = []
        memories = [self._share_stretches(len(program.link_follows)) for _ in shares]
        self.connections = [self._spawn(memory) for memory in memories]
        for connection, share, memory in zip(self.connections, shares, memories, strict=True):
            self._send(connection, Setup(program=program, own_fds=share, spin_s=spin_s, stretches_fd=memory))

    @property
    def pids(self) -> list[int]:
        return [process.pid for process, _ in self._processes.values()]

    def order(self, order: StartTrial | StopSources | SetWireDelay) -> None:
        for connection in self.connections:
            self._send(connection, order)

    def reports(self, timeout_s: float) -> list[tuple[int, Report]]:
        """Every report that has come, with its process's number, after waiting a while for the first."""
        found: list[tuple[int, Report]] = []
        while ready := wait(self.connections, 0 if found else timeout_s):
            for number, connection in enumerate(self.connections):
                if connection in ready:
                    try:
                        found.append((number, connection.recv()))
                    except (EOFError, OSError):
                        raise self._death(connection) from None
        return found

    def socket_drops(self) -> int:
        """Packets that the kernel has dropped because a socket was not read in time."""
        counts = (each.getsockopt(socket.SOL_SOCKET, SO_MEMINFO, 36) for each in self._sockets.all)
        return sum(struct.unpack("9I", each)[MEMINFO_DROPS] for each in counts)

    def stretches(self) -> NDArray[Any]:
        """What the processes have counted at each step up to this moment, laid out as `switch.STRETCH`."""
        total = np.zeros_like(self._stretches[0])
        for field in switch.STRETCH.names or ():
            total[field] = sum(each[field] for each in self._stretches)
        return total

    def _share_stretches(self, steps: int) -> int:
        fd = os.memfd_create("stretches")
        self._cleanup.callback(os.close, fd)
        os.ftruncate(fd, steps * switch.STRETCH.itemsize)
        self._stretches.append(np.frombuffer(mmap.mmap(fd, 0), switch.STRETCH))
        return fd

    def _spawn(self, stretches_fd: int) -> Connection:
        ours, theirs = socket.socketpair()
        connection = self._cleanup.enter_context(Connection(ours.detach()))
        log = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with theirs:
            theirs.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, REPORT_BUFFER_BYTES)
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "emulation.dataplane.worker", str(theirs.fileno())],
                pass_fds=[theirs.fileno(), stretches_fd, *(each.fileno() for each in self._sockets.all)],
                env={**os.environ, "PYTHONPATH": _import_path(), "OPENBLAS_NUM_THREADS": "1"},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)
        self._processes[connection] = process, log.fileno()
        return connection

    def _send(self, connection: Connection, message: object) -> None:
        try:
            connection.send(message)
        except OSError:
            raise self._death(connection) from None

    def _death(self, connection: Connection) -> EmulationError:
        process, log_fd = self._processes[connection]
        return EmulationError(f"a data-plane process {describe_end(process.wait(), log_fd)}")


def _import_path() -> str:
    """The owner's own, so that a process runs this very copy of the package."""
    return os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[2])]))
