"""A plan made ready for judging: its queues, its limits and what each model predicts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from emulation.queues import QueueNetwork
from nfv_plugin.model.evaluate import Delay, evaluate
from nfv_plugin.model.plan import Plan
from nfv_plugin.model.result import Breakdown, ChainResult, Culprit, Estimate
from nfv_plugin.model.scenario import DelayModel
from nfv_plugin.verdicts.blame import name_of
from nfv_plugin.verdicts.blueprint import make_blueprint
from nfv_plugin.verdicts.explain import accuse, explain
from nfv_plugin.verdicts.rule import Evidence, judge

NOTHING_ACCEPTED = "the plan accepts no chain, so there was nothing to judge"


class Case:
    """Flows are numbered as in `names`."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.queues = QueueNetwork(make_blueprint(plan))
        blueprint = self.queues.blueprint
        self.names = [flow.name for flow in blueprint.flows]
        self.limits_s = [plan.scenario.chains[name].max_delay_s for name in self.names]
        self.has_real_vnf = [
            any(blueprint.instances[i].function for i in flow.instances) for flow in blueprint.flows
        ]

    def at_load(self, factor: float) -> Case:
        """The same placement with every chain's rate multiplied."""
        if factor == 1:
            return self
        scenario = self.plan.scenario
        chains = {
            name: replace(chain, rate_pps=chain.rate_pps * factor) for name, chain in scenario.chains.items()
        }
        return Case(replace(self.plan, scenario=replace(scenario, chains=chains)))

    def conclude(
        self,
        flow: int,
        evidence: Evidence,
        alpha: float,
        breakdown: Breakdown,
        culprits: Sequence[Culprit] = (),
        as_planned_s: float | None = None,
    ) -> ChainResult:
        """The verdict and its cause; the caller adds the statistics that it has.

        `as_planned_s` is the long-run mean of the plan's own twin, if that is not the one in the evidence.
        """
        predicted = {model: delays[self.names[flow]] for model, delays in self._predictions.items()}
        verdict, cause, by = judge(evidence, alpha)
        as_planned_s = evidence.expected.value if as_planned_s is None else as_planned_s
        details = list(map(accuse, culprits))
        if by == "delay" and verdict == "violated" and (as_planned_s > evidence.limit_s or not culprits):
            details += explain(evidence.limit_s, as_planned_s, breakdown, predicted, self.plan.scenario.model)
            culprits = [*culprits, *self._worst_queue(breakdown, culprits)]
        estimate = Estimate(mean_s=evidence.mean_s, ci_s=evidence.interval(alpha))
        return ChainResult(
            verdict=verdict,
            cause=cause and "; ".join([cause, *details]),
            culprits=tuple(culprits),
            max_delay_s=evidence.limit_s,
            predicted_s={model: delay.total_s for model, delay in predicted.items()},
            sent=evidence.loss.sent,
            received=evidence.received,
            queued=evidence.queued,
            estimate=estimate if evidence.received else None,
            breakdown=breakdown,
        )

    def _worst_queue(self, breakdown: Breakdown, named: Sequence[Culprit]) -> list[Culprit]:
        worst = breakdown.worst
        if not worst or any((each.kind, each.name) == (worst.kind, worst.name) for each in named):
            return []
        return [name_of(self.queues, (self._queue_numbers[worst.kind, worst.name],))]

    @cached_property
    def _queue_numbers(self) -> dict[tuple[str, str], int]:
        return {self.queues.describe(queue): queue for queue in range(len(self.queues.queues))}

    @cached_property
    def _predictions(self) -> dict[DelayModel, dict[str, Delay]]:
        scenario = self.plan.scenario
        models: tuple[DelayModel, ...] = ("physical", "paper", scenario.model)
        return {
            model: evaluate(scenario, self.plan.placement, model).delays for model in dict.fromkeys(models)
        }
