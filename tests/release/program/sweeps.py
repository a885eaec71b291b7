"""Every flag and exit code of `sweep`."""

import csv
import math
from pathlib import Path

import common
from common import GAIN, SCENARIO, has_keys, nfvplace, write
from distributed import LocalCluster


def rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def run_locally():
    nfvplace("sweep grid.json -j 1 --quick --allow-commands")
    results = rows("grid-results/results.csv")
    assert [(row["load"], row["seed"]) for row in results] == [(x, s) for s in "01" for x in ("1.0", "2.0")]
    has_keys(
        results[0],
        "run status gain revenue node_cost instance_cost bandwidth_cost requested accepted acceptance "
        "instances nodes seconds bound stopped kind met violated inconclusive met_share gain_kept error",
    )
    assert math.isclose(float(results[0]["gain"]), GAIN)
    has_keys(rows("grid-results/summary.csv")[0], "metric runs mean low high")
    assert Path("grid-results/gain.png").exists()
    assert Path(f"grid-results/runs/{results[0]['run']}.json").exists()


def fail_and_retry():
    write("broken.json", {"scenario": "scenario.json", "algorithm": "broken"})
    nfvplace("sweep broken.json --jobs 1 --no-plots -o failed", exits=[3])
    assert [row["status"] for row in rows("failed/results.csv")] == ["failed"]
    Path("site/their_algorithms.py").write_text(f"{common.PLUG_INS}\nbroken = mine\n")
    nfvplace("sweep broken.json --jobs 1 --no-plots --output failed --retry-failed")
    assert [row["status"] for row in rows("failed/results.csv")] == ["ok"]
    assert not list(Path("failed").glob("*.png"))
    nfvplace("sweep", exits=[2])


def run_on_a_cluster():
    write("one.json", {"scenario": "scenario.json", "algorithm": "mine"})
    ports = {
        "scheduler_port": 0,
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        local_directory="dask",
        **ports,
    ) as cluster:
        nfvplace(f"sweep one.json --no-plots --scheduler {cluster.scheduler_address}")
    assert [row["status"] for row in rows("one-results/results.csv")] == ["ok"]


def redraw_the_paper():
    nfvplace("sweep --paper --quick --no-plots --jobs 1")
    assert "mldg against exact" in Path("paper-results/findings.txt").read_text("utf-8")


if __name__ == "__main__":
    common.install_plug_ins()
    write("scenario.json", SCENARIO)
    grid = {"load": [1, 2, 3], "algorithm": "greedy", "measure": "simulate", "seeds": 3}
    write("grid.json", {"scenario": "scenario.json", **grid})
    for step in (run_locally, fail_and_retry, run_on_a_cluster, redraw_the_paper):
        step()
