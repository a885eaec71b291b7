"""The queue that best explains what a real VNF did to its packets.

The fit is never taken on trust. It only lets the twin explain most of the function's delay, and
whatever it leaves unexplained still counts in full.
"""

from __future__ import annotations

import numpy as np

from emulation.queues import Floats, Law

SLACKS = np.geomspace(0.95, 0.005, 24)
"""The values of 1 − load to try first."""
REFINEMENTS, FINER = 3, 7
MOST_UNEXPLAINED = 0.4
FEWEST_PACKETS = 200
SAME_SLACK, SAME_DELAY, SAME_DELAY_S = 0.03, 0.01, 20e-6


def fit_delay(delays_s: Floats) -> Law:
    return Law(0.0, float(np.median(delays_s)) if len(delays_s) else 0.0)


def fit_queue(entered_s: Floats, delays_s: Floats, load_pps: float) -> Law:
    """A constant service time and a fixed delay, or the delay alone if queueing explains little."""
    if len(delays_s) < FEWEST_PACKETS:
        return fit_delay(delays_s)
    order = np.argsort(entered_s)
    entered_s, delays_s = entered_s[order], delays_s[order]

    def unexplained_s(slack: float) -> Floats:
        return delays_s - _waits_s(entered_s, (1 - slack) / load_pps)

    slacks = SLACKS
    for _ in range(REFINEMENTS):
        best = int(np.argmin([_spread_s(unexplained_s(slack)) for slack in slacks]))
        slack = float(slacks[best])
        slacks = np.linspace(slacks[max(best - 1, 0)], slacks[min(best + 1, len(slacks) - 1)], FINER)
    rest_s = unexplained_s(slack)
    if slack <= SLACKS[-1] or _spread_s(rest_s) >= MOST_UNEXPLAINED * _spread_s(delays_s):
        return fit_delay(delays_s)
    service_s = (1 - slack) / load_pps
    return Law(service_s, max(float(np.median(rest_s)), 0.0) - service_s)


def is_near(old: Law, new: Law, load_pps: float) -> bool:
    """Whether a new fit is so like the old that the long run need not be simulated again."""
    idle_s = new.service_s + new.delay_s
    return abs(old.service_s - new.service_s) * load_pps <= SAME_SLACK * (
        1 - new.service_s * load_pps
    ) and abs(old.service_s + old.delay_s - idle_s) <= max(SAME_DELAY * idle_s, SAME_DELAY_S)


def _waits_s(entered_s: Floats, service_s: float) -> Floats:
    """Lindley's recursion, unrolled."""
    ahead_s = entered_s - service_s * np.arange(len(entered_s))
    return np.asarray(np.maximum.accumulate(ahead_s) - ahead_s)


def _spread_s(values_s: Floats) -> float:
    """The mean absolute deviation, which the machine's stalls sway less than the variance."""
    return float(np.mean(abs(values_s - np.median(values_s[:: max(len(values_s) // 2000, 1)]))))
