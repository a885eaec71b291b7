"""The page's figures and sentences about a whole plan or result."""

from __future__ import annotations

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from nfv_plugin.formats.wording import counted
from nfv_plugin.model.plan import Plan
from nfv_plugin.model.result import Result
from nfv_plugin.reports.chains import ChainView, Status, plan_of
from nfv_plugin.reports.claims import required_count

BUSIEST_SHOWN = 6
KINDS_SHOWN = 8
LONGEST_LABEL = 40


@dataclass(frozen=True)
class GainStep:
    """A bar of the waterfall from revenue to gain. Its ends are shares of the chart's width."""

    label: str
    amount: float
    left: float
    width: float


def headline(subject: Plan | Result, counts: Counter[Status]) -> tuple[Status, str]:
    """The worst news, and the status whose colour it takes."""
    total = counts.total()
    accepted = total - counts["rejected"]
    where = " in simulation" if isinstance(subject, Result) and subject.kind == "simulated" else ""
    among = f"of {counted(accepted, 'accepted chain')}"
    if plan_of(subject).required_rejected:
        also = (
            f", and {count:,} {among} violated {_limits(count)}{where}"
            if (count := counts["violated"])
            else ""
        )
        return "violated", required_count(plan_of(subject)) + also
    if not accepted:
        return "inconclusive", "No chain was accepted"
    if count := counts["violated"]:
        return "violated", f"{count:,} {among} violated {_limits(count)}{where}"
    if isinstance(subject, Plan):
        if count := len(subject.evaluation.faults):
            return "over", f"This plan has {counted(count, 'fault')}"
        return "within", f"{accepted:,} of {counted(total, 'chain')} accepted"
    if count := accepted - counts["met"]:
        return "inconclusive", f"{count:,} {among} {'is' if count == 1 else 'are'} inconclusive{where}"
    chains = "The accepted chain" if accepted == 1 else f"All {accepted:,} accepted chains"
    return "met", f"{chains} met {_limits(accepted)}{where}"


def _limits(count: int) -> str:
    return "its delay limit" if count == 1 else "their delay limits"


def over_when_physical(views: Sequence[ChainView]) -> int:
    """How many chains a kinder model passes and real queues would break."""
    passed = (view for view in views if view.status == "within" and "general" not in view.predicted)
    return sum(view.predicted["physical"].total_s > view.chain.max_delay_s for view in passed)


def rejection_kinds(views: Sequence[ChainView]) -> list[tuple[str, int]]:
    """How many reasons open with each short label, as in `unprofitable: it earns ...`."""
    parts = ((view.reason or "").partition(": ") for view in views if view.status == "rejected")
    labels = (label for label, colon, _ in parts if colon and len(label) <= LONGEST_LABEL)
    return Counter(labels).most_common(KINDS_SHOWN)


def gain_steps(plan: Plan) -> list[GainStep]:
    evaluation = plan.evaluation
    low = min(plan.gain, 0)
    span = (evaluation.revenue - low) or 1

    def step(label: str, start: float, amount: float) -> GainStep:
        return GainStep(label, amount, (min(start, start + amount) - low) / span, abs(amount) / span)

    if plan.only_costs:
        return _cost_steps(plan)
    steps, level = [], 0.0
    for label, amount in (
        ("Revenue", evaluation.revenue),
        ("Nodes", -evaluation.node_cost),
        ("Instances", -evaluation.instance_cost),
        ("Bandwidth", -evaluation.bandwidth_cost),
    ):
        steps.append(step(label, level, amount))
        level += amount
    return [*steps, step("Gain", 0, plan.gain)]


def _cost_steps(plan: Plan) -> list[GainStep]:
    evaluation, steps, level = plan.evaluation, [], 0.0
    for label, cost in (
        ("Nodes", evaluation.node_cost),
        ("Instances", evaluation.instance_cost),
        ("Bandwidth", evaluation.bandwidth_cost),
    ):
        steps.append(GainStep(label, cost, level, cost / -plan.gain))
        level += cost / -plan.gain
    return [*steps, GainStep("Cost", -plan.gain, 0, 1)]


def busiest_queues(plan: Plan) -> list[tuple[str, str, float]]:
    """The kind, name and utilisation of the queues nearest to full."""
    scenario, loads = plan.scenario, plan.evaluation.loads
    queues = [
        ("instance", f"{i.id} at {i.node}", loads.instance_pps[i.id], scenario.vnf_types[i.type].rate_pps)
        for i in plan.placement.instances
        if i.id in loads.instance_pps and i.type in scenario.vnf_types
    ]
    queues += [("hypervisor", n, pps, scenario.nodes[n].rate_pps) for n, pps in loads.hypervisor_pps.items()]
    queues += [
        ("link", " → ".join(arc), pps, scenario.arcs[arc].bandwidth_pps)
        for arc, pps in loads.carried_pps.items()
    ]
    used = [(kind, name, load / rate if rate else math.inf) for kind, name, load, rate in queues]
    return sorted(used, key=lambda queue: -queue[2])[:BUSIEST_SHOWN]


def twin_errors(result: Result) -> tuple[float, float] | None:
    """The median and the worst relative distance of a measured mean from its twin."""
    errors = [
        abs(chain.measured.mean_s / chain.twin_mean_s - 1)
        for chain in result.chains.values()
        if chain.measured and chain.twin_mean_s and math.isfinite(chain.twin_mean_s)
    ]
    return (statistics.median(errors), max(errors)) if errors else None
