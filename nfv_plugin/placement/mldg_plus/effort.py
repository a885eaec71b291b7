"""How much searching a stage gets: in work, which repeats exactly, or in time."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

from nfv_plugin.placement.engine.search import Search

WORK_PER_S = 8e7
"""A guess, which only shapes the schedule under a time limit."""
_TINY_WORK = 1.5e5  # times the square of the size; the default effort is the least of these three
_USUAL_WORK, _USUAL_POWER = 8e6, 0.55
_MOST_WORK, _HUGE_WORK = 1e9, 2e4  # in all, or for each VNF if that is more


@dataclass(frozen=True)
class Effort:
    """An amount of work, or if `seconds` is finite, of time and the work expected in it."""

    work: float
    seconds: float

    def part(self, share: float) -> Effort:
        return Effort(self.work * share, self.seconds * share)

    def within(self, seconds: float) -> Effort:
        """Cut down to the time that is left, if it is counted in time."""
        seconds = max(0.0, seconds)
        return self.part(seconds / self.seconds) if seconds < self.seconds < math.inf else self

    def spend(self, search: Search, started: float, parts_done: int = 0) -> None:
        """Spend this effort, as the next of equal parts that began at `started`."""
        if math.isinf(self.seconds):
            search.advance(work=int(self.work), until=time.perf_counter() + search.seconds_left())
        else:
            search.advance(until=started + (parts_done + 1) * self.seconds)


def default_work(vnfs: int) -> float:
    return min(
        _TINY_WORK * (vnfs + 1) ** 2, _USUAL_WORK * vnfs**_USUAL_POWER, max(_MOST_WORK, _HUGE_WORK * vnfs)
    )
