"""What a data-plane process and its owner tell each other. Times are on the monotonic clock."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from emulation.dataplane.program import Program


@dataclass(frozen=True, kw_only=True)
class Setup:
    program: Program
    own_fds: list[int]
    spin_s: float


@dataclass(frozen=True, kw_only=True)
class StartTrial:
    """Empty the queues, zero the counts and start the sources, unless `sending` is off."""

    trial: int
    start_s: float
    flows: NDArray[Any]
    sending: bool


@dataclass(frozen=True)
class StopSources:
    at_s: float


@dataclass(frozen=True)
class SetWireDelay:
    fd: int
    delay_s: float


@dataclass(frozen=True, kw_only=True)
class Report:
    """The arrivals since the last report, and counts since the trial began."""

    trial: int
    clock_s: float
    arrivals: NDArray[Any]
    tallies: NDArray[Any]
    lateness_counts: NDArray[Any]
    lateness_s: float
    worst_lateness_s: float
    longest_stall_s: float
    drops: int
