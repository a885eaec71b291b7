"""A network's real VNFs, and the requests that go through them, watched together."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulation.errors import EmulationError
from emulation.http.rates import PACKETS_PER_REQUEST
from emulation.http.requester import Requester
from emulation.network import readback
from emulation.network.live import LiveNetwork, Progress
from emulation.real import commands


class Crew:
    """`check_emulator` raises if the thread that calls `check` has failed."""

    def __init__(
        self,
        network: LiveNetwork,
        cores: set[int],
        request_patience_s: Mapping[int, float],
        check_emulator: Callable[[], None],
        cleanup: ExitStack,
        progress: Progress,
    ) -> None:
        self._queues, self._check_emulator = network.wiring.queues, check_emulator
        self.commands = commands.start_commands(network, cores, cleanup, progress)
        self.directness_fd = os.memfd_create("directness")
        cleanup.callback(os.close, self.directness_fd)
        os.ftruncate(self.directness_fd, len(self._queues.flow_pps))
        self.requester: Requester | None = None
        if request_patience_s:
            self.requester = Requester(network, request_patience_s, self.directness_fd, cores, cleanup)

    def check(self) -> None:
        """Raise if one has died. Call it several times a second."""
        for command in self.commands:
            command.check()
        if self.requester:
            self.requester.listen()

    def wait_for_answers(self, progress: Progress) -> None:
        """Once the data plane runs: raise unless each flow that sends requests gets one answered."""
        for number, flow in enumerate(self._queues.blueprint.flows):
            if flow.sends_requests:
                progress(f"sending chain {flow.name} a first request", 0.0)
                self._require_an_answer(number)

    def check_not_hung(self, flow: int) -> None:
        """Between trials: raise if a real VNF of a flow has stopped passing anything."""
        if any(each.is_unplugged() for each in self._of(flow)):
            return
        for command in self._of(flow):
            command.check_not_hung()
        if self._queues.blueprint.flows[flow].sends_requests:
            self._require_an_answer(flow)

    def proxies(self) -> set[int]:
        """The queues of the routers that accept connections."""
        return {
            each.queue
            for each in self.commands
            if each.function.mode == "router" and readback.accepts_connections(each.host.pid)
        }

    def own_guests(self) -> NDArray[Any]:
        """By step, the most packets that the requests can have brought to a real VNF in this trial."""
        queues, outcomes = self._queues, self.requester.outcomes() if self.requester else []
        flows = np.array([each.flow for each in outcomes if not each.is_direct], np.int64)
        requests = np.bincount(flows, minlength=len(queues.flow_pps))[queues.step_flow]
        return np.asarray(2 * PACKETS_PER_REQUEST * requests * queues.is_real[queues.steps])

    def _of(self, flow: int) -> list[commands.Command]:
        return [each for each in self.commands if each.queue in self._queues.visited_by(flow)]

    def _require_an_answer(self, flow: int) -> None:
        assert self.requester
        if failure := self.requester.try_one(flow, commands.START_WITHIN_S, self._check_emulator):
            heading = (
                f"chain {self._queues.blueprint.flows[flow].name} passes no HTTP request to port 80 of its "
                f"target: the last one {failure}"
            )
            raise EmulationError("\n".join([heading, *(str(each.failure("")) for each in self._of(flow))]))
