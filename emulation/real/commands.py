"""Running real VNFs in their hosts, and noticing when one fails."""

from __future__ import annotations

import contextlib
import json
import os
import socket
import subprocess
import sys
import sysconfig
import tempfile
import time
from contextlib import ExitStack, closing

from emulation import priority
from emulation.errors import EmulationError
from emulation.network.live import LiveNetwork
from emulation.processes import describe_end
from emulation.real import keeper
from emulation.real.first_probe import WAIT_MS, FirstProbe

START_WITHIN_S = 15.0
TRIES_AFTER_EXIT = 40
LARGEST_LOG_BYTES = 1 << 22


class Command:
    """One instance's program. It may exit with status 0 if it leaves the kernel passing frames."""

    def __init__(self, network: LiveNetwork, index: int, cores: set[int], cleanup: ExitStack) -> None:
        queues = network.wiring.queues
        instance = queues.blueprint.instances[index]
        assert instance.function
        self.name, self._text = instance.name, str(instance.function)
        self.queue = queues.first_instance + index
        self._log = cleanup.enter_context(tempfile.TemporaryFile("a+b"))  # noqa: SIM115
        self._new_probe = lambda: closing(FirstProbe(network, index))
        self._status: int | None = None
        self._has_left = False
        inward, outward = (cable[1] for cable in network.wiring.instances[index])
        # sudo leaves a virtual environment off the PATH, and the bundled functions are there.
        path = os.pathsep.join([os.environ.get("PATH", os.defpath), sysconfig.get_path("scripts")])
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs, network.janitor.waiting_for() as alive:
            self._keeper = subprocess.Popen(
                [sys.executable, "-I", "-S", keeper.__file__],
                env={**os.environ, "PATH": path, "NFV_IN": inward.name, "NFV_OUT": outward.name},
                stdin=theirs.fileno(),
                stdout=self._log,
                stderr=self._log,
                pass_fds=[alive],
                start_new_session=True,
            )
        cleanup.callback(self._keeper.wait)
        cleanup.callback(self._socket.close)
        cleanup.callback(self.stop)
        with contextlib.suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, self._keeper.pid, priority.FUNCTIONS)
        os.sched_setaffinity(self._keeper.pid, cores)
        priority.favour_session(self._keeper.pid, priority.FUNCTIONS)
        in_host = ["mnexec", "-a", str(network.hosts[inward.host].pid), "--", *instance.function.command]
        self._socket.send(json.dumps(in_host).encode())

    @property
    def keeper_pid(self) -> int:
        """Every process of the function descends from this one."""
        return self._keeper.pid

    def stop(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def wait_until_passing(self, tries: int) -> str | None:
        """Offer it probes until one comes out. If none does though it runs, returns why that may be."""
        with self._new_probe() as probe:
            for _ in range(tries):
                started_s = time.monotonic()
                if probe.passes():
                    return None
                if self._exit_status():
                    raise self._failure("failed to start: it")
                time.sleep(max(started_s + WAIT_MS / 1000 - time.monotonic(), 0))
            if self._exit_status() == 0:
                raise self._failure(f"{probe.explain()}. It")
            return probe.explain()

    def check(self) -> None:
        if not self._has_left and self._exit_status() is not None:
            with self._new_probe() as probe:
                self._has_left = self._status == 0 and any(probe.passes() for _ in range(TRIES_AFTER_EXIT))
            if not self._has_left:
                raise self._failure("stopped: it")
        if os.fstat(self._log.fileno()).st_size > LARGEST_LOG_BYTES:
            self._log.truncate(0)

    def _exit_status(self) -> int | None:
        if self._status is None:
            with contextlib.suppress(BlockingIOError):
                self._status = int(self._socket.recv(16, socket.MSG_DONTWAIT) or self._keeper.wait())
        return self._status

    def _failure(self, what: str) -> EmulationError:
        end = describe_end(self._status or 0, self._log.fileno())
        return EmulationError(f"the command of instance {self.name} ({self._text}) {what} {end}")


def start_commands(
    network: LiveNetwork, cores: set[int], cleanup: ExitStack
) -> tuple[list[Command], dict[int, str]]:
    """Start them all, and wait until they work. Also says, by queue, why any that runs passes nothing."""
    instances = network.wiring.queues.blueprint.instances
    commands = [
        Command(network, index, cores, cleanup) for index, each in enumerate(instances) if each.function
    ]
    for command in commands:
        cleanup.callback(command.stop)  # all at once, so that their graces overlap
    # Tries, not seconds, so that suspending the machine does not use them up.
    tries = round((START_WITHIN_S + len(commands)) * 1000 / WAIT_MS)
    silent: dict[int, str] = {}
    for command in commands:
        if why := command.wait_until_passing(tries // 8 if silent else tries):
            silent[command.queue] = why
    return commands, silent
