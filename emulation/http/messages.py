"""What the requests' process and its owner tell each other. Times are on the monotonic clock.

The process knows a flow by its chain's number, which outlasts a change of plan.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

PORT = 80


class Ends(NamedTuple):
    """The network namespaces of a flow's two hosts."""

    source_fd: int
    target_fd: int


class Stream(NamedTuple):
    """Requests at random times. Direct ones pass the real VNFs alone, and no modelled queue or link.

    Nothing in a request tells the two kinds apart, so no function can treat them differently. They take
    turns instead, and the data plane is told whose turn it is.
    """

    flow: int
    through_per_s: float
    direct_per_s: float
    patience_s: float


@dataclass(frozen=True)
class Join:
    """The network has changed. Serve these flows too, whose `Ends` come with the message."""

    flows: list[int]


@dataclass(frozen=True)
class Start:
    """Forget the requests under way, and send these streams."""

    round: int
    at_s: float
    streams: tuple[Stream, ...]
    most: float = float("inf")
    """For each stream."""


@dataclass(frozen=True)
class Stop:
    at_s: float


class Outcome(NamedTuple):
    flow: int
    is_direct: bool
    sent_s: float
    delay_s: float
    """Until the target had it; for one that never came, until it was given up."""
    has_arrived: bool
    failure: str | None
    """The rest of a sentence about it."""


@dataclass(frozen=True)
class Report:
    round: int
    outcomes: list[Outcome]
    is_finished: bool
