"""A blueprint, running: the network, its data plane, and trials of traffic through it."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from emulation.capture import Capture
from emulation.commands import start_commands
from emulation.dataplane.messages import SetWireDelay, StartTrial, StopSources
from emulation.dataplane.program import Sockets
from emulation.dataplane.workers import Workers
from emulation.errors import EmulationError
from emulation.network.live import LiveNetwork, Progress
from emulation.network.wiring import LinkDelay, Port, Wiring
from emulation.pace import Pace
from emulation.priority import raised_priority
from emulation.trial import Observer, Trial

NOTICE_S = 0.25
"""How far ahead a start or a stop is set, so that every process has heard of it by then."""
TICK_S = 0.1
SILENT_TICKS = 300


class Emulator:
    """`cleanup` owns everything, so closing it at any moment leaves nothing behind."""

    def __init__(
        self,
        wiring: Wiring,
        link_delay: LinkDelay,
        pace: Pace,
        cleanup: ExitStack,
        progress: Progress,
    ) -> None:
        self.wiring, self._cleanup = wiring, cleanup
        self.network = LiveNetwork(wiring, link_delay, cleanup, progress)
        self._commands, self.notes = start_commands(self.network, cleanup)
        self.capture: Capture | None = None
        self._sockets = Sockets(self.network)
        self.workers = Workers(self._sockets, pace.workers, pace.spin_s, cleanup)
        for pid in self.workers.pids:
            self.network.janitor.watch_child(pid)
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._failure: BaseException | None = None
        self._trial = Trial(0, 0.0, wiring.time_scale, None)
        self.start_trial(seed=0, load=0.0, observer=None)

    def start_capture(self, folder: Path, on_saved: Callable[[Path], None]) -> None:
        self.capture = Capture(self.network, folder, on_saved, self._cleanup)

    def wait_until_ready(self, progress: Progress) -> None:
        """Call once, before the first trial. Until then the processes start in the background."""
        ready: set[int] = set()
        while len(ready) < len(self.workers.pids):
            progress("starting the data plane", len(ready) / len(self.workers.pids))
            ready.update(worker for worker, _ in self.workers.reports(TICK_S))
        listener = threading.Thread(target=self._listen, name="listener", daemon=True)
        listener.start()
        self._cleanup.callback(listener.join)
        self._cleanup.callback(self._closing.set)

    def start_trial(
        self, *, seed: int, load: float, observer: Observer | None, seconds: float | None = None
    ) -> None:
        """Empty the queues and send at `load` times the blueprint's rates, for wall-clock `seconds`."""
        self.check()
        flows = self.wiring.queues.flow_table(seed, load or 1.0)
        for field in ("period_s", "short_gap_s", "long_gap_s"):
            flows[field] *= self.wiring.time_scale
        with self._lock:
            trial = Trial(
                self._trial.number + 1, time.monotonic() + NOTICE_S, self.wiring.time_scale, observer
            )
            self._trial, self._drops_before = trial, self.workers.socket_drops()
            self.workers.order(
                StartTrial(trial=trial.number, start_s=trial.start_s, flows=flows, sending=load > 0)
            )
            if seconds is not None:
                self._stop_sources_at(trial.start_s + seconds)
        if observer:
            time.sleep(NOTICE_S)

    def stop_sources(self) -> None:
        """Send no more, and let the packets under way arrive."""
        with self._lock:
            self._stop_sources_at(min(time.monotonic() + NOTICE_S, self._trial.stop_sources_s))

    def set_wire_delay(self, port: Port, delay_s: float) -> None:
        """What `tc qdisc change` does to netem, for the userspace delay line. The twin is not told."""
        with self._lock:
            self.workers.order(SetWireDelay(self._sockets.wire_fds[port], delay_s))

    def check(self) -> None:
        """Raise if a part of the emulator has failed, since nothing measured after that can be trusted."""
        if self._failure:
            raise self._failure
        if self._closing.is_set():
            raise EmulationError("the network has been taken down; use it inside its `with` block")

    def _stop_sources_at(self, at_s: float) -> None:
        self._trial.stop_sources_s = at_s
        self.workers.order(StopSources(at_s))

    def _listen(self) -> None:
        # Ticks, not seconds, so that suspending the whole machine is not taken for a hang.
        silent_ticks = [0] * len(self.workers.pids)
        try:
            with raised_priority():
                while not self._closing.wait(TICK_S):
                    heard = self._tick()
                    silent_ticks = [0 if n in heard else ticks + 1 for n, ticks in enumerate(silent_ticks)]
                    if max(silent_ticks) > SILENT_TICKS:
                        raise EmulationError("a data-plane process has stopped answering")
        except BaseException as error:
            self._failure = error

    def _tick(self) -> set[int]:
        reports = self.workers.reports(0)
        for command in self._commands:
            command.check()
        if self.capture:
            self.capture.check()
        with self._lock:
            for worker, report in reports:
                self._trial.hear(worker, report)
            self._trial.publish(len(self.workers.pids), self.workers.socket_drops() - self._drops_before)
        return {worker for worker, _ in reports}
