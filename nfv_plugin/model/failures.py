"""What becomes of a plan's chains when one link or node fails."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from nfv_plugin.model.outage import Element
from nfv_plugin.model.plan import Plan


@dataclass(frozen=True, kw_only=True)
class Failure:
    """One link or node down, and the plan made from what is left. Chains are in the scenario's order."""

    down: Element
    hit: tuple[str, ...] = ()
    """The chains that start, end, run or pass there."""
    restored: tuple[str, ...] = ()
    """Those of `hit` that the new plan carries within their limits."""
    lost: tuple[str, ...] = ()
    """The rest of `hit`, and any chain that gives up its place to restore others."""
    unavoidable: tuple[str, ...] = ()
    """Those of `lost` that no plan could carry, even alone: they are cut off, or every way is too long."""
    also_moved: tuple[str, ...] = ()
    """Chains that are not hit, but move to make room."""
    revenue_hit: float = 0.0
    revenue_lost: float = 0.0

    @property
    def label(self) -> str:
        return f"node {self.down}" if isinstance(self.down, str) else "link {} – {}".format(*self.down)


@dataclass(frozen=True, kw_only=True)
class Failures:
    """Each link and node of a plan's network down in turn."""

    plan: Plan = field(repr=False)
    failures: tuple[Failure, ...]
    """Worst first."""
    cut_short: bool = False
    """Whether Ctrl-C ended it. Those not yet tried are then absent."""

    def required_lost(self, failure: Failure) -> list[str]:
        """Leaving out those whose own source or target failed, which no network could save."""
        chains = (self.plan.scenario.chains[name] for name in failure.lost)
        return [c.name for c in chains if c.required and failure.down not in (c.source, c.target)]


def revenue_of(plan: Plan, chains: Iterable[str]) -> float:
    return math.fsum(plan.scenario.chains[name].revenue for name in chains)
