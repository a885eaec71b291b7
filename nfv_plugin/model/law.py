"""How long a packet stays in one queue, given the queue's load."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

TOLERANCE = 1e-9
"""Relative slack for rounding in sums. A queue this close to full counts as full."""


@dataclass(frozen=True, slots=True)
class Law:
    """The mean time is `fixed_s + scale / (rate_pps − load)`, and the load stays below `rate_pps`.

    That covers a plain delay, M/M/1, M/D/1 and Kingman's formula, in which `scale` is the mean of
    the squared coefficients of variation. The time in the idle queue must not be negative.
    """

    rate_pps: float = math.inf
    fixed_s: float = 0.0
    scale: float = 0.0
    steady: bool = field(default=False, compare=False)
    """Whether service times are constant, and not exponential. The mean does not depend on it."""

    @staticmethod
    def single_server(rate_pps: float, variability: float, delay_s: float = 0.0) -> Law:
        """Service of 1/μ, a wait of variability × ρ/(μ − λ) before it, and a delay after it."""
        return Law(rate_pps, delay_s + (1 - variability) / rate_pps, variability)

    @staticmethod
    def constant_service(rate_pps: float, delay_s: float = 0.0) -> Law:
        """M/D/1."""
        return replace(Law.single_server(rate_pps, 0.5, delay_s), steady=True)

    @property
    def grows(self) -> bool:
        """Whether the time depends on the load."""
        return self.scale > 0 and self.rate_pps < math.inf

    @property
    def unit_s(self) -> float:
        """The time is `fixed_s + unit_s × stretch`. Solvers count in this unit, to keep numbers near 1."""
        return self.scale / self.rate_pps

    def is_full(self, load_pps: float) -> bool:
        return load_pps >= self.rate_pps * (1 - TOLERANCE)

    def stretch(self, load_pps: float) -> float:
        """1/(1 − ρ), which is infinite when the queue is full."""
        return math.inf if self.is_full(load_pps) else 1 / (1 - load_pps / self.rate_pps)

    def time_s(self, load_pps: float) -> float:
        """Infinite when the queue is full."""
        return math.inf if self.is_full(load_pps) else self.fixed_s + self.scale / (self.rate_pps - load_pps)

    def load_at_pps(self, time_s: float) -> float:
        """The most load at which a law that grows takes no longer than this; 0 if there is none."""
        return max(self.rate_pps - self.scale / (time_s - self.fixed_s), 0) if time_s > self.fixed_s else 0.0
