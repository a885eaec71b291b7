"""Functions in containers, through the real Podman."""

import glob
import json
import signal
from pathlib import Path

import pytest

from nfv_plugin import MachineError, deploy, emulate
from tests.images import write_image
from tests.machine import children, nfvplace, started, wait_for, wait_for_traffic
from tests.plans import chain, make_plan

pytestmark = pytest.mark.emulation
BRIDGE = """
trap exit TERM
ip link add br0 type bridge
ip link set $NFV_IN master br0
ip link set $NFV_OUT master br0
ip link set br0 up
sleep 901 & wait
"""


@pytest.fixture
def image(tmp_path):
    return write_image(tmp_path / "My Bridge.tar", BRIDGE)


def through(image, transport="oci-archive", **keys):
    kind = {"rate": "2000 pps", "image": f"{transport}:{image}", "mode": "bridge", **keys}
    return make_plan({"c": chain("f@a", 400, "300 ms")}, types={"f": kind}, nodes={"a": 20_000})


def traces():
    """All that Podman could leave on the machine."""
    folders = "/var/lib/containers", "/var/lib/cni", "/run/containers", "/run/libpod", "/run/runc", "/dev/shm"
    cgroups = [f"/sys/fs/cgroup/{depth}{name}*" for depth in ("", "*/") for name in ("nfvplace", "libpod")]
    patterns = [*(f"{folder}/**" for folder in folders), "/var/tmp/*", *cgroups]
    found = {path for pattern in patterns for path in glob.glob(pattern, recursive=True)}
    # Python's semaphores, from other tests.
    return {path for path in found if "/sem." not in path}, Path("/proc/mounts").read_text()


def limit(pid, controller, *names):
    """From whichever version of cgroups this machine has."""
    for line in Path(f"/proc/{pid}/cgroup").read_text().splitlines():
        _, own, group = line.split(":")
        for name in names if not own or controller in own.split(",") else ():
            if (path := Path("/sys/fs/cgroup", own, group[1:], name)).exists():
                return int(path.read_text().split()[0])
    raise AssertionError(f"no {controller} cgroup")


def test_an_image_runs_its_own_command_within_its_types_limits(image):
    before = traces()
    with emulate(through(image, cpu=0.5, memory="64 MiB"), load=0, allow_commands=True) as live:
        source, target = live.chain_hosts("c")
        assert "1 received" in source.cmd(f"ping -n -c 1 {target.IP()}")
        (sleeper,) = [each for each in children(None, "sleep 901") if each.cmdline()[0].endswith("sleep")]
        assert limit(sleeper.pid, "memory", "memory.max", "memory.limit_in_bytes") == 64 << 20
        assert limit(sleeper.pid, "cpu", "cpu.max", "cpu.cfs_quota_us") == 50_000
        assert live.measure(2).chains["c"].verdict == "met"
    assert not sleeper.is_running()
    assert traces() == before


def test_nothing_is_left_after_sigkill_and_the_next_run_works(image, saved, tmp_path):
    before, arguments = traces(), [*saved(through(image, "docker-archive")), "--allow-commands"]
    with started(*arguments, "--duration", 600) as run:
        wait_for_traffic(run, packets=200)
        family = children(run)
        assert {"conmon", "podman"} <= {each.name() for each in family}
        run.send_signal(signal.SIGKILL)
    run = nfvplace(*arguments, "--duration", 2, "-o", tmp_path / "result.json")
    assert run.returncode == 0, run.stdout + run.stderr
    assert (
        json.loads((tmp_path / "result.json").read_text())["scenario"]["vnf_types"]["f"]["mode"] == "bridge"
    )
    wait_for(lambda: not any(each.is_running() and each.status() != "zombie" for each in family))
    assert traces() == before


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"command": ["sh", "-c", "echo no licence; exit 7"]}, "(?s)exited with status 7.*no licence"),
        ({"command": ["absent"]}, "(?s)failed to start.*absent.*not found"),
        ({"command": ["sh", "-c", "x=x; while :; do x=$x$x; done"], "memory": "32 MB"}, "memory of 32 MB"),
    ],
)
def test_a_container_that_fails_is_reported_with_its_log(image, keys, message):
    before = traces()
    with pytest.raises(MachineError, match=message):
        deploy(through(image, **keys), allow_commands=True)
    assert traces() == before


def test_an_archive_that_is_no_image_is_reported(image):
    image.write_text("text")
    with pytest.raises(MachineError, match=r"(?s)could not be loaded.*Error"):
        deploy(through(image), allow_commands=True)
