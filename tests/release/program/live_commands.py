"""Every flag and exit code of `deploy` and `doctor`."""

import sysconfig
from pathlib import Path

import common
from common import SCENARIO, has_keys, nfvplace, read, variant, write


def meet_the_limit():
    nfvplace(
        "deploy scenario.json -a mine --seed 7 --time-limit 2.5 --theta 0.5 --gap 25% --bound "
        "--duration 1.5 --time-scale 1 --link-delay userspace --pcap captures "
        "-o d.json --junit d.xml --csv d.csv --report d.html"
    )
    result = common.check_result_file("d.json", "measured")
    assert (result["seed"], result["time_scale"], result["link_delay"]) == (7, 1, "userspace")
    assert result["plan"]["notes"] == ["7 2.5 0.5 0.25"]
    has_keys(result, "duration_wall_s")
    has_keys(result["chains"]["web"]["twin"], "mean_s")
    has_keys(
        result["fidelity"],
        "hops_per_wall_s lateness_p50_wall_s lateness_p99_wall_s lateness_max_wall_s "
        "emulator_drops link_drops workers",
    )
    common.check_exports("d", "measured")
    assert Path("captures/a--b.pcap").exists()


def violate_it():
    write("plan.json", read("d.json")["plan"])
    write("tight.json", variant(max_delay="5 ms"))
    flags = "--max-duration 1.5 --time-scale 1 --link-delay auto --output late.json"
    nfvplace(f"deploy tight.json --plan plan.json {flags}", exits=[1])
    assert read("late.json")["chains"]["web"]["verdict"] == "violated"


def open_the_prompt_on_a_real_vnf():
    firewall = Path(sysconfig.get_path("scripts"), "nfvplace-firewall")
    write("real.json", common.with_command(str(firewall), "--block", "tcp/23"))
    line = "deploy real.json --algorithm mine --time-scale 1 --cli"
    nfvplace(line, exits=[2])
    typed = "chains\nload off\nweb_src ping -c 1 -W 10 web_dst\nverdicts\n"
    assert "1 received" in nfvplace(f"{line} --allow-commands", typed=typed)


def deploy_nothing():
    write("unpaid.json", variant(revenue=0))
    nfvplace("deploy unpaid.json -a greedy --link-delay netem", exits=[4])
    nfvplace("deploy scenario.json -a broken", exits=[3])
    nfvplace("deploy --duration 0", exits=[2])


common.install_plug_ins()
write("scenario.json", SCENARIO)
nfvplace("doctor")
for step in (meet_the_limit, violate_it, open_the_prompt_on_a_real_vnf, deploy_nothing):
    step()
