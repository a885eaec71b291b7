"""Telling how a child process ended."""

from __future__ import annotations

import os
import signal

LOG_TAIL_BYTES = 2000


def describe_end(status: int, log_fd: int) -> str:
    """The rest of a sentence about a process, with the end of its log."""
    how = f"exited with status {status}" if status >= 0 else f"died ({signal.strsignal(-status)})"
    start = max(os.fstat(log_fd).st_size - LOG_TAIL_BYTES, 0)
    lines = os.pread(log_fd, LOG_TAIL_BYTES, start).decode(errors="replace").splitlines()
    return "\n  ".join([f"{how}. Its log ends:", *lines]) if lines else how
