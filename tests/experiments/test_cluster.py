"""Against a real Dask scheduler and two workers, all on loopback."""

import json
from itertools import combinations

import pytest
from distributed import Client

from tests.experiments.bench import Bench, is_running, wait_until

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster(Bench):
    def __init__(self, folder):
        super().__init__(folder)
        self.env |= {"DASK_TEMPORARY_DIRECTORY": str(folder)}

    def launch(self):
        contact = self.folder / "scheduler.json"
        self.scheduler = self.start("dask", "scheduler", *LOOPBACK, "--port=0", f"--scheduler-file={contact}")
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        options = (address, *LOOPBACK, "--nthreads=1", "--no-nanny")
        self.workers = {each.pid: each for each in (self.start("dask", "worker", *options) for _ in range(2))}
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        self.options = ("--scheduler", address, "--no-plots")


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path)
    try:
        cluster.launch()
        yield cluster
    finally:
        cluster.close()


def test_a_cluster_gives_the_same_results_as_local_processes(cluster):
    experiment = "{chains: [4, 8], algorithm: [greedy, mldg+], seeds: 2}"
    cluster.sweep(experiment, *cluster.options)
    cluster.sweep(experiment, "--no-plots", "-j1", "-o", "local")
    remote, local = (
        [row | {"seconds": None} for row in cluster.rows(name)] for name in ("e-results", "local")
    )
    assert remote == local
    assert len({row["gain"] for row in local}) > 3


def test_a_killed_worker_loses_no_run_and_a_lost_scheduler_fails_none(cluster):
    cluster.hold(1)
    sweep = cluster.start_sweep("{preset: paper-small, algorithm: watched, seeds: 6}", *cluster.options)
    _, process, worker = wait_until(lambda: [start for start in cluster.starts() if start[0] == 1])[0]
    cluster.workers[worker].kill()
    wait_until(lambda: not is_running(process))
    cluster.release(1)
    cluster.finish(sweep)
    assert [(row["seed"], row["status"]) for row in cluster.rows()] == [(seed, "ok") for seed in "012345"]
    assert {parent for seed, _, parent in cluster.starts() if seed == 1} == cluster.workers.keys()

    cluster.hold(6)
    sweep = cluster.start_sweep("{preset: paper-small, algorithm: watched, seeds: 7}", *cluster.options)
    wait_until(lambda: cluster.starts()[-1][0] == 6)
    cluster.scheduler.kill()
    assert "the same command resumes" in cluster.finish(sweep, exits=3)
    assert [row["status"] for row in cluster.rows()] == ["ok"] * 6


def test_a_deployment_has_the_machine_to_itself(cluster):
    experiment = "{preset: paper-small, algorithm: timed, measure: [none, deploy], seeds: 6}"
    cluster.sweep(experiment, *cluster.options, exits=3)
    runs = [(*map(float, row["error"].split()), row["measure"]) for row in cluster.rows()]
    assert {worker for _, _, worker, _ in runs} == cluster.workers.keys()
    for (_, end, _, first), (start, _, _, second) in combinations(sorted(runs), 2):
        assert end <= start or first == second == "none"
