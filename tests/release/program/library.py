"""Everything in docs/api.md and docs/plugins.md that needs no root."""

import dataclasses
import math
from pathlib import Path

import common
from common import DELAY_S, GAIN, SCENARIO, Progress, has, is_frozen, raises, variant, write

import topologies
from nfv_plugin import (
    Embedding,
    InputError,
    Instance,
    MachineError,
    NfvplaceError,
    Options,
    Placement,
    Plan,
    Result,
    Route,
    Scenario,
    evaluate,
    load_plan,
    load_result,
    load_scenario,
    place,
    save_plan,
    save_result,
    scenario_from_dict,
    simulate,
)


def read_scenarios():
    assert {"bteurope", "paper-example", "paper-small", "real-vnfs"} <= set(topologies.examples())
    for name in topologies.examples():
        assert load_scenario(topologies.example(name=name)).chains

    scenario = load_scenario(path=write("scenario.json", SCENARIO))
    assert isinstance(scenario, Scenario)
    assert scenario == scenario_from_dict(SCENARIO) == load_scenario(Path("scenario.json"))
    has(scenario, model="physical", margin=0.1, packet_size_bytes=500, bandwidth_price=5)
    node, (link,), firewall = scenario.nodes["a"], scenario.links, scenario.vnf_types["firewall"]
    has(node, name="a", cpu=4, memory_gb=16, storage_gb=1000, rate_pps=2200, cost=100, delay_s=0.003)
    has(node, latitude=51.5, longitude=-0.1)
    has(scenario.nodes["b"], memory_gb=math.inf, latitude=None)
    has(link, between=("a", "b"), bandwidth_pps=10000, delay_s=0.02)
    has(firewall, name="firewall", rate_pps=1200, cpu=4, memory_gb=8, storage_gb=50, cost=200)
    has(firewall, max_instances=1, service="exponential", command=None)
    has(scenario_from_dict(common.with_command("a", "b")).vnf_types["firewall"], command=("a", "b"))
    web = scenario.chains["web"]
    has(web, name="web", vnfs=("firewall",), rate_pps=200, max_delay_s=0.5, revenue=1000)
    has(web, source="a", target="b")
    has(web.arrivals, kind="poisson")
    has(scenario.chains["hasty"].arrivals, kind="bursty", on_s=0.01, off_s=0.03)
    assert web.reserved_pps(hop=1) == 250
    assert math.isclose(scenario.budget_s(chain=web), 0.45)
    is_frozen(scenario, node, link, firewall, web, web.arrivals)

    Path("nets").mkdir()
    Path("nets/links.csv").write_text("source,target,bandwidth,delay\nx,y,1 Gbit/s,1 ms\n")
    network = {"file": "links.csv", "node_defaults": {"rate": "100 pps"}}
    elsewhere = scenario_from_dict(data={"network": network}, base=Path("nets"))
    assert list(elsewhere.nodes) == ["x", "y"]
    assert any("unlimited" in sentence for sentence in elsewhere.assumptions)
    return scenario


def make_plans(scenario):
    for algorithm in common.ALGORITHMS:
        has(place(scenario, algorithm), algorithm=algorithm, gain=float(GAIN))
    has(place(scenario), algorithm="mldg+", seed=0)
    progress = Progress()
    plan = place(
        scenario=scenario,
        algorithm="mldg+",
        seed=3,
        time_limit_s=0.5,
        theta=0.6,
        gap=0.05,
        bound=True,
        progress=progress,
    )
    progress.check()
    assert isinstance(plan, Plan)
    has(plan, scenario=scenario, seed=3, gain=float(GAIN))
    assert plan.seconds > 0
    placement = plan.placement
    (instance,) = placement.instances
    assert instance == Instance(id=instance.id, type="firewall", node="a")
    hops = (Route(path=("a",), share=1.0),), (Route(("a", "b")),)
    assert dict(placement.accepted) == {"web": Embedding(instances=(instance.id,), hops=hops)}
    has(placement.accepted["web"], instances=(instance.id,), hops=hops)
    has(hops[1][0], path=("a", "b"), share=1)
    assert placement.reasons["hasty"].startswith("limit too tight:")
    assert placement.bound >= GAIN - 1e-6
    is_frozen(plan, placement, instance, placement.accepted["web"], hops[0][0])

    save_plan(plan=plan, path="plan.json")
    has(load_plan("plan.json"), scenario=scenario, placement=placement, algorithm="mldg+", seed=3)
    has(
        load_plan(path=Path("plan.json"), scenario=scenario_from_dict(variant(revenue=1001))), gain=GAIN + 1.0
    )
    return plan


