"""Everything in docs/api.md that needs root."""

import time
from pathlib import Path

import common
from common import SCENARIO, Progress, has, is_frozen, raises

from nfv_plugin import (
    Deployment,
    InputError,
    Result,
    deploy,
    emulate,
    load_result,
    place,
    save_result,
    scenario_from_dict,
)

SETTINGS = {"time_scale": 1.0, "link_delay": "userspace", "seed": 2, "allow_commands": False}


def deploy_once(plan):
    progress = Progress()
    result = deploy(
        plan=plan, duration_s=1.5, max_duration_s=5, pcap_folder="first", progress=progress, **SETTINGS
    )
    progress.check()
    has(result, kind="measured", time_scale=1, link_delay="userspace", seed=2, cut_short=False, exit_code=0)
    assert result.duration_wall_s > 1
    assert list(Path("first").glob("*.pcap"))
    web, fidelity = result.chains["web"], result.fidelity
    has(web, verdict="met", simulated=None, loss=0)
    assert min(web.measured.mean_s, web.twin_mean_s, web.estimate.mean_s) > 0.02
    assert 0 <= fidelity.lateness_p50_wall_s <= fidelity.lateness_p99_wall_s
    assert min(fidelity.hops_per_wall_s, fidelity.lateness_max_wall_s, fidelity.workers) > 0
    has(fidelity, emulator_drops=0, link_drops=0)
    is_frozen(fidelity, web.measured)
    save_result(result, "result.json")
    has(load_result("result.json").chains["web"], sent=web.sent, twin_mean_s=web.twin_mean_s)


def answers(host, other, wait_s=10):
    return "1 received" in host.cmd(f"ping -n -c 1 -W {wait_s}", other.IP())


def use_the_network(live):
    from mininet.net import Mininet

    assert isinstance(live.net, Mininet)
    source, target = live.chain_hosts(chain="web")
    a, b = live.node_host(node="a"), live.node_host("b")
    assert [each.name for each in (source, target, a, b)] == ["web_src", "web_dst", "a", "b"]
    client = live.attach(name="client", to=source)
    assert answers(client, target)
    live.net.configLinkStatus("a", "b", "down")
    assert not answers(source, target, wait_s=1)
    live.net.configLinkStatus("a", "b", "up")
    own = live.net.addHost("own")
    live.net.addLink(own, client)
    assert live.net.linksBetween(own, client)
    with raises(InputError):
        live.chain_hosts("hasty")


def measure(live):
    live.set_load(factor=2)
    deadline_s = time.monotonic() + 60
    while not live.verdicts().chains["web"].received:
        assert time.monotonic() < deadline_s, "no background traffic arrived"
        time.sleep(0.1)
    progress = Progress()
    result = live.measure(duration_s=1, max_duration_s=5, progress=progress)
    progress.check()
    assert isinstance(result, Result)
    has(result.chains["web"], verdict="met")
    has(live, load=2)
    live.set_load(0)
    assert not live.verdicts().chains
    live.check()


plan = place(scenario_from_dict(SCENARIO), "greedy")
deploy_once(plan)
progress = Progress()
with emulate(plan=plan, load=0.5, pcap_folder=Path("second"), progress=progress, **SETTINGS) as live:
    assert isinstance(live, Deployment)
    has(live, plan=plan, time_scale=1, load=0.5)
    use_the_network(live)
    measure(live)
progress.check()
assert list(Path("second").glob("*.pcap"))
with raises(InputError, exit_code=2):
    deploy(place(scenario_from_dict(common.with_command("true")), "greedy"))
