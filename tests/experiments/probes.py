"""Plug-in algorithms that let a test watch, hold and break the runs of a sweep."""

import os
import signal
import time
from pathlib import Path

from nfv_plugin.errors import MachineError
from nfv_plugin.model.placement import Placement

NAMES = ("watched", "raises", "crashes", "timed")


def watched(scenario, options):
    """Logs its start, then waits for as long as a file named after its seed exists."""
    folder = Path(os.environ["PROBE_FOLDER"])
    with (folder / "starts").open("a") as log:
        log.write(f"{options.seed} {os.getpid()} {os.getppid()}\n")
    print("an algorithm may print")
    deadline = time.monotonic() + 120
    while (folder / f"hold-{options.seed}").exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    return Placement(instances=(), accepted={}, reasons=dict.fromkeys(scenario.chains, "a probe"))


def raises(scenario, options):
    if not (Path(os.environ["PROBE_FOLDER"]) / "mended").exists():
        raise ValueError("=broken")
    return watched(scenario, options)


def crashes(scenario, options):
    os.kill(os.getpid(), signal.SIGKILL)


def timed(scenario, options):
    """Fails before anything is deployed, with its start, its end and its parent as the message."""
    start = time.time()
    time.sleep(0.2)
    raise MachineError(f"{start} {time.time()} {os.getppid()}")
