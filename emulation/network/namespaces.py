"""Running code inside a network namespace."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
CLONE_NEWNET = 0x40000000
_LIBC = ctypes.CDLL(None, use_errno=True)


def run_inside(namespace_fd: int, work: Callable[[], T]) -> T:
    """Sockets that `work` opens stay in the namespace, and /proc/sys/net shows the namespace's."""
    return _in_a_thread("setns", (namespace_fd, CLONE_NEWNET), work)


def run_in_scratch(work: Callable[[], T]) -> T:
    """Run in a new, empty namespace, which vanishes afterwards."""
    return _in_a_thread("unshare", (CLONE_NEWNET,), work)


def enter(namespace_fd: int) -> None:
    """Move the calling thread there. For a process that has no business in its own namespace."""
    _call("setns", (namespace_fd, CLONE_NEWNET))


def _call(call: str, arguments: tuple[int, ...]) -> None:
    if getattr(_LIBC, call)(*arguments) != 0:
        raise OSError(ctypes.get_errno(), f"{call}: {os.strerror(ctypes.get_errno())}")


def _in_a_thread(call: str, arguments: tuple[int, ...], work: Callable[[], T]) -> T:
    # A thread of its own also keeps pyroute2 clear of a caller's asyncio loop.
    def enter_and_work() -> T:
        _call(call, arguments)
        return work()

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(enter_and_work).result()
