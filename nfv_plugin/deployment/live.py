"""A plan running in Mininet, to be used and measured."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from emulation.errors import EmulationError
from emulation.queues import Floats
from nfv_plugin.errors import InputError, MachineError
from nfv_plugin.model.plan import Plan
from nfv_plugin.model.result import Fidelity, Result
from nfv_plugin.placement.options import Progress, no_progress
from nfv_plugin.verdicts.case import Case
from nfv_plugin.verdicts.evidence import Measurement
from nfv_plugin.verdicts.long_run import LongRun, settle
from nfv_plugin.verdicts.looks import DEFAULT_CAP_S, early_looks

if TYPE_CHECKING:
    from emulation.emulator import Emulator

POLL_S = 0.1
MOST_LOAD = 100.0
DRAIN_WALL_S = 30.0
DRAIN_DELAYS = 4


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

    def __init__(self, case: Case, long_run: LongRun, emulator: Emulator, hops: Floats, seed: int) -> None:
        self._case, self._emulator, self._hops, self._seed = case, emulator, hops, seed
        self._long_runs = {1.0: long_run}
        self._load = 0.0
        self._current: Measurement | None = None
        self._link_drops_before = 0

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
        hosts = [port.host for ends in self._emulator.wiring.chain_ends for port in ends.reply]
        chain, end = divmod(_index(hosts, str(to), "chain host"), 2)
        with as_machine_errors():
            return self._emulator.network.attach(name, chain, end)

    def set_load(self, factor: float) -> None:
        """Send `factor` times the chains' rates from now on, and start counting afresh. 0 is off."""
        if not 0 <= factor <= MOST_LOAD:
            raise InputError(
                f"the load must be from 0 (off) to {MOST_LOAD:g} times the chains' rates, not {factor}"
            )
        self._start(factor)
        self._load = factor

    def check(self) -> None:
        """Raise a `MachineError` if the data plane or a real VNF has died."""
        with as_machine_errors():
            self._emulator.check()

    def verdicts(self) -> Result:
        """Judge the background traffic since `set_load`, without stopping it."""
        with as_machine_errors():
            self._emulator.check()
            return self._result()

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
        measurement = self._start(1.0, duration_s or max_duration_s)
        assert measurement
        cut_short = False
        with as_machine_errors():
            try:
                looks_s = [] if duration_s else early_looks(max_duration_s)
                self._send(measurement, duration_s or max_duration_s, looks_s, progress)
                self._drain(measurement, progress)
            except KeyboardInterrupt:
                cut_short = True
            self._emulator.check()
            result = replace(self._result(), cut_short=cut_short)
        self._start(self._load)
        return result

    def _start(self, load: float, seconds: float | None = None) -> Measurement | None:
        measurement = None
        if load > 0:
            case = self._case.at_load(load)
            if load not in self._long_runs:
                self._long_runs = {
                    1.0: self._long_runs[1.0],
                    load: settle(case.queues, case.limits_s, self._seed),
                }
            measurement = Measurement(case, self._long_runs[load], self._seed, self._hops, self.time_scale)
        with as_machine_errors():
            self._emulator.check()
            self._link_drops_before = self._emulator.network.link_drops()
            observer = measurement.ledger if measurement else None
            self._emulator.start_trial(seed=self._seed, load=load, observer=observer, seconds=seconds)
        self._current = measurement
        return measurement

    def _send(self, measurement: Measurement, cap_s: float, looks_s: list[float], progress: Progress) -> None:
        status = f", at most {cap_s:g} s" if looks_s else f" of {cap_s:g} s"
        while (elapsed_s := measurement.ledger.traffic_s * self.time_scale) < cap_s - 1e-6:
            if looks_s and elapsed_s >= looks_s[0]:
                looks_s = [each for each in looks_s if each > elapsed_s]
                if not (undecided := measurement.undecided()):
                    self._emulator.stop_sources()
                    return
                status = f", at most {cap_s:g} s; {undecided} of {len(self._case.names)} chains still unclear"
            progress(
                f"{measurement.ledger.sent.sum():,} packets in {elapsed_s:.0f} s{status}", elapsed_s / cap_s
            )
            self._pause()

    def _drain(self, measurement: Measurement, progress: Progress) -> None:
        longest_s = (
            DRAIN_WALL_S + DRAIN_DELAYS * float(self._case.queues.mean_delay_s.max()) * self.time_scale
        )
        deadline_s = time.monotonic() + longest_s
        while not measurement.ledger.is_complete and time.monotonic() < deadline_s:
            progress("waiting for the last packets", 1.0)
            self._pause()

    def _pause(self) -> None:
        time.sleep(POLL_S)
        self._emulator.check()

    def _result(self) -> Result:
        emulator, measurement = self._emulator, self._current
        result = Result(
            kind="measured",
            plan=self._case.plan,
            chains={},
            seed=self._seed,
            time_scale=self.time_scale,
            link_delay=emulator.network.link_delay,
        )
        if measurement is None:
            return replace(result, notes=("the load is off, so there is nothing to judge",))
        notes = list(emulator.notes)
        if measurement.case is not self._case:
            notes.append(f"every chain was sent at {self._load:g} times its planned rate")
        if any(self._case.has_real_vnf) and self.time_scale != 1:
            notes.append(
                f"real VNFs ran at their own speed, on 1/{self.time_scale:g} of the traffic; "
                "only --time-scale 1 tests their own delay"
            )
        if emulator.capture and (missed := emulator.capture.missed()):
            notes.append(f"the captures lack {missed} frames that came too fast; raise --time-scale")
        duration_s = measurement.ledger.traffic_s * self.time_scale
        return replace(
            result,
            plan=measurement.case.plan,
            chains=measurement.chains(),
            duration_wall_s=duration_s,
            fidelity=self._fidelity(measurement, duration_s),
            notes=tuple(notes),
        )

    def _fidelity(self, measurement: Measurement, duration_s: float) -> Fidelity | None:
        health = measurement.ledger.health
        if health is None or duration_s == 0:
            return None
        return Fidelity(
            hops_per_wall_s=health.hops / duration_s,
            lateness_p50_wall_s=health.p50_lateness_s,
            lateness_p99_wall_s=health.p99_lateness_s,
            lateness_max_wall_s=health.worst_lateness_s,
            emulator_drops=health.drops,
            link_drops=self._emulator.network.link_drops() - self._link_drops_before,
            workers=len(self._emulator.workers.pids),
        )


def _index(names: list[str], name: str, what: str) -> int:
    if name not in names:
        raise InputError(f"there is no {what} {name}; choose from {', '.join(names[:20])}")
    return names.index(name)
