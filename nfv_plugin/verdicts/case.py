"""A plan made ready for judging: its queues, its limits and what each model predicts."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from emulation.queues import QueueNetwork
from nfv_plugin.model.evaluate import Delay, evaluate
from nfv_plugin.model.plan import Plan
from nfv_plugin.model.result import Breakdown, ChainResult, Estimate
from nfv_plugin.model.scenario import DelayModel
from nfv_plugin.verdicts.blueprint import make_blueprint
from nfv_plugin.verdicts.explain import explain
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
            any(blueprint.instances[i].command for i in flow.instances) for flow in blueprint.flows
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
        self, flow: int, evidence: Evidence, alpha: float, breakdown: Breakdown | None
    ) -> ChainResult:
        """The verdict and its cause; the caller adds the statistics that it has."""
        predicted = {model: delays[self.names[flow]] for model, delays in self._predictions.items()}
        verdict, cause, by_delay = judge(evidence, alpha)
        if by_delay:
            cause = "; ".join(
                [str(cause), *explain(evidence, breakdown, predicted, self.plan.scenario.model)]
            )
        estimate = Estimate(mean_s=evidence.mean_s, ci_s=evidence.interval(alpha))
        return ChainResult(
            verdict=verdict,
            cause=cause,
            max_delay_s=evidence.limit_s,
            predicted_s={model: delay.total_s for model, delay in predicted.items()},
            sent=evidence.sent,
            received=evidence.received,
            estimate=estimate if evidence.received else None,
            breakdown=breakdown,
        )

    @cached_property
    def _predictions(self) -> dict[DelayModel, dict[str, Delay]]:
        scenario = self.plan.scenario
        models: tuple[DelayModel, ...] = ("physical", "paper", scenario.model)
        return {
            model: evaluate(scenario, self.plan.placement, model).delays for model in dict.fromkeys(models)
        }
