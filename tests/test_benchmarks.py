"""The scripts behind the manual's placement figures run from a checkout alone."""

import json
import os
import subprocess
import sys

import pytest

from tests.machine import CHECKOUT, PATIENCE_S, nfvplace


def bench(script, *arguments):
    command = [sys.executable, CHECKOUT / "scripts" / script, *arguments]
    environment = {**os.environ, "PYTHONPATH": str(CHECKOUT)}
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=PATIENCE_S)


def table(run):
    assert run.returncode == 0, run.stderr
    header, _, *rows = ([cell.strip(" `") for cell in line.split("|")] for line in run.stdout.splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_a_benchmark_is_generated_and_shares_are_of_the_first_algorithm():
    greedy, absa = table(bench("bench-placement", "--only=small-3", "-a", "greedy", "-a", "absa"))
    gains = [float(row["Gain"].replace(",", "")) for row in (greedy, absa)]
    assert (greedy["Scenario"], greedy["Share"]) == ("small-3", "100.0%")
    assert absa["Share"] == f"{gains[1] / gains[0]:.1%}"


def test_a_folder_brings_its_own_scenarios_and_best_gains(tmp_path):
    nfvplace("generate", "--preset=paper-small", "-o", tmp_path / "mine.yaml", check=True)
    (tmp_path / "best-known.json").write_text(json.dumps({"mine": {"gain": 100_000}}))
    (row,) = table(bench("bench-placement", tmp_path, "-a", "greedy"))
    assert (row["Scenario"], row["Share"]) == ("mine", f"{float(row['Gain'].replace(',', '')) / 100_000:.1%}")


@pytest.mark.parametrize("script", ["bench-placement", "bench-bounds", "bench-exact"])
def test_an_unknown_benchmark_is_named(script):
    run = bench(script, "--only=tiny")
    assert run.returncode == 2
    assert "no scenario named tiny" in run.stderr
