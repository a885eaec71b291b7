"""A plan running in Mininet, to be used and measured."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from emulation.errors import EmulationError
from emulation.queues import Floats
from nfv_plugin.deployment.measuring import Measurement, Paused
from nfv_plugin.deployment.rehearsing import FIRST_S, rehearse_functions
from nfv_plugin.errors import InputError, MachineError
from nfv_plugin.interrupts import interruptible
from nfv_plugin.model.plan import Plan
from nfv_plugin.model.result import Result
from nfv_plugin.placement.options import Progress, no_progress
from nfv_plugin.verdicts.looks import DEFAULT_CAP_S, early_looks
from nfv_plugin.verdicts.rehearsal import Rehearsal
from nfv_plugin.verdicts.revision import Revisions

if TYPE_CHECKING:
    from emulation.emulator import Emulator

MOST_LOAD = 100.0
PAUSE_S, TIMED_PAUSE_S = 0.25, 1.0
"""The stall after which a measurement starts again; one of a given duration is the more patient."""
MOST_RESTARTS = 3


@contextmanager
def as_machine_errors() -> Iterator[None]:
    try:
        yield
    except EmulationError as error:
        raise MachineError(str(error)) from error


def check_durations(duration_s: float | None, max_duration_s: float) -> None:
    for name, seconds in (("duration", duration_s), ("longest duration", max_duration_s)):
        if seconds is not None and not 0 < seconds < math.inf:
            raise InputError(f"the {name} must be a number of seconds above 0, not {seconds:g}")


class Deployment:
    """What `emulate` yields. Every time in the network is `time_scale` times the scenario's."""

    def __init__(self, revisions: Revisions, emulator: Emulator, hops: Floats) -> None:
        self._case, self._planned, self._emulator, self._hops = revisions.case, revisions, emulator, hops
        self._load = 0.0
        self._background: tuple[Revisions, Rehearsal | None] | None = None
        self._current: Measurement | None = None

    @property
    def net(self) -> Any:
        """The live `mininet.net.Mininet`."""
        return self._emulator.network.net

    @property
    def plan(self) -> Plan:
        return self._case.plan

    @property
    def time_scale(self) -> float:
        return self._emulator.wiring.time_scale

    @property
    def load(self) -> float:
        """The background traffic, as a multiple of the chains' rates."""
        return self._load

    def node_host(self, node: str) -> Any:
        """The Mininet host of a node, whose name may have been changed to suit the prompt."""
        nodes = list(self._case.plan.scenario.nodes)
        return self.net[self._emulator.wiring.node_hosts[_index(nodes, node, "node")]]

    def chain_hosts(self, chain: str) -> tuple[Any, Any]:
        """The Mininet hosts at an accepted chain's ends: `CHAIN_src` and `CHAIN_dst`."""
        source, target = self._emulator.wiring.chain_ends[
            _index(self._case.names, chain, "accepted chain")
        ].reply
        return self.net[source.host], self.net[target.host]

    def attach(self, name: str, to: Any) -> Any:
        """Add a host behind one of a chain's two hosts, and route its traffic through the chain."""
        hosts = [port.host for ends in self._emulator.wiring.chain_ends.values() for port in ends.reply]
        chain, end = divmod(_index(hosts, str(to), "chain host"), 2)
        with as_machine_errors():
            return self._emulator.network.attach(name, chain, end)

    def set_load(self, factor: float) -> None:
        """Send `factor` times the chains' rates from now on, and start counting afresh. 0 is off."""
        if not 0 <= factor <= MOST_LOAD:
            raise InputError(
                f"the load must be from 0 (off) to {MOST_LOAD:g} times the chains' rates, not {factor}"
            )
        with interruptible(), as_machine_errors():
            self._stop()
            self._load, self._background = 0.0, None
            if factor > 0:
                planned = self._planned
                revisions = planned if factor == 1 else Revisions(self._case.at_load(factor), planned.seed)
                self._background = revisions, self._rehearse(revisions, FIRST_S, FIRST_S, no_progress)
            self._load = factor
            self._resume()

    def check(self) -> None:
        """Raise a `MachineError` if the data plane or a real VNF has died."""
        with as_machine_errors():
            self._emulator.check()

    def verdicts(self) -> Result:
        """Judge the background traffic since `set_load`, without stopping it."""
        with interruptible(), as_machine_errors():
            self._emulator.check()
            if self._current:
                return self._current.result()
        return Result(
            kind="measured",
            plan=self._case.plan,
            chains={},
            seed=self._planned.seed,
            time_scale=self.time_scale,
            link_delay=self._emulator.network.link_delay,
            notes=("the load is off, so there is nothing to judge",),
        )

    def measure(
        self,
        duration_s: float | None = None,
        *,
        max_duration_s: float = DEFAULT_CAP_S,
        progress: Progress = no_progress,
    ) -> Result:
        """Send the chains' own rates from empty queues, and judge them.

        Without `duration_s` it runs until every verdict is clear, or for `max_duration_s`. Both are
        wall-clock seconds. Ctrl-C ends it early, with a result marked `cut_short`.
        """
        check_durations(duration_s, max_duration_s)
        with interruptible(), as_machine_errors():
            self._stop()
            rehearsal = self._rehearse(self._planned, duration_s, max_duration_s, progress)
            if self._load == 1:
                self._background = self._planned, rehearsal
            result = self._measure(rehearsal, duration_s, max_duration_s, progress)
            self._check_not_hung(result)
            self._resume()
        return result

    def _measure(
        self, rehearsal: Rehearsal | None, duration_s: float | None, max_duration_s: float, progress: Progress
    ) -> Result:
        cap_s, looks_s = duration_s or max_duration_s, [] if duration_s else early_looks(max_duration_s)
        notes: list[str] = []
        while True:
            measurement = Measurement(self._emulator, self._planned, rehearsal, self._hops, 1.0, cap_s)
            pause_s = math.inf if len(notes) == MOST_RESTARTS else TIMED_PAUSE_S if duration_s else PAUSE_S
            try:
                measurement.run(cap_s, looks_s, pause_s, progress)
                result = measurement.result()
            except Paused as pause:
                notes.append(
                    f"the machine stood still for {pause.args[0]:.2g} s, so the measurement began again"
                )
                continue
            except KeyboardInterrupt:
                result = replace(measurement.result(), cut_short=True)
            self._emulator.check()
            return replace(result, notes=(*result.notes, *notes))

    def _check_not_hung(self, result: Result) -> None:
        self._stop()
        for flow, chain in enumerate(result.chains.values()):
            lacks_any = chain.loss or chain.queued or (chain.requests and chain.requests.failed)
            if lacks_any and self._case.has_real_vnf[flow] and not result.cut_short:
                self._emulator.crew.check_not_hung(flow)

    def _rehearse(
        self, revisions: Revisions, duration_s: float | None, max_duration_s: float, progress: Progress
    ) -> Rehearsal | None:
        if self.time_scale == 1 or not any(self._case.has_real_vnf):
            return None
        return rehearse_functions(self._emulator, revisions, duration_s, max_duration_s, progress)

    def _stop(self) -> None:
        self._current = None
        self._emulator.start_trial(seed=0, load=0.0, observer=None)

    def _resume(self) -> None:
        """Start the background traffic, if there is to be any."""
        self._stop()
        if self._background:
            self._current = Measurement(self._emulator, *self._background, self._hops, self._load)


def _index(names: list[str], name: str, what: str) -> int:
    if name not in names:
        raise InputError(f"there is no {what} {name}; choose from {', '.join(names[:20])}")
    return names.index(name)
