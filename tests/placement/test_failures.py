from dataclasses import replace

import pytest
from hypothesis import given, settings

from nfv_plugin import InputError, Plan, place, try_failures
from nfv_plugin.placement import failures
from tests.builders import chain, placement, scenario
from tests.strategies import scenarios

KITE = scenario(
    chain("far", source="a", target="d", revenue=5000.0),
    chain("near", source="a", target="b", revenue=2000.0),
    chain("tight", source="b", target="c", max_delay_s=0.02),
    chain("refused", source="a", target="b"),
    nodes="abcd",
    links=["ab", "bc", "cd", ("ac", 1000.0, 0.02)],
)
"""A triangle with one slow side, and a tail to d."""
PLAN = Plan(scenario=KITE, placement=placement(KITE, far="f@b", near="f@b", tight="f@b"))


def test_each_link_and_node_worst_first():
    found = try_failures(PLAN, jobs=1)
    assert not found.cut_short
    assert [(each.down, each.restored, each.lost, each.revenue_lost) for each in found.failures] == [
        ("a", (), ("far", "near"), 7000),
        ("c", (), ("far", "tight"), 6000),
        (("c", "d"), (), ("far",), 5000),
        ("d", (), ("far",), 5000),
        ("b", ("far",), ("near", "tight"), 3000),
        (("b", "c"), ("far",), ("tight",), 1000),
        (("a", "b"), ("far", "near"), (), 0),
        (("a", "c"), (), (), 0),
    ]
    assert all(each.unavoidable == each.lost for each in found.failures)


def test_a_loss_for_want_of_room_is_not_called_unavoidable():
    chains = (chain(name, rate_pps=60.0) for name in "xy")
    world = scenario(*chains, nodes={"a": {"cpu": 1}, "b": {"cpu": 1}})
    worst = try_failures(Plan(scenario=world, placement=placement(world, x="f@a", y="f@b"))).failures[0]
    assert (worst.down, worst.lost, worst.unavoidable) == ("a", ("x",), ())


def test_workers_give_the_same_answer(monkeypatch):
    alone = try_failures(PLAN, jobs=1)
    monkeypatch.setattr(failures, "WORTH_WORKERS_S", 0.0)
    assert try_failures(PLAN, jobs=2) == alone


def test_ctrl_c_keeps_the_failures_tried():
    def progress(message, done):
        if message.startswith("tried 2 "):
            raise KeyboardInterrupt

    found = try_failures(PLAN, jobs=1, progress=progress)
    assert found.cut_short
    assert [each.revenue_hit for each in found.failures] == [8000, 7000, 0]


def test_a_faulty_plan_is_refused():
    slow = {name: replace(each, max_delay_s=1e-6) for name, each in KITE.chains.items()}
    with pytest.raises(InputError, match="breaks a rule before anything fails"):
        try_failures(replace(PLAN, scenario=replace(KITE, chains=slow)))


@settings(max_examples=15)
@given(scenarios(max_nodes=4, max_chains=4))
def test_every_chain_that_is_hit_is_restored_or_lost(world):
    plan = place(world, "greedy")
    found = try_failures(plan, jobs=1).failures
    assert len({each.down for each in found}) == len(found) == len(world.nodes) + len(world.links)
    for each in found:
        ends = {
            n
            for n in plan.placement.accepted
            if each.down in (world.chains[n].source, world.chains[n].target)
        }
        assert ends <= set(each.unavoidable) <= set(each.lost) <= plan.placement.accepted.keys()
        assert set(each.restored) == set(each.hit) - set(each.lost)
        assert len(each.lost) <= len(each.hit)
