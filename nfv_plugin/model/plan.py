"""A placement together with its scenario and its origin."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from nfv_plugin.model.changes import Changes
from nfv_plugin.model.evaluate import Evaluation, evaluate
from nfv_plugin.model.placement import Placement
from nfv_plugin.model.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Gain and delays are always recomputed, never read from a file."""

    scenario: Scenario = field(repr=False)
    placement: Placement = field(repr=False)
    algorithm: str | None = None
    seed: int | None = None
    seconds: float | None = None
    changes: Changes | None = None
    """From the plan that it started from, if any."""

    @cached_property
    def evaluation(self) -> Evaluation:
        return evaluate(self.scenario, self.placement)

    @property
    def gain(self) -> float:
        return self.evaluation.gain

    @property
    def only_costs(self) -> bool:
        """It pays for chains that earn nothing, so its cost says more than its gain."""
        return self.gain < 0 and not self.evaluation.revenue

    @property
    def required_rejected(self) -> tuple[str, ...]:
        """The required chains that it does not carry."""
        return self.evaluation.required_rejected
