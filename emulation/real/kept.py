"""A program under a keeper: nothing that it starts outlives it, and its output is kept for errors."""

from __future__ import annotations

import contextlib
import json
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack

from emulation import priority
from emulation.network.janitor import Janitor
from emulation.processes import describe_end, describe_log
from emulation.real import keeper

LARGEST_LOG_BYTES = 1 << 22


class Kept:
    """The keeper starts at once, and the program when it is given to `run`."""

    def __init__(
        self, janitor: Janitor, cleanup: ExitStack, environment: Mapping[str, str], holds: Sequence[int] = ()
    ) -> None:
        """The keeper `holds` these descriptors open until all is over."""
        self._log = cleanup.enter_context(tempfile.TemporaryFile("a+b"))  # noqa: SIM115
        self._status: int | None = None
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs, janitor.waiting_for() as alive:
            self._keeper = subprocess.Popen(
                [sys.executable, "-I", "-S", keeper.__file__],
                env={**os.environ, **environment},
                stdin=theirs.fileno(),
                stdout=self._log,
                stderr=self._log,
                pass_fds=[alive, *holds],
                start_new_session=True,
            )
        cleanup.callback(self._keeper.wait)
        cleanup.callback(self._socket.close)
        cleanup.callback(self.stop)

    @property
    def keeper_pid(self) -> int:
        """Every process of the program descends from this one."""
        return self._keeper.pid

    def favour(self, cores: set[int]) -> None:
        priority.favour_function(self.keeper_pid, cores)

    def run(self, arguments: Sequence[str]) -> None:
        self._socket.send(json.dumps(list(arguments)).encode())

    def stop(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def exit_status(self) -> int | None:
        if self._status is None:
            with contextlib.suppress(BlockingIOError):
                self._status = int(self._socket.recv(16, socket.MSG_DONTWAIT) or self._keeper.wait())
        return self._status

    def trim_log(self) -> None:
        if os.fstat(self._log.fileno()).st_size > LARGEST_LOG_BYTES:
            self._log.truncate(0)

    def last_line(self) -> str:
        return describe_log("", self._log.fileno()).rpartition("\n")[2].strip()

    def describe(self) -> str:
        """The rest of a sentence about it, with the end of its log."""
        if (status := self.exit_status()) is None:
            return describe_log("is still running", self._log.fileno())
        return describe_end(status, self._log.fileno())
