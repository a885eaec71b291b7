"""The scenario, the plug-ins and the checks that the program's parts share."""

import contextlib
import copy
import csv
import dataclasses
import json
import math
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

# Only `a` can host, so every algorithm finds the same plan. Delays are far above a machine's stalls.
SCENARIO = {
    "format": 1,
    "model": "physical",
    "margin": "10%",
    "packet_size": "500 B",
    "bandwidth_price": 5,
    "network": {
        "nodes": {
            "a": {
                **{"cpu": 4, "memory": "16 GB", "storage": "1 TB", "rate": "2200 pps", "cost": 100},
                **{"delay": "3 ms", "latitude": 51.5, "longitude": -0.1},
            },
            "b": {"cpu": 0},
        },
        "links": [{"between": ["a", "b"], "bandwidth": "10000 pps", "delay": "20 ms"}],
    },
    "vnf_types": {
        "firewall": {
            **{"cpu": 4, "memory": "8 GB", "storage": "50 GB"},
            **{"rate": "1200 pps", "cost": 200, "max_instances": 1},
        }
    },
    "chains": {
        "web": {
            **{"vnfs": ["firewall"], "rate": "200 pps", "bandwidth": "250 pps", "max_delay": "500 ms"},
            **{"revenue": 1000, "source": "a", "target": "b"},
        },
        "hasty": {
            **{"vnfs": ["firewall"], "rate": "10 pps", "max_delay": "1 ms", "revenue": 50},
            **{"source": "a", "target": "b", "arrivals": {"kind": "bursty", "on": "10 ms", "off": "30 ms"}},
        },
    },
}
GAIN = 1000 - 100 - 200 - 5 * 1
HYPERVISOR_S, INSTANCE_S, LINK_S = 1 / (2200 - 200), 1 / (1200 - 200), 0.02 + (1 / 10000 + 1 / 9800) / 2
DELAY_S = HYPERVISOR_S + INSTANCE_S + LINK_S
ALGORITHMS = ("mldg+", "mldg", "exact", "greedy", "absa")

PLUG_INS = """
from nfv_plugin import Embedding, Instance, Placement, Route

def mine(scenario, options):
    options.progress("placing web", 0.5)
    hops = ((Route(("a",)),), (Route(("a", "b"), 1.0),))
    return Placement(
        instances=(Instance("mine-1", "firewall", "a"),),
        accepted={"web": Embedding(("mine-1",), hops)},
        reasons={"hasty": "unwanted: by this plug-in"},
        bound=900.0,
        stopped="done",
        notes=(f"{options.seed} {options.time_limit_s} {options.theta} {options.gap}",),
    )

def broken(scenario, options):
    raise ValueError("no plan")
"""


def variant(**web):
    """The scenario, with some keys of the chain `web` changed."""
    data = copy.deepcopy(SCENARIO)
    data["chains"]["web"] |= web
    return data


def with_command(*command):
    """The scenario, with a real VNF for its firewall."""
    data = variant()
    data["vnf_types"]["firewall"]["command"] = list(command)
    return data


def write(name, data):
    Path(name).write_text(json.dumps(data))
    return name


def read(name):
    return json.loads(Path(name).read_text())


def install_plug_ins():
    """As pip would, but into a folder that only this program and its children search."""
    site = Path("site").resolve()
    info = site / "their_algorithms-1.dist-info"
    info.mkdir(parents=True)
    (site / "their_algorithms.py").write_text(PLUG_INS)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: their-algorithms\nVersion: 1\n")
    offers = "mine = their_algorithms:mine\nbroken = their_algorithms:broken\n"
    (info / "entry_points.txt").write_text(f"[nfvplace.algorithms]\n{offers}")
    sys.path.append(str(site))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(site)]))


def nfvplace(line, exits=(0,), typed=""):
    """Run a command, insist on one of the exit codes, and return what it printed."""
    command = [sys.executable, "-m", "nfv_plugin", *line.split()]
    run = subprocess.run(command, input=typed, capture_output=True, text=True)
    assert run.returncode in exits, f"nfvplace {line} exited {run.returncode}:\n{run.stdout}{run.stderr}"
    return run.stdout


def has(thing, **fields):
    for name, expected in fields.items():
        found = getattr(thing, name)
        same = math.isclose(found, expected) if isinstance(expected, float) else found == expected
        assert same, f"{type(thing).__name__}.{name} is {found!r}, not {expected!r}"


def has_keys(mapping, keys):
    assert not (missing := set(keys.split()) - set(mapping)), f"{missing} not among {list(mapping)}"


def is_frozen(*things):
    for thing in things:
        with raises(dataclasses.FrozenInstanceError):
            setattr(thing, dataclasses.fields(thing)[0].name, None)


@contextlib.contextmanager
def raises(kind, **fields):
    try:
        yield
    except kind as error:
        has(error, **fields)
    else:
        raise AssertionError(f"no {kind.__name__} was raised")


class Progress:
    """A `progress` argument that remembers its calls."""

    def __init__(self):
        self.calls = []

    def __call__(self, message, done):
        self.calls.append((message, done))

    def check(self):
        assert self.calls
        assert all(isinstance(message, str) and 0 <= done <= 1 for message, done in self.calls), self.calls


def check_result_file(name, kind):
    """The keys that simulations and deployments share; returns the file."""
    result = read(name)
    has_keys(result, "format kind seed cut_short notes scenario plan chains")
    web = result["chains"]["web"]
    has_keys(web, "verdict max_delay_s sent received")
    has_keys(web["predicted_s"], "physical paper")
    has_keys(web[kind], "mean_s ci_s p50_s p95_s p99_s")
    has_keys(web[kind]["histogram"], "edges_s counts")
    has_keys(web["estimate"], "mean_s ci_s")
    has_keys(web["breakdown"], "hypervisor_s instance_s link_s")
    has_keys(web["breakdown"]["worst"], "kind name utilisation time_s")
    assert (result["format"], result["kind"]) == (1, kind)
    return result


def check_exports(stem, kind):
    """The page, the table and the JUnit file of a result in which `web` met its limit."""
    assert "<html" in Path(f"{stem}.html").read_text("utf-8")
    with open(f"{stem}.csv", encoding="utf-8-sig", newline="") as file:
        rows = {row["chain"]: row for row in csv.DictReader(file)}
    has_keys(
        rows["web"],
        "accepted kind verdict reason vnfs nodes source target rate_pps revenue max_delay_s "
        "predicted_physical_s predicted_paper_s sent received loss mean_s mean_low_s mean_high_s "
        "p50_s p95_s p99_s twin_mean_s estimate_s estimate_low_s estimate_high_s",
    )
    assert (rows["web"]["kind"], rows["web"]["verdict"], rows["hasty"]["accepted"]) == (kind, "met", "false")
    suite = next(ElementTree.parse(f"{stem}.xml").iter("testsuite"))
    skipped = {case.get("name"): case.find("skipped") is not None for case in suite.iter("testcase")}
    assert (suite.get("name"), skipped) == (f"nfvplace.{kind}", {"web": False, "hasty": True})
