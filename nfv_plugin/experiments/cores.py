"""Keeps a deployment alone on its machine, among all the sweeps and Dask workers there."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

LOCK_FOLDER = Path("/tmp")
"""Not TMPDIR: every user and every worker must find the same files."""


@contextlib.contextmanager
def using_cores(*, alone: bool) -> Iterator[None]:
    """Wait until no deployment runs, and if `alone`, nothing else either. A killed holder lets go."""
    if sys.platform != "linux":
        yield  # only Linux deploys
        return
    import fcntl

    with _lock_file("nfvplace-cores.lock") as cores:
        # While a deployment waits it holds the gate, so a stream of new runs cannot starve it.
        with _lock_file("nfvplace-gate.lock") as gate:
            fcntl.flock(gate, fcntl.LOCK_EX)
            fcntl.flock(cores, fcntl.LOCK_EX if alone else fcntl.LOCK_SH)
        yield


@contextlib.contextmanager
def _lock_file(name: str) -> Iterator[int]:
    """Open for reading and through no link, since anybody may have made a file in /tmp."""
    flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
    try:
        descriptor = os.open(LOCK_FOLDER / name, flags | os.O_CREAT | os.O_EXCL, 0o444)
        os.fchmod(descriptor, 0o444)
    except FileExistsError:
        descriptor = os.open(LOCK_FOLDER / name, flags)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
