"""What the machine does is never held against the plan."""

import pytest

from nfv_plugin import deploy, emulate
from tests.campaign import faults
from tests.machine import wait_for
from tests.plans import two_cities

pytestmark = pytest.mark.emulation


@pytest.mark.parametrize("by_s", [0.05, -0.05, 3600, -3600])
def test_the_wall_clock_may_step_either_way(by_s):
    with (
        faults.steppable_clock() as step,
        emulate(two_cities(pps=500), load=0, time_scale=1) as live,
        faults.after(1.5, lambda: step(by_s)),
    ):
        result = live.measure(3)
    found = result.chains["web"]
    assert (found.verdict, found.loss) == ("met", 0)
    assert found.measured.mean_s == pytest.approx(found.twin_mean_s, rel=0.05)
    assert "the wall clock took 1 step" in result.notes[0]


def test_a_suspended_run_begins_again():
    pauses = [3]

    def progress(message, done):
        if "packets in" in message and done > 0.3 and pauses:
            faults.suspend(pauses.pop())

    result = deploy(two_cities(pps=500), duration_s=3, time_scale=1, progress=progress)
    assert (result.exit_code, result.chains["web"].loss) == (0, 0)
    assert "stood still" in result.notes[0]


def test_a_suspend_does_not_violate_background_traffic():
    with emulate(two_cities(pps=1000), time_scale=1) as live:
        faults.suspend(3)
        wait_for(lambda: live.verdicts().chains["web"].loss > 0.05)
        found = live.verdicts().chains["web"]
    assert found.verdict == "inconclusive"
    assert "emulator" in found.cause
