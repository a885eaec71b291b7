import re
from dataclasses import replace

import pytest
from hypothesis import given, settings

from nfv_plugin.model.evaluate import evaluate
from nfv_plugin.placement.reasons import explain, obstacle
from nfv_plugin.placement.registry import place
from nfv_plugin.placement.substrate import Substrate
from tests.builders import chain, placement, scenario
from tests.placement.brute_force import best_gain
from tests.strategies import scenarios

BUSY = chain("d", rate_pps=95)
ACROSS = {"source": "a", "target": "b"}


def reason(world, **accepted):
    plan = placement(world, **accepted)
    evaluation = evaluate(world, plan)
    assert not evaluation.faults
    return explain(world, plan, evaluation, ["c"])["c"]


@pytest.mark.parametrize(
    ("world", "words"),
    [
        (scenario(chain(rate_pps=100)), "rate too high: .*instance of f"),
        (scenario(chain(), nodes={"a": {"rate_pps": 10}}), "rate too high: .*hypervisor"),
        (scenario(chain(), types={"f": {"max_instances": 0}}), "instance limit: max_instances of f is 0"),
        (scenario(chain(), types={"f": {"cpu": 5}}), r"no server: .*f \(cpu 5"),
        (scenario(chain(**ACROSS), links=[]), "no path: nothing connects a to b"),
        (scenario(chain(source="a"), nodes={"a": {"cpu": 0}, "b": {}}, links=[]), "no path: .*run f .* to a"),
        (scenario(chain(max_delay_s=0.013, **ACROSS)), r"limit too tight: .*13\.1\d* ms"),
        (scenario(chain(**ACROSS), links=[("ab", 9, 0)]), "links too small: .*of a carry 9 pps"),
        (scenario(chain(revenue=0)), "unprofitable: it earns nothing"),
        (scenario(chain(revenue=10, **ACROSS), bandwidth_price=125), "unprofitable: .*costs 10 or more"),
        (scenario(chain(revenue=120), nodes={"a": {"cost": 30}}), "unprofitable: .*at least 130"),
        (scenario(chain()), "needs new instances: no running f"),
    ],
)
def test_a_chain_alone(world, words):
    assert re.match(words, reason(world))


@pytest.mark.parametrize(
    ("world", "where", "words"),
    [
        (scenario(chain(), BUSY, types={"f": {"max_instances": 1}}), "f@a", "instance limit: .*is 1"),
        (scenario(chain(), BUSY, nodes={"a": {"cpu": 1}}), "f@a", "servers full: .*enlarge a"),
        (scenario(chain(), BUSY, nodes={"a": {"rate_pps": 100}}), "f@a", "hypervisors busy: .*rate of a"),
        (
            scenario(chain(**ACROSS), chain("d", **ACROSS), links=[("ab", 15, 0)]),
            "f@a",
            "links full: .*link a → b",
        ),
        (scenario(chain(max_delay_s=0.03), chain("d", rate_pps=70)), "f@a", r"too slow: .*51\.09 ms"),
        (scenario(chain(vnfs="ff"), chain("d", rate_pps=85)), "f@a", "queues busy: .*overload instance f@a"),
        (
            scenario(chain(vnfs="fg", rate_pps=30), chain("d", "fg", max_delay_s=0.031)),
            "f@a g@a",
            "queues busy: .*chain d late",
        ),
        (scenario(chain(vnfs="fg"), chain("d"), chain("e", "g"), links=[]), None, "no path: .*not connected"),
        (scenario(chain(), chain("d")), "f@a", "left out"),
    ],
)
def test_a_chain_among_others(world, where, words):
    assert re.match(words, reason(world, **({"d": where} if where else {"d": "f@a", "e": "g@b"})))


@settings(max_examples=100)
@given(scenarios(max_nodes=3, max_chains=3, max_vnfs=2))
def test_an_obstacle_is_real(world):
    substrate = Substrate(world)
    for name, each in world.chains.items():
        if obstacle(substrate, substrate.prospect(each)):
            assert best_gain(replace(world, chains={name: each})) <= 1e-6


@settings(max_examples=100)
@given(scenarios())
def test_a_chain_taken_out_of_a_plan_is_not_said_to_lack_instances(world):
    plan = place(world, "greedy").placement
    for name in plan.accepted:
        rest = replace(plan, accepted={other: each for other, each in plan.accepted.items() if other != name})
        kind = explain(world, rest, evaluate(world, rest), [name])[name].partition(":")[0]
        assert kind in ("left out", "unprofitable", "links full", "queues busy", "too slow")
