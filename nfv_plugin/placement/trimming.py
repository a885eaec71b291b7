"""For algorithms that only estimate percentiles, loss or bursts: which chains they got wrong."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from nfv_plugin.model.evaluate import evaluate
from nfv_plugin.model.placement import Placement
from nfv_plugin.model.queueing import queueing_of
from nfv_plugin.model.scenario import Scenario

if TYPE_CHECKING:
    from nfv_plugin.model.forecast import Forecast

LOSS_AS_DELAY = 0.2
"""A chain that loses too much counts as late by this part of its mean, since shorter queues lose less."""


def forecast_of(scenario: Scenario, placement: Placement) -> Forecast:
    from nfv_plugin.model.forecast import Forecast  # loads SciPy

    instances = {each.id: each for each in placement.instances}
    return Forecast(scenario, queueing_of(scenario), instances, placement.accepted)


def excesses_s(scenario: Scenario, placement: Placement) -> dict[str, float]:
    """How far over its limits each chain is that breaks one."""
    forecast, found_s = forecast_of(scenario, placement), dict[str, float]()
    for name in placement.accepted:
        for limit, found, allowed in forecast.breaches(name):
            excess_s = LOSS_AS_DELAY * sum(forecast.means_s(name)) if limit == "loss" else found - allowed
            found_s[name] = max(found_s.get(name, 0.0), excess_s)
    return found_s


def within_limits(scenario: Scenario, placement: Placement) -> Placement:
    """Reject chains that break a limit until none does, those that earn least first."""
    forecast, kept = forecast_of(scenario, placement), dict(placement.accepted)
    # Without one chain another's traffic may be less even, so those that passed are looked at again.
    while late := [name for name in kept if any(forecast.breaches(name))]:
        for name in sorted(late, key=lambda name: scenario.chains[name].revenue):
            if any(forecast.breaches(name)):
                forecast.remove(name)
                del kept[name]
    if len(kept) == len(placement.accepted):
        return placement
    used = {each for embedding in kept.values() for each in embedding.instances}
    trimmed = replace(
        placement, accepted=kept, instances=tuple(i for i in placement.instances if i.id in used)
    )
    return trimmed if evaluate(scenario, trimmed).gain >= 0 else replace(placement, accepted={}, instances=())
