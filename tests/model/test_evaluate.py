import math
from dataclasses import replace

import pytest
from hypothesis import given, settings

from nfv_plugin.model.evaluate import evaluate
from nfv_plugin.model.placement import Embedding, Instance, Route
from nfv_plugin.placement.registry import place
from tests.builders import chain, placement, scenario
from tests.strategies import scenarios


def kinds(world, plan):
    return [fault.kind for fault in evaluate(world, plan).faults]


def with_hops(plan, *hops):
    return replace(plan, accepted={"c": replace(plan.accepted["c"], hops=hops)})


def test_the_papers_table_of_delay_components():
    world = scenario(
        chain("c0", "413", 20, 0.3),
        chain("c2", "24", 30, 0.2),
        chain("c3", "21", 40, 0.2),
        nodes={name: {"rate_pps": 500} for name in "abcd"},
        links=[(ends, 1000, 1e-6) for ends in ("ab", "bc", "cd")],
    )
    evaluation = evaluate(world, placement(world, c0="4@b 1@c 3@d", c2="2@a 4@b", c3="2@a 1@c"))
    # As printed, where the rows stand under the labels 3, 0 and 2.
    printed = {
        "c0": (0.006578, 0.057499, 0.000002),
        "c2": (0.004547, 0.053332, 0.000001),
        "c3": (0.004597, 0.058333, 0.000002),
    }
    for name, row in printed.items():
        delay = evaluation.delays[name]
        assert (delay.hypervisor_s, delay.instance_s) == pytest.approx(row[:2], abs=1.5e-6)
        assert delay.link_s == pytest.approx(row[2])
    assert not evaluation.faults


def test_a_web_chain_from_london_to_paris():
    world = scenario(
        chain("web", "fi", 2000, 0.005, 9000, source="l", target="p"),
        nodes={name: {"cpu": 16, "rate_pps": 40000, "cost": 1000} for name in "lp"},
        links=[("lp", 125_000, 0.002)],
        types={"f": {"rate_pps": 10000, "cost": 2000}, "i": {"rate_pps": 8000, "cost": 2200}},
        model="physical",
        bandwidth_price=2,
    )
    plan = placement(world, web="f@l i@l")
    evaluation = evaluate(world, plan)
    delay = evaluation.delays["web"]
    assert evaluation.gain == pytest.approx(3768)
    assert (delay.hypervisor_s, delay.instance_s, delay.link_s, delay.total_s) == pytest.approx(
        (0.000056, 0.000292, 0.002008, 0.002355), abs=5e-7
    )
    assert evaluate(world, plan, "paper").delays["web"].total_s == pytest.approx(0.002319, abs=5e-7)


@pytest.mark.parametrize(
    ("model", "parts"),
    [
        ("physical", (2 / 980 + 1 / 990, 3 / 90, 2 * (0.001 + (1 / 1000 + 1 / 990) / 2))),
        ("paper", (1 / 980 + 1 / 990, 3 / 90, 0.002)),
        ("constant", (0.03, 0, 0.002)),
    ],
)
def test_a_revisited_node_under_each_model(model, parts):
    world = scenario(chain(vnfs="fgh"), nodes={"a": {"delay_s": 0.01}, "b": {"delay_s": 0.02}}, model=model)
    delay = evaluate(world, placement(world, c="f@a g@b h@a")).delays["c"]
    assert (delay.hypervisor_s, delay.instance_s, delay.link_s) == pytest.approx(parts)


def test_passing_through_a_node_leaves_its_hypervisor_alone():
    world = scenario(chain(source="a", target="c"), nodes="abc")
    assert evaluate(world, placement(world, c="f@c")).loads.hypervisor_pps == {"c": 10}


def test_a_split_hop_is_weighted_by_its_shares():
    world = scenario(
        chain(source="a"), nodes="abc", links=["ab", "bc", ("ac", 1000, 0.01)], bandwidth_price=125
    )
    split = (Route(("a", "c"), 0.25), Route(("a", "b", "c"), 0.75))
    evaluation = evaluate(world, with_hops(placement(world, c="f@c"), split, (Route(("c",)),)))
    assert evaluation.delays["c"].link_s == pytest.approx(0.25 * 0.01 + 0.75 * 0.002)
    assert evaluation.bandwidth_cost == pytest.approx(2.5 + 2 * 7.5)


def test_links_are_paid_for_by_bandwidth_and_queue_by_rate():
    world = scenario(chain(source="a", bandwidth_pps=(400, 0)), model="physical", bandwidth_price=125)
    evaluation = evaluate(world, placement(world, c="f@b"))
    assert evaluation.bandwidth_cost == pytest.approx(400)
    assert evaluation.delays["c"].link_s == pytest.approx(0.001 + (1 / 1000 + 1 / 990) / 2)


def test_a_node_is_paid_for_once_and_an_idle_instance_too():
    world = scenario(chain("c"), chain("d"), nodes={"a": {"cost": 30}, "b": {"cost": 7}})
    plan = placement(world, c="f@a", d="f@a")
    assert evaluate(world, plan).gain == 2000 - 100 - 30
    idle = replace(plan, instances=(*plan.instances, Instance("spare", "f", "b")))
    assert evaluate(world, idle).gain == 2000 - 200 - 37


