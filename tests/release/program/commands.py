"""Every flag and exit code of the commands that need no root, but for `sweep`."""

import json
import math
from pathlib import Path

import common
from common import GAIN, SCENARIO, has_keys, nfvplace, read, variant, write

COMMANDS = "deploy place check simulate inspect report generate sweep doctor"
PLACING = "--seed 7 --time-limit 2.5 --theta 0.5 --gap 25% --bound"


def ask_for_help():
    assert nfvplace("--version").startswith("nfvplace")
    for flag in ("-h", "--help"):
        has_keys(nfvplace(flag).split(), COMMANDS)
        for command in COMMANDS.split():
            assert command in nfvplace(f"{command} {flag}")
    nfvplace("unheard-of", exits=[2])


def place():
    nfvplace("place scenario.json --bound -o plan.json")
    plan = read("plan.json")
    has_keys(
        plan, "format algorithm seed seconds gain bound stopped notes assumptions instances chains scenario"
    )
    has_keys(plan["instances"][0], "id type node")
    has_keys(plan["chains"]["web"], "accepted instances hops")
    has_keys(plan["chains"]["web"]["delay_s"], "hypervisor instance link total")
    has_keys(plan["chains"]["hasty"], "accepted reason")
    assert plan["chains"]["web"]["hops"][1] == [{"path": ["a", "b"], "share": 1}]
    assert (plan["format"], plan["algorithm"], plan["seed"]) == (1, "mldg+", 0)
    for algorithm in common.ALGORITHMS:
        nfvplace(f"place scenario.json -a {algorithm} --gap 0.05 --output other.json")
        assert read("other.json")["algorithm"] == algorithm
        assert math.isclose(read("other.json")["gain"], GAIN)
    nfvplace(f"place scenario.json --algorithm mine {PLACING} -o mine.json")
    assert read("mine.json")["notes"] == ["7 2.5 0.5 0.25"]
    nfvplace("place paper-example -a greedy")
    nfvplace("place absent.yaml", exits=[2])
    nfvplace("place scenario.json -a broken", exits=[3])


def check():
    nfvplace("check scenario.json plan.json -o checked.json")
    assert math.isclose(read("checked.json")["gain"], GAIN)
    nfvplace("check tight.json plan.json --output faulty.json", exits=[1])
    assert read("faulty.json")["chains"]["web"]["accepted"]
    nfvplace("check paper-example plan.json", exits=[2])


def simulate():
    nfvplace(f"simulate scenario.json -a mine {PLACING} -o s.json --junit s.xml --csv s.csv --report s.html")
    result = common.check_result_file("s.json", "simulated")
    assert (result["seed"], result["plan"]["notes"]) == (7, ["7 2.5 0.5 0.25"])
    common.check_exports("s", "simulated")
    nfvplace("simulate --plan plan.json")
    assert "trading" in nfvplace("simulate")
    nfvplace("simulate tight.json --plan plan.json --output late.json", exits=[1])
    has_keys(read("late.json")["chains"]["web"], "cause")
    nfvplace("simulate --plan plan.json -a greedy", exits=[2])
    nfvplace("simulate scenario.json -a broken", exits=[3])
    nfvplace(f"simulate {write('unpaid.json', variant(revenue=0))} --algorithm greedy", exits=[4])


def report():
    nfvplace("report s.json -o r.html -o r.csv --output r.xml")
    common.check_exports("r", "simulated")
    for stem in ("plan", "late"):
        nfvplace(f"report {stem}.json")
        assert Path(f"{stem}.html").exists()
    nfvplace("report absent.json", exits=[2])


def inspect():
    for name in ("scenario.json", "plan.json", "s.json"):
        assert "firewall" in nfvplace(f"inspect {name}")
    assert "London" in nfvplace("inspect bteurope")
    found = json.loads(nfvplace("inspect topozoo/Abilene --json"))
    has_keys(found, "nodes links assumptions missing")
    assert len(found["nodes"]) == 11
    nfvplace("inspect absent.gml", exits=[2])


def generate():
    shape = "--topology topozoo/Abilene --chains 4 --length 2-3 --seed 1"
    nfvplace(f"generate {shape} -o plain.json")
    nfvplace(f"generate {shape} --load 2 --max-delay 20ms --model paper --margin 1% --output changed.json")
    plain, changed = read("plain.json"), read("changed.json")
    assert (len(changed["network"]["nodes"]), changed["model"], changed["margin"]) == (11, "paper", "1%")
    assert list(changed["chains"]) == ["c1", "c2", "c3", "c4"]
    for name, chain in changed["chains"].items():
        assert (chain["max_delay"], chain["revenue"]) == ("20 ms", 2 * plain["chains"][name]["revenue"])
        assert len(chain["vnfs"]) in (2, 3)
    for preset, model in {
        "realistic": "physical",
        "paper-small": "paper",
        "paper-bteurope": "constant",
    }.items():
        assert f"model: {model}" in nfvplace(f"generate --preset {preset}")
    nfvplace("generate --chains 0", exits=[2])


common.install_plug_ins()
write("scenario.json", SCENARIO)
write("tight.json", variant(max_delay="10 ms"))
for step in (ask_for_help, place, check, simulate, report, inspect, generate):
    step()
