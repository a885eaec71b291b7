"""What this machine's cgroups can limit, and what a container's limit has cost it."""

from __future__ import annotations

import contextlib
from pathlib import Path

from emulation.real.depot import CGROUP_PREFIX, CGROUPS

THROTTLED_S = {"throttled_usec": 1e-6, "throttled_time": 1e-9}
"""The counter in each version of cgroups, and its unit."""


def controllers() -> set[str]:
    with contextlib.suppress(OSError):
        return set(Path(CGROUPS, "cgroup.controllers").read_text().split())
    return {name for name in ("cpu", "cpuset", "memory") if Path(CGROUPS, name, "tasks").exists()}


def cpu_account(pid: int) -> Path | None:
    """The file that counts the throttling of a process, if it is in one of our containers."""
    with contextlib.suppress(OSError):
        for line in Path(f"/proc/{pid}/cgroup").read_text().splitlines():
            _, names, group = line.split(":", 2)
            if group.startswith(f"/{CGROUP_PREFIX}") and ("cpu" in names.split(",") or not names):
                account = Path(CGROUPS, "cpu" if names else "", group[1:], "cpu.stat")
                if account.exists():
                    return account
    return None


def throttled_s(account: Path) -> float:
    with contextlib.suppress(OSError):
        counts = dict(line.split() for line in account.read_text().splitlines())
        return sum(int(counts.get(name, 0)) * unit_s for name, unit_s in THROTTLED_S.items())
    return 0.0
