"""For algorithms that only estimate percentiles, loss or bursts: which chains they got wrong."""

from __future__ import annotations

from collections.abc import Iterable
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
    """Reject chains that break a limit until none does: those that earn least first, required ones last."""
    forecast, kept = forecast_of(scenario, placement), dict(placement.accepted)

    def standing(name: str) -> tuple[bool, float]:
        return scenario.chains[name].required, scenario.chains[name].revenue

    # Without one chain another's traffic may be less even, so those that passed are looked at again.
    while late := [name for name in kept if any(forecast.breaches(name))]:
        for name in sorted(late, key=standing):
            if name not in kept or not any(forecast.breaches(name)):
                continue
            rivals = forecast.neighbours(name) if scenario.chains[name].required else []
            optional = sorted((each for each in rivals if not scenario.chains[each].required), key=standing)
            for each in _make_way(forecast, placement, name, optional):
                del kept[each]
    if len(kept) == len(placement.accepted):
        return placement
    return without_loss(scenario, _keeping(placement, kept))


def _make_way(forecast: Forecast, placement: Placement, late: str, rivals: list[str]) -> list[str]:
    """Remove the first few rivals if that saves the late chain, or else the chain. Returns what went."""
    for count, name in enumerate(rivals, 1):
        forecast.remove(name)
        if not any(forecast.breaches(late)):
            return rivals[:count]
    for name in rivals:
        forecast.add(name, placement.accepted[name])
    forecast.remove(late)
    return [late]


def without_loss(scenario: Scenario, placement: Placement) -> Placement:
    """The placement, or its required chains alone if the others together lose money."""
    bare = _keeping(placement, [name for name in placement.accepted if scenario.chains[name].required])
    found = evaluate(scenario, bare)
    return bare if not found.faults and found.gain > evaluate(scenario, placement).gain else placement


def _keeping(placement: Placement, chains: Iterable[str]) -> Placement:
    kept = {name: placement.accepted[name] for name in chains}
    used = {each for embedding in kept.values() for each in embedding.instances}
    return replace(placement, accepted=kept, instances=tuple(i for i in placement.instances if i.id in used))
