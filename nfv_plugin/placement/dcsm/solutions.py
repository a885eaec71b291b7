"""SCIP's solutions as placements that the evaluator, with its narrower tolerance, accepts."""

from __future__ import annotations

from collections.abc import Callable

from nfv_plugin.model.evaluate import evaluate
from nfv_plugin.model.law import TOLERANCE
from nfv_plugin.model.placement import Placement
from nfv_plugin.model.scenario import Scenario
from nfv_plugin.placement.dcsm.program import Program

SOLUTIONS_TRIED = 3
REPAIRS = 4
REPAIR_MARGIN = 1e-5
REPAIR_LIMIT_S = 2.0


def best_placement(scenario: Scenario, program: Program, build: Callable[[], Program]) -> Placement | None:
    """The best solution that is sound or can be made so. `build` makes a fresh copy of the program."""
    model = program.model
    for solution in model.getSols()[:SOLUTIONS_TRIED]:
        placement = program.placement(solution.__getitem__)
        if not evaluate(scenario, placement).faults:
            return placement
        decisions = {v.name: round(solution[v]) for v in model.getVars() if v.vtype() != "CONTINUOUS"}
        if repaired := _rerouted(scenario, build(), decisions, placement):
            return repaired
    return None


def _rerouted(
    scenario: Scenario, program: Program, decisions: dict[str, int], placement: Placement
) -> Placement | None:
    """Keep every whole decision, and split again with a little less budget for the late chains."""
    model = program.model
    model.setParams({"limits/time": REPAIR_LIMIT_S, "limits/gap": REPAIR_MARGIN, "nlp/disable": True})
    for variable in model.getVars():
        if variable.name in decisions:
            model.fixVar(variable, decisions[variable.name])
    evaluation = evaluate(scenario, placement)
    for _ in range(REPAIRS):
        for name, delay in evaluation.delays.items():
            if delay.total_s > scenario.budget_s(scenario.chains[name]) * (1 + TOLERANCE):
                model.chgVarUb(program.margin[name], 1)
                model.chgVarLb(program.margin[name], REPAIR_MARGIN)
        model.optimize()
        if not model.getNSols():
            return None
        placement = program.placement(model.getVal)
        evaluation = evaluate(scenario, placement)
        if not evaluation.faults:
            return placement
        model.freeTransform()
    return None
