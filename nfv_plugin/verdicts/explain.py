"""Saying why a chain took longer than its plan said."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from nfv_plugin.formats.units import format_time
from nfv_plugin.model.evaluate import Delay
from nfv_plugin.model.result import Breakdown
from nfv_plugin.model.scenario import DelayModel
from nfv_plugin.verdicts.rule import Evidence

NOTABLE = 0.03
"""Of the limit: a smaller gap explains nothing."""


def explain(
    evidence: Evidence, breakdown: Breakdown | None, predicted: Mapping[DelayModel, Delay], model: DelayModel
) -> Iterator[str]:
    """Where the time went, then each gap from the plan's model to real queues to real packets."""
    notable_s = NOTABLE * evidence.limit_s
    planned, physical = predicted[model], predicted["physical"]
    if breakdown:
        yield from _where(breakdown)
    if planned.total_s > evidence.limit_s:
        yield f"the plan itself predicts {_time(planned.total_s)}"
    elif omissions := list(_omissions(planned, physical, model, notable_s)):
        yield f"the {model} model predicts {format_time(planned.total_s)}, but " + ", and ".join(omissions)
    if breakdown and (gap_s := evidence.expected.value - physical.total_s) > notable_s:
        yield f"traffic is burstier than the Poisson arrivals that plans assume (+{format_time(gap_s)})"
    if breakdown and evidence.residual.value > notable_s:
        yield (
            f"packets took {format_time(evidence.residual.value)} longer than in the twin: "
            "the network differs from the plan, or carries other traffic"
        )


def _where(breakdown: Breakdown) -> Iterator[str]:
    yield (
        f"hypervisors take {_time(breakdown.hypervisor_s)}, instances {_time(breakdown.instance_s)} "
        f"and links {_time(breakdown.link_s)}"
    )
    if worst := breakdown.worst:
        load = f"at {worst.utilisation:.1%} load ({_time(worst.time_s)})"
        yield f"the worst queue is {worst.kind} {worst.name}, {load}"


def _omissions(planned: Delay, physical: Delay, model: DelayModel, notable_s: float) -> Iterator[str]:
    at_hypervisors = (
        "it counts a hypervisor's wait once a node, while packets wait at every visit"
        if model == "paper"
        else "it gives a hypervisor a fixed delay, while packets queue there"
    )
    for omission, gap_s in (
        (at_hypervisors, physical.hypervisor_s - planned.hypervisor_s),
        ("it leaves out the wait in instances", physical.instance_s - planned.instance_s),
        ("it leaves out queueing and transmission on links", physical.link_s - planned.link_s),
    ):
        if gap_s > notable_s:
            yield f"{omission} (+{_time(gap_s)})"


def _time(seconds: float) -> str:
    return "an unbounded time" if math.isinf(seconds) else format_time(seconds)
