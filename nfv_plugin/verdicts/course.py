"""How a chain's delay went over a run: whether it is still growing, and whether it has settled.

A mean says something of the long run only if the run was long beside the time over which the delay
wanders. A queue that wanders by W, with λ packets a second, takes about 8 W² λ to forget where it was.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from emulation.queues import Floats, QueueNetwork
from nfv_plugin.verdicts.batches import Batches, Mean

GROUPS, FEWEST_GROUPS, LAST_GROUPS = 64, 16, 3
WANDERINGS = 20
"""How many times over the run must outlast the delay's memory."""
UNCORRELATED = 0.2
"""Between neighbouring groups, by rank: below this the spread is jitter, which has no memory."""
RISE_Z, LATE_RISE_Z = 3.0, 2.0
JUMP_DEVIATIONS, WARY_JUMP_DEVIATIONS = 10.0, 5.0
DRIFT_Z = 4.0
MOST_OVER_MEAN = 8.5
"""A stable queue that starts empty averages this many times its long-run wait in under 0.02% of runs."""


@dataclass(frozen=True)
class Course:
    mean: Mean
    """Of the whole run, or of its latter half if that is clearly higher."""
    is_growing: bool
    is_steady: bool


def follow(
    series: Batches,
    flow: int,
    *,
    noise_s: float,
    jump_s: float,
    load_pps: float,
    wary: bool,
    stray_s: float = 0.0,
) -> Course:
    """Changes under `noise_s`, and a last-moment one under `jump_s`, may be the machine's.

    Growth must exceed `stray_s` too, which is what chance can do.
    An early look is `wary`, so that a run which it stops is not then doubted for its last few packets.
    """
    mean, values = series.mean(flow), series.group_means(flow, GROUPS)
    if len(values) < FEWEST_GROUPS:
        return Course(mean, is_growing=False, is_steady=False)
    late, span_s = values[len(values) // 2 :], series.span_s(flow)
    is_growing = _rises(values, max(noise_s, stray_s), wary) or _jumps(
        late, max(noise_s, stray_s, jump_s), wary
    )
    first, second = series.halves(flow)
    if second.value - first.value > max(3 * math.hypot(first.error, second.error), noise_s):
        mean, values, span_s = second, late, span_s / 2
    wander_s = float(values.mean() - values.min())
    is_steady = (
        WANDERINGS * _memory_s(wander_s, load_pps) <= span_s
        or wander_s <= noise_s
        or (len(values) >= GROUPS // 2 and _correlation(values) < UNCORRELATED)
    )
    return Course(mean, is_growing, is_steady and not is_growing)


def least_mean_s(delays: Batches, flow: int, limit_s: float, queues: QueueNetwork) -> float:
    """A lower bound on the long-run mean, from delays that have not settled."""
    values = delays.group_means(flow, GROUPS)
    if len(values) < FEWEST_GROUPS:
        return 0.0
    floor_s, late_floor_s = float(values.min()), float(values[len(values) // 2 :].min())
    least_s = floor_s + (float(values.mean()) - floor_s) / MOST_OVER_MEAN
    visited, half_s = queues.visited_by(flow), delays.span_s(flow) / 2
    loads_pps = queues.load_pps[visited]
    # A queue whose mean fitted the limit would have come down to it many times in half of the run.
    stayed_up = WANDERINGS / 2 * _memory_s(max(limit_s - floor_s, 0.0), loads_pps.max()) <= half_s
    # And a stable queue climbs no faster than a random walk.
    walk_s = math.sqrt(half_s * ((queues.variability[visited] + 1) / loads_pps).max())
    return max(least_s, late_floor_s) if stayed_up or late_floor_s - floor_s > DRIFT_Z * walk_s else least_s


def _memory_s(wander_s: float, load_pps: float) -> float:
    return 8 * wander_s**2 * load_pps


def _rises(values: Floats, noise_s: float, wary: bool) -> bool:
    quarter, caution = len(values) // 4, 0.8 if wary else 1.0
    return bool(
        np.median(values[-quarter:]) - np.median(values[:quarter]) > caution * noise_s
        and _trend(values) > caution * RISE_Z
        and _trend(values[len(values) // 2 :]) > caution * LATE_RISE_Z
    )


def _jumps(values: Floats, noise_s: float, wary: bool) -> bool:
    usual_s = np.median(values)
    spread_s = np.median(abs(values - usual_s)) * (WARY_JUMP_DEVIATIONS if wary else JUMP_DEVIATIONS)
    return bool(np.median(values[-LAST_GROUPS:]) - usual_s > max(spread_s, noise_s))


def _trend(values: Floats) -> float:
    """The Mann-Kendall statistic, in standard deviations."""
    count = len(values)
    rises = np.triu(np.sign(values[None, :] - values[:, None])).sum()
    return float(rises / math.sqrt(count * (count - 1) * (2 * count + 5) / 18))


def _correlation(values: Floats) -> float:
    ranks = values.argsort(kind="stable").argsort() - (len(values) - 1) / 2
    return float(ranks[1:] @ ranks[:-1] / (ranks @ ranks))
