"""The parent of one real VNF, which ends all that the function started once its owner has gone.

As a subreaper it inherits every orphan, so no descendant can leave its family, whatever session or
namespace it moves to. It reads the command from its socket, and answers with the command's exit
status. It runs as a script, on the standard library alone.
"""

from __future__ import annotations

import contextlib
import ctypes
import json
import os
import signal
import socket
import subprocess
import threading
import time
from collections import defaultdict

PR_SET_CHILD_SUBREAPER = 36
GRACE_S = 3.0
"""From SIGTERM to SIGKILL."""
KILL_FOR_S = 5.0
LONGEST_MESSAGE_BYTES = 1 << 20


def children_by_parent() -> dict[int, list[int]]:
    children = defaultdict(list)
    for pid in filter(str.isdecimal, os.listdir("/proc")):
        with contextlib.suppress(OSError):
            children[_parent(f"/proc/{pid}")].append(int(pid))
    return children


def descendants(ancestor: int, children: dict[int, list[int]]) -> list[int]:
    family = [ancestor]
    for pid in family:
        family += [each for each in children.get(pid, ()) if each != ancestor]
    return family[1:]


def _parent(folder: str) -> int:
    with open(f"{folder}/stat", "rb") as file:
        fields = file.read().rpartition(b")")[2].split()
    return int(fields[1]) if fields else 0


def _signal_all(*numbers: int) -> int:
    """Returns how many there were."""
    family = descendants(os.getpid(), children_by_parent())
    for pid in family:
        with contextlib.suppress(OSError):
            # A descriptor names this process even if its number is reused meanwhile.
            process = os.open(f"/proc/{pid}", os.O_RDONLY)
            try:
                if _parent(f"/proc/self/fd/{process}") in (os.getpid(), *family):
                    for number in numbers:
                        signal.pidfd_send_signal(process, number)
            finally:
                os.close(process)
    return len(family)


def _reap(first: int, owner: socket.socket) -> None:
    with contextlib.suppress(ChildProcessError):
        while True:
            pid, status = os.wait()
            if pid == first:
                with contextlib.suppress(OSError):
                    owner.send(str(os.waitstatus_to_exitcode(status)).encode())


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: None)  # the function would inherit SIG_IGN
    ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    owner = socket.socket(fileno=0)
    if not (message := owner.recv(LONGEST_MESSAGE_BYTES)):
        return
    function = subprocess.Popen(json.loads(message), stdin=subprocess.DEVNULL, process_group=0)
    reaper = threading.Thread(target=_reap, args=(function.pid, owner), daemon=True)
    reaper.start()
    with contextlib.suppress(OSError):
        owner.recv(1)
    _signal_all(signal.SIGTERM, signal.SIGCONT)
    reaper.join(GRACE_S)
    deadline = time.monotonic() + KILL_FOR_S
    while _signal_all(signal.SIGKILL) and time.monotonic() < deadline:
        reaper.join(0.02)


if __name__ == "__main__":
    main()
