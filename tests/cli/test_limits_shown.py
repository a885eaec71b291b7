"""`place`, `check` and `inspect` show percentile limits, and the hint about traffic."""

import json
import re

import pytest
from click.testing import CliRunner

from nfv_plugin.cli.main import main

SCENARIO = """
network: {nodes: {a: {rate: unlimited}}}
vnf_types: {f: {rate: 100 pps, delay: 1 ms}}
chains: {web: {vnfs: [f], rate: 50 pps, tail: {p99: 100 ms}, max_loss: 0.1%, revenue: 1, arrivals: bursty}}
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.yaml").write_text(SCENARIO)
    (tmp_path / "tight.yaml").write_text(SCENARIO.replace("100 ms", "90 ms") + "model: paper")
    return lambda line: CliRunner().invoke(main, line.split())


def test_place_predicts_a_tail_and_check_faults_it(run, tmp_path):
    placed = run("place s.yaml -a greedy -o p.json").output
    assert re.search(r"web +- +21 ms +f@a\n +p99 +100 ms +93\.1 ms\n", placed)
    assert placed.count("Hint: physical plans ignore bursty arrivals; write model: general") == 1
    saved = json.loads((tmp_path / "p.json").read_text())
    assert saved["chains"]["web"]["tail_s"] == {"p99": pytest.approx(0.0931, rel=1e-3)}
    checked = run("check tight.yaml p.json")
    assert checked.exit_code == 1 and "chain web: its p99 is 93.1034 ms, over 90 ms" in checked.output
    assert "Hint" not in checked.output


def test_inspect_shows_only_the_columns_in_use(run):
    shown = run("inspect s.yaml").output
    assert re.search(r"100 pps +1 ms", shown) and re.search(r"- +p99 100 ms +0\.1%", shown)
    assert not re.search("tail|max_loss|rate +delay", run("inspect paper-small").output)
