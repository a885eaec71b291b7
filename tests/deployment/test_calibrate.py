"""`calibrate` and `deploy --calibrate`, on functions with known figures."""

import json
from dataclasses import replace

import pytest

from nfv_plugin import load_result, load_scenario
from tests.campaign import faults
from tests.machine import nfvplace

pytestmark = pytest.mark.emulation


def scenario(tmp_path, types, chains=None):
    network = {"nodes": {"a": {"rate": "90000 pps"}}}
    (tmp_path / "in.json").write_text(json.dumps({"network": network, "vnf_types": types, "chains": chains}))
    return tmp_path / "in.json"


def test_a_function_that_serves_an_eighth_of_its_claim_gets_enough_instances(tmp_path):
    kind = {"rate": "4000 pps", "cost": 1, "command": faults.function(service=1 / 500, delay=0.05)}
    chains = {name: {"vnfs": ["f"], "rate": "300 pps", "max_delay": "300 ms", "revenue": 9} for name in "cd"}
    path = scenario(tmp_path, {"f": kind}, chains)
    run = nfvplace(
        "deploy", path, "--calibrate", "--allow-commands", "--duration", 5, "-o", tmp_path / "out.json"
    )
    assert run.returncode == 0, run.stdout + run.stderr
    plan = load_result(tmp_path / "out.json").plan
    measured = plan.scenario.vnf_types["f"]
    assert [measured.rate_pps, measured.delay_s] == pytest.approx([500, 0.05], rel=0.1)
    assert (len(plan.placement.instances), len(plan.placement.accepted)) == (2, 2)
    assert "fitted mean" in run.stdout
    assert "generator" not in run.stdout


def test_the_generators_limit_is_named_and_the_scenario_written_again(tmp_path):
    types = {"f": {"rate": "5 pps", "mode": "router", "command": ["true"]}, "modelled": {"rate": "7 pps"}}
    path = scenario(tmp_path, types)
    run = nfvplace("calibrate", path, "--allow-commands", "-o", tmp_path / "out.yaml")
    assert run.returncode == 0, run.stdout + run.stderr
    assert "The generator was the limit" in run.stdout
    before, after = load_scenario(path), load_scenario(tmp_path / "out.yaml")
    assert after.vnf_types["f"].rate_pps > 1000
    assert replace(after, vnf_types={**after.vnf_types, "f": before.vnf_types["f"]}) == before
