"""Getting the processor when other programs want it too."""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Iterator

HIGHEST = -20


@contextlib.contextmanager
def raised_priority() -> Iterator[None]:
    """Raise the calling thread's priority where that is allowed.

    A real-time class would be worse: the kernel stops a busy real-time thread for 50 ms a second.
    """
    thread = threading.get_native_id()
    before = os.getpriority(os.PRIO_PROCESS, thread)
    with contextlib.suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, thread, HIGHEST)
    try:
        yield
    finally:
        os.setpriority(os.PRIO_PROCESS, thread, before)
