"""What holds for every algorithm on any scenario."""

from dataclasses import replace

import pytest
from hypothesis import given, settings

from nfv_plugin.model.evaluate import evaluate
from nfv_plugin.placement.registry import BUILT_IN, place
from tests.builders import chain, scenario
from tests.strategies import constrained, scenarios

every_algorithm = pytest.mark.parametrize("algorithm", BUILT_IN)


@settings(max_examples=35)
@given(constrained(scenarios(max_nodes=4, max_chains=4)))
def test_every_plan_is_valid_and_under_every_bound(world):
    plans = {name: place(world, name, gap=0.02, time_limit_s=None) for name in BUILT_IN}
    best = plans["exact"]
    for name, plan in plans.items():
        found = plan.placement
        assert not evaluate(world, found).faults, name
        nothing = -sum(each.required for each in world.chains.values()), 0
        assert nothing <= plan.evaluation.merit <= (best.evaluation.merit[0], best.placement.bound + 1e-3), (
            name
        )
        assert {each.id for each in found.instances} == plan.evaluation.loads.instance_pps.keys(), name
        assert sorted([*found.accepted, *found.reasons]) == sorted(world.chains), name
    assert best.evaluation.merit >= plans["mldg+"].evaluation.merit
    assert place(world, "greedy", bound=True).placement.bound >= best.gain - 1e-3


@every_algorithm
@settings(max_examples=8)
@given(scenarios(max_nodes=4, max_chains=4))
def test_the_same_seed_gives_the_same_plan(algorithm, world):
    assert place(world, algorithm, seed=3).placement == place(world, algorithm, seed=3).placement


@every_algorithm
@pytest.mark.parametrize(
    "world",
    [
        scenario(),
        scenario(chain(revenue=99)),
        scenario(chain(source="a", target="b"), links=[]),
        scenario(chain(), nodes={"a": {"cpu": 0}}),
    ],
    ids=["no chains", "nothing profitable", "disconnected", "no servers"],
)
def test_where_nothing_pays_the_plan_is_empty(algorithm, world):
    plan = place(world, algorithm, bound=True)
    assert (plan.placement.instances, plan.placement.accepted, plan.placement.bound) == ((), {}, 0)


@every_algorithm
@pytest.mark.parametrize("model", ["physical", "paper", "constant"])
def test_easy_chains_are_accepted(algorithm, model):
    chains = (
        chain("alone"),
        chain("repeats", "ggfg", source="a"),
        chain("round", "fg", source="b", target="b"),
    )
    world = replace(scenario(*chains, nodes={"a": {"cpu": 8}, "b": {"cpu": 8}}), model=model)
    assert place(world, algorithm).placement.accepted.keys() == world.chains.keys()
