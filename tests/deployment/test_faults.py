"""Signals, crashes and neighbours."""

import os
import signal
import subprocess
import time

import pytest

from nfv_plugin import load_result
from tests.machine import (
    children,
    host_settings,
    marked,
    marked_processes,
    started,
    wait_for,
    wait_for_traffic,
)
from tests.plans import chain, make_plan, two_cities

pytestmark = pytest.mark.emulation


@pytest.fixture
def environment(tmp_path):
    """For a run that must leave no process, and so no namespace, and change nothing on the machine."""
    before = host_settings()
    yield marked(str(tmp_path))
    wait_for(lambda: not marked_processes(str(tmp_path)))
    assert host_settings() == before


@pytest.mark.parametrize(
    "number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda each: each.name
)
@pytest.mark.parametrize("stage", ["mininet:", "dataplane.worker"])
def test_a_signal_while_building_leaves_nothing(saved, environment, number, stage):
    plan = make_plan({"c": chain("f@n0", 50)}, types={"f": 99}, nodes={f"n{n}": 999 for n in range(20)})
    with started(*saved(plan), "--duration", 60, env=environment) as process:
        wait_for(lambda: children(process, stage))
        os.killpg(process.pid, number)
        output = process.communicate()[0]
    assert process.returncode in ((-number,) if number == signal.SIGKILL else (3, 4)), output
    assert "Traceback" not in output


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda each: each.name)
def test_an_interrupt_during_traffic_saves_what_was_measured(saved, environment, tmp_path, number):
    with started(
        *saved(two_cities()), "--duration", 600, "-o", tmp_path / "r.json", env=environment
    ) as process:
        wait_for_traffic(process, packets=100)
        os.killpg(process.pid, number)
        time.sleep(0.05)
        os.killpg(process.pid, number)
        output = process.communicate()[0]
    result = load_result(tmp_path / "r.json")
    assert process.returncode == 4, output
    assert result.cut_short
    assert result.chains["web"].received == result.chains["web"].sent > 20


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL], ids=lambda each: each.name)
def test_a_daemon_in_a_host_ends_with_the_run(saved, environment, tmp_path, number):
    with started(*saved(two_cities()), "--cli", env=environment, stdin=subprocess.PIPE) as process:
        print(
            f"web_dst setsid -f nohup sleep 900 >/dev/null; touch {tmp_path}/up",
            file=process.stdin,
            flush=True,
        )
        wait_for(lambda: children(process) and (tmp_path / "up").exists())
        wait_for(lambda: "sleep" in [each.name() for each in marked_processes(str(tmp_path))])
        process.send_signal(number)
        assert process.wait() in (3, -signal.SIGKILL)


def test_a_dead_data_plane_gives_exit_3_and_no_verdict(saved, environment, tmp_path):
    with started(
        *saved(two_cities()), "--duration", 600, "-o", tmp_path / "r.json", env=environment
    ) as process:
        wait_for_traffic(process)
        children(process, "dataplane.worker")[0].kill()
        output = process.communicate()[0]
    assert process.returncode == 3
    assert "a data-plane process died" in output
    assert not (tmp_path / "r.json").exists()


def test_two_deployments_at_once_do_not_collide(saved, environment, tmp_path):
    arguments = *saved(two_cities()), "--duration", 5, "-o"
    with (
        started(*arguments, tmp_path / "1.json", env=environment) as one,
        started(*arguments, tmp_path / "2.json", env=environment) as two,
    ):
        outputs = one.communicate()[0], two.communicate()[0]
    assert (one.returncode, two.returncode) == (0, 0), outputs
    first, second = (load_result(tmp_path / f"{n}.json").chains["web"] for n in (1, 2))
    assert first.sent == first.received == second.sent == second.received
