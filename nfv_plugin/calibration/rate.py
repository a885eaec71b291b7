"""Finding the highest rate that a function passes with no loss and no growing queue."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emulation.queues import Floats

FIRST_PPS, RAMP, RAMP_S = 64.0, 4.0, 0.3
KEPT_UP, RAMP_KEPT_UP = 0.93, 0.75
"""Of the rate offered. A short trial's output says less."""
OVERLOAD, MOST_OVERLOADS, STEADY = 1.3, 4, 0.92
LAST = 0.9
"""Where the end of an output starts, as a share of its time."""
FLOOD_PACKETS, FLOOD_S = 4000, (1.5, 5.0)
"""Enough for the mean of exponential service times to be within a few per cent."""
SEARCH_S, NEARLY, FALL, FALLBACKS = 0.8, 0.97, 3.0, 5
LEAST_SHARE = 0.02
"""Of what it can put out. Below this, a trial without loss is only luck."""
SEARCH_PACKETS, LONGEST_SEARCH_S = 300, 2.0
"""Enough to notice a loss of 1%."""


@dataclass(frozen=True, kw_only=True)
class Offer:
    """What came of sending a function packets at given times."""

    entered_s: Floats
    left_s: Floats
    """Both for each packet that came out."""
    lost: float
    """The share of those sent, less what the machine could account for."""
    fell_behind: bool
    """Whether they could not be sent on time."""

    @property
    def output_pps(self) -> float:
        """Without the start, when a shaper may still have tokens in hand."""
        return self._output_pps(0.25 if self.is_steady else LAST)

    @property
    def is_steady(self) -> bool:
        """Whether its output kept up to the end."""
        chance = 3 * self.error / math.sqrt(1 - LAST)
        return self._output_pps(LAST) >= (STEADY - chance) * self._output_pps(0.25)

    @property
    def error(self) -> float:
        """Of `output_pps`, as a share: the standard error, from the gaps between packets."""
        gaps_s = np.diff(np.sort(self.left_s))
        return float(min(gaps_s.std() / gaps_s.mean(), 1) / math.sqrt(len(gaps_s))) if gaps_s.any() else 0.0

    def _output_pps(self, skipped: float) -> float:
        if len(self.left_s) < 2:
            return 0.0
        left_s = np.sort(self.left_s)
        left_s = left_s[min(np.searchsorted(left_s, left_s[0] + skipped * np.ptp(left_s)), len(left_s) - 2) :]
        return (len(left_s) - 1) / max(float(np.ptp(left_s)), 1e-9)


Send = Callable[[Floats], Offer]


@dataclass(frozen=True)
class Capacity:
    rate_pps: float
    """0 if it lost packets at every rate tried."""
    most_pps: float
    """What it puts out when flooded."""
    sender_was_busy: bool = False
    """Whether sending could go no faster. A function in the kernel works within the call to send."""


def find_capacity(send: Send) -> Capacity:
    def steady(rate_pps: float, seconds: float) -> Offer:
        return send(np.arange(max(round(rate_pps * seconds), 8)) / rate_pps)

    offered_pps = FIRST_PPS
    while (offer := steady(offered_pps, RAMP_S)).output_pps > RAMP_KEPT_UP * offered_pps:
        offered_pps *= RAMP
    for _ in range(MOST_OVERLOADS):
        if not offer.output_pps:
            return Capacity(0.0, 0.0)
        offered_pps = OVERLOAD * offer.output_pps
        offer = steady(offered_pps, float(np.clip(FLOOD_PACKETS / offered_pps, *FLOOD_S)))
        if offer.output_pps < KEPT_UP * offered_pps and (offer.is_steady or offer.fell_behind):
            break
    most_pps = offer.output_pps
    if not offer.lost and not offer.fell_behind:  # it queued the excess, so it serves all of this
        return Capacity(most_pps * (1 - offer.error), most_pps)

    def holds(rate_pps: float) -> bool:
        return not steady(
            rate_pps, float(np.clip(SEARCH_PACKETS / rate_pps, SEARCH_S, LONGEST_SEARCH_S))
        ).lost

    if not most_pps or holds(NEARLY * most_pps):
        return Capacity(NEARLY * most_pps, most_pps, offer.fell_behind and not offer.lost)
    low_pps, high_pps = 0.0, NEARLY * most_pps
    for _ in range(FALLBACKS):
        middle_pps = (low_pps + high_pps) / 2 if low_pps else high_pps / FALL
        low_pps, high_pps = (middle_pps, high_pps) if holds(middle_pps) else (low_pps, middle_pps)
    return Capacity(low_pps * (low_pps >= LEAST_SHARE * most_pps), most_pps)
