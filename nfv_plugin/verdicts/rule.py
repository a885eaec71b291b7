"""The rule that turns evidence on one chain into a verdict."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from nfv_plugin.formats.units import format_time
from nfv_plugin.model.result import Verdict
from nfv_plugin.verdicts.batches import Mean

MOST_LOSS = 0.01
MOST_OWN_DROPS = 0.001
"""Of a chain's packets. Past this the emulator has lightened the load, and `met` would be unearned."""
FEWEST_PACKETS = 20


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """Times are the scenario's."""

    limit_s: float
    expected: Mean
    """The twin's long-run mean; zero for a chain with a real VNF, which has no twin."""
    residual: Mean
    """Measured less the twin, packet by packet; all of the measured delay if there is no twin."""
    converged: bool = True
    """Whether the run behind the mean was long enough for its queues to settle."""
    sent: int
    received: int
    own_lateness_s: float = 0.0
    """The most that the data plane's lateness could have moved the mean."""
    one_stall_s: float = 0.0
    """What one more stall could add to the mean. Stalls are too rare for the batches to show it."""
    own_drops: int = 0
    """By the data plane, of any chain's packets."""

    @property
    def mean_s(self) -> float:
        return self.expected.value + self.residual.value

    def interval(self, alpha: float) -> tuple[float, float]:
        if math.isinf(self.expected.value):
            return math.inf, math.inf
        below_s, above_s = self.expected.margins(alpha)
        less_s, more_s = self.residual.margins(alpha)
        high_s = self.mean_s + math.hypot(above_s, more_s + self.one_stall_s) if self.converged else math.inf
        return max(self.mean_s - math.hypot(below_s, less_s), 0.0), high_s


class Judgement(NamedTuple):
    verdict: Verdict
    cause: str | None = None
    by_delay: bool = False
    """Whether it was violated by its delay, which then deserves an explanation."""


def judge(evidence: Evidence, alpha: float) -> Judgement:
    low_s, high_s = evidence.interval(alpha)
    limit_s, lost = evidence.limit_s, evidence.sent - evidence.received
    if math.isinf(low_s):
        return Judgement(
            "violated", "a queue gets as much as it can serve, or more, and grows without end", True
        )
    if lost - evidence.own_drops > MOST_LOSS * evidence.sent:
        return Judgement("violated", f"{lost} of {evidence.sent} packets were lost in the network")
    if min(lost, evidence.own_drops) > MOST_OWN_DROPS * evidence.sent or lost > MOST_LOSS * evidence.sent:
        return Judgement(
            "inconclusive",
            f"the emulator could not keep up and dropped {evidence.own_drops} packets; raise --time-scale",
        )
    if evidence.received < FEWEST_PACKETS:
        return Judgement(
            "inconclusive", f"only {evidence.received} packets arrived, too few to judge; run longer"
        )

    # The part of the residual that may be the emulator's doing counts neither for the plan nor against it.
    doubt_s = min(abs(evidence.residual.value), evidence.own_lateness_s)
    if low_s - doubt_s * (evidence.residual.value > 0) > limit_s:
        over = f"is over the limit of {format_time(limit_s)}"
        return Judgement("violated", f"its long-run mean of {format_time(evidence.mean_s)} {over}", True)
    if high_s + doubt_s * (evidence.residual.value < 0) <= limit_s:
        return Judgement("met")
    return Judgement("inconclusive", _why_unclear(evidence, low_s, high_s, doubt_s))


def _why_unclear(evidence: Evidence, low_s: float, high_s: float, doubt_s: float) -> str:
    doubt_s += evidence.one_stall_s
    straddles = low_s <= evidence.limit_s < high_s
    if not straddles or doubt_s > abs(evidence.mean_s - evidence.limit_s):
        return (
            f"the emulator ran late, which could account for {format_time(doubt_s)} of the delay; "
            "raise --time-scale, or use a quieter machine"
        )
    if not evidence.converged:
        return "its queues are so near full that the run was too short for them to settle"
    if math.isinf(high_s):
        return "too little traffic to put an interval on its mean; run longer"
    return f"its limit lies within the interval, {format_time(low_s)} to {format_time(high_s)}"