def evaluate_plans(plan):
    evaluation = evaluate(plan.scenario, plan.placement)
    assert evaluation == plan.evaluation
    has(evaluation, gain=float(GAIN), revenue=1000, node_cost=100, instance_cost=200, bandwidth_cost=5.0)
    assert not evaluation.faults
    delay, loads = evaluation.delays["web"], evaluation.loads
    has(delay, hypervisor_s=common.HYPERVISOR_S, instance_s=common.INSTANCE_S, link_s=common.LINK_S)
    has(delay, total_s=DELAY_S)
    assert (loads.instance_pps[plan.placement.instances[0].id], loads.hypervisor_pps["a"]) == (200, 200)
    assert (loads.carried_pps["a", "b"], loads.reserved_pps["a", "b"]) == (200, 250)
    has(
        evaluate(scenario=plan.scenario, placement=plan.placement, model="constant").delays["web"],
        total_s=0.023,
    )
    (fault,) = evaluate(scenario_from_dict(variant(max_delay="10 ms")), plan.placement).faults
    assert fault.kind == "delay"
    assert "web" in fault.message
    is_frozen(evaluation, delay, loads, fault)


def simulate_plans(plan):
    progress = Progress()
    result = simulate(plan=plan, seed=5, progress=progress)
    progress.check()
    assert isinstance(result, Result)
    has(result, kind="simulated", seed=5, plan=plan, exit_code=0, cut_short=False, notes=())
    has(result, time_scale=1, link_delay=None, duration_wall_s=0, fidelity=None)
    assert list(result.chains) == ["web"]
    web = result.chains["web"]
    has(web, verdict="met", cause=None, max_delay_s=0.5, received=web.sent, loss=0, measured=None)
    has(web, twin_mean_s=None)
    assert web.predicted_s["paper"] < web.predicted_s["physical"]
    assert math.isclose(web.predicted_s["physical"], DELAY_S)
    for mean in (web.estimate, web.simulated):
        assert mean.ci_s[0] <= mean.mean_s <= mean.ci_s[1]
        assert math.isclose(mean.mean_s, DELAY_S, rel_tol=0.02)
    assert 0.02 < web.simulated.p50_s < web.simulated.p95_s < web.simulated.p99_s
    assert len(web.simulated.histogram.edges_s) == len(web.simulated.histogram.counts) + 1
    parts = web.breakdown
    assert math.isclose(parts.hypervisor_s + parts.instance_s + parts.link_s, DELAY_S, rel_tol=0.02)
    has(parts.worst, kind="instance", utilisation=200 / 1200)
    assert "firewall" in parts.worst.name
    assert math.isclose(parts.worst.time_s, common.INSTANCE_S, rel_tol=0.05)
    is_frozen(result, web, web.estimate, web.simulated, parts)

    save_result(result=result, path="result.json")
    common.check_result_file("result.json", "simulated")
    loaded = load_result(path="result.json")
    has(loaded, kind="simulated", seed=5, exit_code=0)
    has(loaded.chains["web"].estimate, mean_s=web.estimate.mean_s)
    assert loaded.plan.scenario == plan.scenario

    flooded = simulate(dataclasses.replace(plan, scenario=scenario_from_dict(variant(rate="1500 pps"))))
    save_result(flooded, "flooded.json")
    assert common.read("flooded.json")["chains"]["web"]["predicted_s"]["physical"] is None
    web = load_result("flooded.json").chains["web"]
    assert (flooded.exit_code, web.verdict, web.predicted_s["physical"]) == (1, "violated", math.inf)
    assert web.cause
    has(simulate(place(scenario_from_dict(variant(revenue=0)), "greedy")), exit_code=4)


def plug_in(scenario):
    progress = Progress()
    plan = place(scenario, "mine", seed=7, time_limit_s=2.5, theta=0.5, gap=0.25, progress=progress)
    assert ("placing web", 0.5) in progress.calls
    has(plan, algorithm="mine", gain=float(GAIN))
    has(plan.placement, bound=900, stopped="done", notes=("7 2.5 0.5 0.25",))
    assert plan.placement.reasons["hasty"] == "unwanted: by this plug-in"
    has(Options(), seed=0, time_limit_s=None, theta=0.7, gap=0)
    is_frozen(Options(seed=1, time_limit_s=1.0, theta=0.5, gap=0.1, progress=progress))
    has(evaluate(scenario, Placement(instances=(), accepted={})), gain=0)


def fail(scenario):
    assert issubclass(InputError, NfvplaceError)
    assert issubclass(MachineError, NfvplaceError)
    for read in (load_scenario, load_plan, load_result):
        with raises(InputError, exit_code=2):
            read("absent.json")
    with raises(InputError, exit_code=2):
        scenario_from_dict(variant(rate=200))
    with raises(InputError, exit_code=2):
        place(scenario, "unheard-of")
    with raises(MachineError, exit_code=3):
        place(scenario, "broken")


common.install_plug_ins()
scenario = read_scenarios()
plan = make_plans(scenario)
evaluate_plans(plan)
simulate_plans(plan)
plug_in(scenario)
fail(scenario)
