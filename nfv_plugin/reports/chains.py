"""Everything known about each chain, gathered once for the page, the CSV and JUnit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from nfv_plugin.model.evaluate import TOLERANCE, Delay, evaluate
from nfv_plugin.model.placement import Instance
from nfv_plugin.model.plan import Plan
from nfv_plugin.model.result import ChainResult, Result, Verdict
from nfv_plugin.model.scenario import Chain, DelayModel

CUT_SHORT = "the run was cut short, and the verdicts rest on the packets seen until then"
Status = Verdict | Literal["within", "over", "broken", "rejected"]
"""A result gives verdicts. A plan only predicts `within` or `over`; a `broken` chain cannot be built."""


@dataclass(frozen=True, kw_only=True)
class ChainView:
    """One chain of a plan or a result."""

    chain: Chain
    status: Status
    reason: str | None = None
    """Why it was rejected, or why it did not meet its limit."""
    instances: tuple[Instance, ...] = ()
    predicted: Mapping[DelayModel, Delay] = field(default_factory=dict)
    predicted_tail_s: Mapping[str, float] = field(default_factory=dict)
    result: ChainResult | None = None


def plan_of(subject: Plan | Result) -> Plan:
    return subject.plan if isinstance(subject, Result) else subject


def qualifications(subject: Plan | Result) -> list[str]:
    """What a reader of any one verdict must know about the run."""
    if not isinstance(subject, Result):
        return []
    return [CUT_SHORT] * subject.cut_short + list(subject.notes)


def chain_views(subject: Plan | Result) -> Iterator[ChainView]:
    """Every chain of the scenario, in its order."""
    plan = plan_of(subject)
    scenario, placement = plan.scenario, plan.placement
    results = subject.chains if isinstance(subject, Result) else {}
    instances = {instance.id: instance for instance in placement.instances}
    delays = _delays_by_model(plan)
    for name, chain in scenario.chains.items():
        if name not in placement.accepted:
            yield ChainView(chain=chain, status="rejected", reason=(placement.reasons or {}).get(name))
        elif name not in plan.evaluation.delays:
            yield ChainView(chain=chain, status="broken", reason="the plan does not fit the scenario")
        else:
            result = results.get(name)
            tail_s = plan.evaluation.tails_s.get(name, {})
            found_s = {"mean": plan.evaluation.delays[name].total_s, **tail_s}
            budgets_s = {"mean": scenario.budget_s(chain), **scenario.tail_budgets_s(chain)}
            fits = all(found_s[each] <= budget_s * (1 + TOLERANCE) for each, budget_s in budgets_s.items())
            yield ChainView(
                chain=chain,
                status=result.verdict if result else "within" if fits else "over",
                reason=result.cause if result else None,
                instances=tuple(instances[each] for each in placement.accepted[name].instances),
                predicted={model: by_chain[name] for model, by_chain in delays.items()},
                predicted_tail_s=tail_s,
                result=result,
            )


def _delays_by_model(plan: Plan) -> dict[DelayModel, dict[str, Delay]]:
    delays = {plan.scenario.model: plan.evaluation.delays}
    for model in ("physical", "paper"):
        if model not in delays:
            delays[model] = evaluate(plan.scenario, plan.placement, model).delays
    return delays
