"""The signature that every algorithm has."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from nfv_plugin.model.placement import Placement
from nfv_plugin.model.scenario import Scenario
from nfv_plugin.placement.running import Running

Progress = Callable[[str, float], None]
"""Called with what is happening and the fraction done, from 0 to 1."""


def no_progress(message: str, done: float) -> None:
    """Report to nobody."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """An algorithm ignores the options that mean nothing to it."""

    seed: int = 0
    time_limit_s: float | None = None
    theta: float = 0.7
    """The utilisation that `mldg` sizes its instances for."""
    gap: float = 0.0
    """The relative gap at which `exact` stops."""
    progress: Progress = no_progress
    running: Running | None = None
    """What to start from. Its `merit` then ranks plans."""
    move_cost: float | None = None
    """The gain that moving a running chain must bring. With None, no gain is enough."""
    repair_only: bool = False
    """Only restore what `running` has lost, with little effort, and spend none on gain."""


Algorithm = Callable[[Scenario, Options], Placement]
