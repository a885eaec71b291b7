"""The twin against closed forms, and against Ciw as an independent simulator."""

import ciw
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emulation.twin import Twin
from nfv_plugin.verdicts.case import Case
from tests.plans import chain, make_plan, one_queue


def records(plan, seconds, seed=0):
    return np.concatenate(list(Twin(Case(plan).queues, seed).run(seconds)))


@pytest.mark.parametrize("load", [0.3, 0.6, 0.8])
def test_mm1_mean_and_tail(load):
    delays_s = records(one_queue(load), 3000)["delay_s"]
    mean_s = 1 / (1000 * (1 - load))
    assert delays_s.mean() == pytest.approx(mean_s, rel=0.02)
    assert np.quantile(delays_s, 0.95) == pytest.approx(mean_s * np.log(20), rel=0.03)


def test_md1_mean():
    delays_s = records(one_queue(0.8, service="constant"), 3000)["delay_s"]
    assert delays_s.mean() == pytest.approx((1 / 1000 + 1 / 200) / 2, rel=0.02)


def test_dm1_mean():
    root = 0.5
    for _ in range(200):
        root = np.exp(-(1 - root) / 0.7)
    delays_s = records(one_queue(0.7, arrivals="constant"), 2000)["delay_s"]
    assert delays_s.mean() == pytest.approx(1 / (1000 * (1 - root)), rel=0.02)


def test_bursts_keep_their_rate_and_have_the_dispersion_of_an_on_off_source():
    plan = one_queue(0.1, arrivals={"kind": "bursty", "on": "20 ms", "off": "80 ms"})
    counts = np.bincount((records(plan, 20_000)["born_s"] // 4).astype(int))
    assert counts.mean() == pytest.approx(400, rel=0.01)
    assert counts.var() / counts.mean() == pytest.approx(1 + 2 * 100 * 0.08**2 / 0.1, rel=0.08)


def test_shared_queues_revisits_and_splits_match_the_physical_model():
    plan = make_plan(
        {"x": chain("f@a g@c f@a", 150, source="b"), "y": chain("g@c", 300, source="a", target="b")},
        types={"f": 600, "g": 700},
        nodes={"a": 900, "b": 900, "c": 900},
        links=[("a", "b", 9000, "1 ms"), ("b", "c", 9000, "2 ms"), ("a", "c", 9000, "7 ms")],
        hops={"y": {0: {"ac": 0.25, "abc": 0.75}}},
    )
    found = records(plan, 3000)
    for flow, name in enumerate("xy"):
        mean_s = found["delay_s"][found["flow"] == flow].mean()
        assert mean_s == pytest.approx(plan.evaluation.delays[name].total_s, rel=0.01)


def test_a_types_delay_is_added_and_only_a_split_hop_changes_the_order():
    plan = make_plan(
        {name: chain("f@c", 200, source="a", split=name == "x") for name in "xy"},
        types={"f": {"rate": "1000 pps", "delay": "30 ms"}},
        nodes=dict.fromkeys("abc", 5000),
        links=[(*ends, 9000, "20 ms") for ends in ("ab", "bc", "ac")],
        hops={"x": {0: {"ac": 0.5, "abc": 0.5}}},
    )
    found = np.sort(records(plan, 20), order=["flow", "sequence"])
    split, whole = (found[found["flow"] == flow] for flow in (0, 1))
    assert (np.diff(split["born_s"] + split["delay_s"]) < 0).any()
    assert (np.diff(whole["born_s"] + whole["delay_s"]) > 0).all()
    assert whole["delay_s"].mean() == pytest.approx(0.02 + 0.03 + 1 / 600, rel=0.02)


def test_agrees_with_ciw_where_no_formula_is_exact():
    """A loaded link smooths the traffic into the queues behind it."""
    plan = make_plan(
        {"c": chain("f@b", 70, source="a")},
        types={"f": 100},
        nodes={"a": 200, "b": 200},
        links=[("a", "b", 90, "0 ms")],
    )
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(70), None, None],
        service_distributions=[ciw.dists.Deterministic(1 / 90), *map(ciw.dists.Exponential, (200, 100))],
        routing=[[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]],
        number_of_servers=[1, 1, 1],
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(700)
    visits = simulation.get_all_records()
    theirs_s = sum(np.mean([v.exit_date - v.arrival_date for v in visits if v.node == n]) for n in (1, 2, 3))
    ours_s = records(plan, 20_000)["delay_s"].mean()
    assert ours_s == pytest.approx(theirs_s, rel=0.05)
    assert ours_s < 0.93 * plan.evaluation.delays["c"].total_s


@settings(max_examples=20)
@given(st.integers(0, 2**63 - 1), st.lists(st.floats(0, 2), max_size=6))
def test_records_do_not_depend_on_how_the_run_is_cut_up(seed, cuts_s):
    plan = one_queue(0.9)
    twin = Twin(Case(plan).queues, seed)
    twin.stop_sources_s = 2.0
    pieces = [chunk for until_s in [*sorted(cuts_s), np.inf] for chunk in twin.advance(until_s)]
    assert np.array_equal(np.concatenate(pieces), records(plan, 2.0, seed))
    assert twin.is_finished


def test_an_overloaded_queue_drops_instead_of_growing():
    found = records(one_queue(2.0), 100)
    assert found["dropped"].mean() == pytest.approx(0.5, abs=0.02)
    assert found["delay_s"].max() < 1.1
