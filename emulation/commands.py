"""Running real VNFs in their hosts, and noticing when one fails."""

from __future__ import annotations

import contextlib
import os
import select
import shlex
import socket
import subprocess
import sysconfig
import tempfile
import time
from contextlib import ExitStack

from emulation.dataplane.program import PROBE_ADDRESSES
from emulation.errors import EmulationError
from emulation.loops import packet
from emulation.network.addresses import NOBODY_MAC
from emulation.network.live import LiveNetwork
from emulation.processes import describe_end

START_WITHIN_S = 15.0
LARGEST_LOG_BYTES = 1 << 22


class Command:
    """One instance's program. It may exit with status 0 if it leaves the kernel passing frames."""

    def __init__(self, network: LiveNetwork, index: int, cleanup: ExitStack) -> None:
        instance = network.wiring.queues.blueprint.instances[index]
        assert instance.command
        self.name, self._text = instance.name, shlex.join(instance.command)
        self._network = network
        self._inward, self._outward = network.wiring.instances[index]
        self._log = cleanup.enter_context(tempfile.TemporaryFile("a+b"))  # noqa: SIM115
        self._has_left = False
        # sudo leaves a virtual environment off the PATH, and the bundled functions are there.
        path = os.pathsep.join([os.environ.get("PATH", os.defpath), sysconfig.get_path("scripts")])
        environment = {
            **os.environ,
            "PATH": path,
            "NFV_IN": self._inward[1].name,
            "NFV_OUT": self._outward[1].name,
        }
        self._process = network.hosts[self._inward[1].host].popen(
            ["--", *instance.command],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
        )
        cleanup.callback(self._process.wait)
        cleanup.callback(self._process.kill)

    def wait_until_passing(self, deadline_s: float) -> bool:
        """Offer it probes until one comes out. False if none does, though it runs."""
        frame = bytes.fromhex(NOBODY_MAC.replace(":", "") + "0200000000010800")
        frame += packet.probe(*PROBE_ADDRESSES, 128)[packet.INNER_AT :]
        with (
            self._network.frame_socket(self._inward[0]) as inward,
            self._network.frame_socket(self._outward[0]) as outward,
        ):
            while not _passes(frame, inward, outward):
                if self._process.poll() or (time.monotonic() > deadline_s and self._process.poll() == 0):
                    raise self._failure("failed to start: it")
                if time.monotonic() > deadline_s:
                    return False
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._has_left = self._process.wait(0.2) == 0
        return True

    def check(self) -> None:
        if self._process.poll() is not None and not self._has_left:
            raise self._failure("stopped: it")
        if os.fstat(self._log.fileno()).st_size > LARGEST_LOG_BYTES:
            self._log.truncate(0)

    def _failure(self, what: str) -> EmulationError:
        end = describe_end(self._process.returncode, self._log.fileno())
        return EmulationError(f"the command of instance {self.name} ({self._text}) {what} {end}")


def start_commands(network: LiveNetwork, cleanup: ExitStack) -> tuple[list[Command], list[str]]:
    """Start them all, and wait until they work. Also returns a note on each that passes nothing."""
    instances = network.wiring.queues.blueprint.instances
    commands = [Command(network, index, cleanup) for index, each in enumerate(instances) if each.command]
    deadline_s = time.monotonic() + START_WITHIN_S + len(commands)
    return commands, [
        f"the command of instance {command.name} runs, but passed no probe (UDP to port {packet.PROBE_PORT}) "
        "from $NFV_IN to $NFV_OUT"
        for command in commands
        if not command.wait_until_passing(deadline_s)
    ]


def _passes(frame: bytes, inward: socket.socket, outward: socket.socket) -> bool:
    # The function may take its interfaces down while it sets itself up.
    with contextlib.suppress(OSError):
        inward.send(frame)
    readable = select.poll()
    readable.register(outward, select.POLLIN)
    with contextlib.suppress(OSError):
        while readable.poll(50):
            if outward.recv(packet.BUFFER_BYTES)[:12] == frame[:12]:
                return True
    return False