@pytest.mark.parametrize(("model", "faults"), [("paper", []), ("physical", ["overload", "delay"])])
def test_only_the_physical_model_minds_a_full_link(model, faults):
    world = scenario(chain(source="a"), links=[("ab", 10, 0)], model=model)
    assert kinds(world, placement(world, c="f@b")) == faults


def test_each_direction_has_the_whole_bandwidth():
    world = scenario(chain("c", source="a", target="a"), chain("d", source="a"), links=[("ab", 10, 0)])
    assert kinds(world, placement(world, c="f@b")) == []
    assert kinds(world, placement(world, c="f@b", d="f@b")) == ["bandwidth"]


def test_load_must_stay_below_the_rate_even_where_nothing_waits():
    world = scenario(chain(vnfs="ff", rate_pps=50), model="constant")
    assert kinds(world, placement(world, c="f@a f@a")) == ["overload"]


@pytest.mark.parametrize(("margin", "faults"), [(0, []), (0.05, ["delay"])])
def test_a_limit_met_exactly_holds_unless_there_is_a_margin(margin, faults):
    world = scenario(chain(rate_pps=50, max_delay_s=0.02), nodes={"a": {"rate_pps": math.inf}}, margin=margin)
    assert kinds(world, placement(world, c="f@a")) == faults


@pytest.mark.parametrize(
    ("node", "kind"),
    [
        ({"cpu": 1}, {}),
        ({"cpu": 0}, {"cpu": 0}),
        ({"memory_gb": 3}, {"memory_gb": 2}),
        ({"storage_gb": 3}, {"storage_gb": 2}),
        ({}, {"max_instances": 1}),
    ],
)
def test_capacities(node, kind):
    world = scenario(chain(vnfs="ff"), nodes={"a": node}, types={"f": kind})
    assert kinds(world, placement(world, c="f@a f@a2")) == ["capacity"]


@pytest.mark.parametrize(
    ("routes", "words"),
    [
        ([Route(("a", "c"))], "no link"),
        ([Route(("a", "b"))], "must run from a to c"),
        ([Route(("a", "b", "a", "b", "c"))], "loop"),
        ([Route(("a", "b", "c"), 0.5)], "add up to 0.5"),
        ([Route(("a", "b", "c"), math.nan)], "add up to nan"),
        ([Route(("a", "b", "c"), 2), Route(("a", "b", "c"), -1)], "negative"),
    ],
)
def test_a_broken_hop_earns_nothing(routes, words):
    world = scenario(chain(source="a"), nodes="abc")
    evaluation = evaluate(world, with_hops(placement(world, c="f@c"), tuple(routes), (Route(("c",)),)))
    assert [words in fault.message for fault in evaluation.faults] == [True]
    assert evaluation.revenue == 0


def test_wrong_instances_are_faults_of_structure():
    world = scenario(chain(), types={"g": {}})
    plan = placement(world, c="f@a")
    hops = plan.accepted["c"].hops
    for wrong in (
        placement(world, c="g@a"),
        replace(plan, instances=()),
        replace(plan, instances=plan.instances * 2),
        replace(plan, accepted={"c": Embedding(("f@a", "f@a"), hops)}),
        replace(plan, accepted={"c": Embedding(("f@a",), hops[:1])}),
        replace(plan, accepted={"other": plan.accepted["c"]}),
    ):
        assert kinds(world, wrong) == ["structure"]


@settings(max_examples=60)
@given(scenarios())
def test_dropping_a_chain_harms_no_other(world):
    plan = place(world, "greedy")
    for name in plan.placement.accepted:
        rest = {other: each for other, each in plan.placement.accepted.items() if other != name}
        evaluation = evaluate(world, replace(plan.placement, accepted=rest))
        assert not evaluation.faults
        assert evaluation.revenue == pytest.approx(plan.evaluation.revenue - world.chains[name].revenue)
        assert all(evaluation.delays[c].total_s <= plan.evaluation.delays[c].total_s + 1e-12 for c in rest)


@settings(max_examples=60)
@given(scenarios(models=("physical",)))
def test_the_paper_model_never_predicts_more_delay(world):
    plan = place(world, "greedy")
    paper = evaluate(world, plan.placement, "paper")
    assert paper.gain == plan.gain
    assert all(
        delay.total_s <= plan.evaluation.delays[c].total_s + 1e-12 for c, delay in paper.delays.items()
    )


@settings(max_examples=60)
@given(scenarios(models=("physical",)))
def test_waits_obey_littles_law(world):
    """The packets that chains have in instances are the packets that the instances hold."""
    plan = place(world, "greedy")
    rates = {each.id: world.vnf_types[each.type].rate_pps for each in plan.placement.instances}
    held = sum(load / (rates[each] - load) for each, load in plan.evaluation.loads.instance_pps.items())
    sent = sum(world.chains[c].rate_pps * delay.instance_s for c, delay in plan.evaluation.delays.items())
    delays_s = {each.id: world.vnf_types[each.type].delay_s for each in plan.placement.instances}
    held += sum(load * delays_s[each] for each, load in plan.evaluation.loads.instance_pps.items())
    assert sent == pytest.approx(held)
