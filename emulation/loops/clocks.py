"""Putting the kernel's packet timestamps on the monotonic clock.

The kernel stamps packets in real time, which NTP, a resume or a person can step at any moment. A
packet may have been stamped before a step and be read after it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from emulation.loops import libc, loop

CLOCKS = np.dtype(
    [
        ("offset_s", "f8"),  # real time less monotonic time
        ("old_offset_s", "f8"),  # before the last step
        ("stepped_s", "f8"),  # when that was noticed
        ("steps", "i8"),
    ]
)
PRECISION_S = 5e-6
"""Of one comparison of the clocks, if nothing interrupts it."""
COMPARISONS = 100


@loop
def compare(clocks: Any, calls: Any) -> float:
    """Follow any step of real time. Returns the monotonic time."""
    real_s = libc.clock_s(calls, libc.REALTIME)
    now_s = libc.clock_s(calls, libc.MONOTONIC)
    if abs(real_s - now_s - clocks["offset_s"]) < PRECISION_S:
        return now_s
    offset_s, narrowest_s = 0.0, np.inf
    for _ in range(COMPARISONS):
        before_s = libc.clock_s(calls, libc.MONOTONIC)
        real_s = libc.clock_s(calls, libc.REALTIME)
        now_s = libc.clock_s(calls, libc.MONOTONIC)
        if now_s - before_s < narrowest_s:
            offset_s, narrowest_s = real_s - (before_s + now_s) / 2, now_s - before_s
        if narrowest_s < PRECISION_S / 5:
            break
    if abs(offset_s - clocks["offset_s"]) > 4 * max(PRECISION_S, narrowest_s):
        clocks["old_offset_s"], clocks["stepped_s"] = clocks["offset_s"], now_s
        clocks["steps"] += 1
    clocks["offset_s"] = offset_s
    return now_s


@loop
def monotonic_s(clocks: Any, stamp_s: float, now_s: float) -> float:
    """Of the stamp's two readings, by the offsets before and after the last step, the latest possible."""
    new_s, old_s = stamp_s - clocks["offset_s"], stamp_s - clocks["old_offset_s"]
    if old_s <= clocks["stepped_s"] and not old_s < new_s <= now_s + PRECISION_S:
        return old_s
    return min(new_s, now_s)
