"""How many cores there are to use, and who gets which."""

import os
from pathlib import Path


def usable_cores() -> int:
    """The cores that this process may run on, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(1, min(cores, int(quota) // int(period)))
    except (OSError, ValueError):
        return cores


def share_cores(workers: int) -> tuple[set[int], set[int]]:
    """The data plane's cores, and the rest, for real VNFs: one woken beside a polling process would wait.

    Runs that share a machine start from different cores.
    """
    cores = sorted(os.sched_getaffinity(0))
    ours = {cores[(os.getpid() + worker) % len(cores)] for worker in range(workers)}
    return ours, (set(cores) - ours) or ours
