import json
import math
import subprocess
import sys

import pytest
from click.testing import CliRunner

import nfv_plugin
from nfv_plugin import InputError, Instance, Placement, Plan, save_plan, simulate
from nfv_plugin.cli.main import main
from tests.plans import busy_hypervisor, chain, full_link, make_plan, one_queue, two_cities


def test_a_queue_at_99_percent_still_gets_a_sharp_verdict():
    plan = make_plan(
        {"c": chain("f@b", 990, "108 ms", source="a")},
        types={"f": 1000},
        nodes={"a": 5000, "b": 5000},
        links=[("a", "b", 100_000, "1 ms")],
    )
    found = simulate(plan).chains["c"]
    assert found.verdict == "met"
    assert found.estimate.ci_s == pytest.approx([found.predicted_s["physical"]] * 2, rel=0.002)
    assert found.measured is None


@pytest.mark.parametrize(
    ("plan", "kind", "words"),
    [
        (busy_hypervisor(), "hypervisor", "wait at every visit"),
        (full_link(), "link", "queueing and transmission"),
    ],
)
def test_what_the_paper_model_leaves_out_is_named(plan, kind, words):
    assert not plan.evaluation.faults
    found = simulate(plan).chains["web"]
    parts = found.breakdown
    assert found.verdict == "violated"
    assert parts.worst.kind == kind
    assert parts.hypervisor_s + parts.instance_s + parts.link_s == pytest.approx(
        found.estimate.mean_s, rel=0.01
    )
    assert words in found.cause


def test_a_plan_that_holds_under_poisson_breaks_under_bursts():
    assert simulate(one_queue(0.5, "3 ms")).chains["c"].verdict == "met"
    found = simulate(
        one_queue(0.5, "3 ms", arrivals={"kind": "bursty", "on": "20 ms", "off": "80 ms"})
    ).chains["c"]
    assert found.verdict == "violated"
    assert "burstier" in found.cause


def test_a_full_link_is_violated_whatever_the_limit():
    found = simulate(full_link(1.0)).chains["web"]
    assert found.verdict == "violated"
    assert found.estimate.mean_s == math.inf


def test_a_real_vnf_has_no_twin():
    plan = make_plan({"c": chain("f@a", 5)}, types={"f": {"rate": "50 pps", "command": "x"}}, nodes={"a": 99})
    assert simulate(plan).exit_code == 4


def test_nothing_accepted_is_inconclusive():
    plan = Plan(scenario=two_cities().scenario, placement=Placement(instances=(), accepted={}))
    assert simulate(plan).exit_code == 4


def test_a_plan_that_cannot_be_built_is_refused():
    placement = Placement(instances=(Instance("x", "f", "nowhere"),), accepted={})
    with pytest.raises(InputError, match="no node nowhere"):
        simulate(Plan(scenario=two_cities().scenario, placement=placement))


def test_the_command_labels_its_figures_and_writes_every_output(tmp_path):
    save_plan(busy_hypervisor(), tmp_path / "plan.json")
    outputs = [f"--{flag}={tmp_path / flag}" for flag in ("output", "junit", "csv", "report")]
    run = CliRunner().invoke(main, ["simulate", "--plan", str(tmp_path / "plan.json"), *outputs])
    assert run.exit_code == 1
    assert "Simulated, not measured" in run.stdout
    saved = json.loads((tmp_path / "output").read_text())
    assert saved["kind"] == "simulated"
    assert "measured" not in saved["chains"]["web"]
    assert all((tmp_path / name).stat().st_size for name in ("junit", "csv", "report"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("simulate --plan plan.json -a greedy", "--algorithm is for making a plan"),
        ("simulate --plan plan.json -o plan.json", "named twice"),
        ("simulate --plan plan.json -o no/such/folder.json", "no folder"),
        ("deploy --plan plan.json --duration nan", "duration must be"),
        ("deploy --plan plan.json --time-scale 0", "time scale must be"),
        ("deploy nothing.yaml", "nothing.yaml"),
    ],
)
def test_bad_usage_exits_2(tmp_path, arguments, words):
    save_plan(two_cities(), tmp_path / "plan.json")
    command = [sys.executable, "-m", "nfv_plugin", *arguments.split()]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 2
    assert words in run.stderr


def test_every_public_name_exists():
    assert all(getattr(nfv_plugin, name).__name__ == name for name in nfv_plugin.__all__)


def test_constant_sources_of_one_rate_are_judged_over_all_their_phases():
    chains = {name: chain("f@a", 300, arrivals="constant") for name in "cde"}
    plan = make_plan(chains, types={"f": {"rate": "1000 pps", "service": "constant"}}, nodes={"a": 1e9})
    means_s = [each.estimate.mean_s for seed in (0, 1) for each in simulate(plan, seed=seed).chains.values()]
    assert means_s == pytest.approx([means_s[0]] * 6, rel=0.05)
