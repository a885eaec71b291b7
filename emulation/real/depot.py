"""Holds the mount namespace where Podman keeps a run's images and state, and removes the run's cgroups.

All that Podman writes or mounts there goes with the namespace. The depot ends when the pipe on its
standard input closes, which its owner and each container's keeper hold open. It runs as a script, on
the standard library alone.
"""

from __future__ import annotations

import contextlib
import ctypes
import glob
import os
import signal
import sys
import time

FOLDER = "/dev/shm"
"""Covered with a file system of our own, which also keeps Podman's shared locks apart."""
CGROUPS, CGROUP_PREFIX = "/sys/fs/cgroup", "nfvplace-"
CLONE_NEWNS = 0x20000
MS_RDONLY, MS_REMOUNT, MS_BIND, MS_REC, MS_SLAVE = 0x1, 0x20, 0x1000, 0x4000, 0x80000
REMOVE_FOR_S = 3.0


def _call(name: str, *arguments: object) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), name)(*arguments) != 0:
        sys.exit(f"{name}: {os.strerror(ctypes.get_errno())}")


def _make_room() -> None:
    _call("unshare", CLONE_NEWNS)
    _call("mount", None, b"/", None, MS_REC | MS_SLAVE, None)
    _call("mount", b"nfvplace", FOLDER.encode(), b"tmpfs", 0, b"mode=0700")
    # No option moves Podman's cache of layers from here, but it does without if it cannot write.
    _call("mount", b"/var/lib", b"/var/lib", None, MS_BIND | MS_REC, None)
    _call("mount", None, b"/var/lib", None, MS_REMOUNT | MS_BIND | MS_RDONLY, None)


def _remove_cgroups() -> bool:
    """Ours, and the empty ones of depots that were themselves killed. Returns whether ours are gone."""
    are_gone = True
    for top in (*glob.glob(f"{CGROUPS}/{CGROUP_PREFIX}*"), *glob.glob(f"{CGROUPS}/*/{CGROUP_PREFIX}*")):
        pid = top.rpartition("-")[2]
        is_ours = pid == str(os.getpid())
        if is_ours or (pid.isdecimal() and not os.path.exists(f"/proc/{pid}")):
            for folder, _, _ in os.walk(top, topdown=False):
                with contextlib.suppress(OSError):
                    os.rmdir(folder)
        are_gone &= not (is_ours and os.path.exists(top))
    return are_gone


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    _make_room()
    with contextlib.suppress(OSError):
        os.write(1, b"ready")
    os.read(0, 1)
    deadline = time.monotonic() + REMOVE_FOR_S
    while not _remove_cgroups() and time.monotonic() < deadline:
        time.sleep(0.02)


if __name__ == "__main__":
    main()
