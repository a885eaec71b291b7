"""The process that runs are executed in, the same for local sweeps and under Dask.

A solver that crashes takes only this process with it, and a deployment has the main thread that
it needs. Runs arrive on standard input; when that closes, the sweep is gone and the process ends.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from typing import IO

from nfv_plugin.errors import NfvplaceError
from nfv_plugin.experiments.cores import using_cores
from nfv_plugin.experiments.run import Outcome, Run, execute

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
# -P: the current folder, which may be anybody's, is no place to import from.
COMMAND = (sys.executable, "-P", "-c", f"import {__name__}; {__name__}.serve()")


class Worker:
    """Executes runs one at a time, and starts a new process after one has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def execute(self, run: Run) -> Outcome:
        with using_cores(alone=run.settings.measure == "deploy"):
            if self._process is None or self._process.poll() is not None:
                self._process = _start()
            process = self._process
            assert process.stdin and process.stdout
            try:
                _send(run, process.stdin)
                outcome: Outcome = pickle.load(process.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                status = process.wait()
                how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
                return Outcome(error=f"the run's process {how}")
            return outcome

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()


def _start() -> subprocess.Popen[bytes]:
    # In a session of its own it does not get the terminal's Ctrl-C, on which an algorithm or a
    # deployment would hand in unfinished work as if it were whole.
    pipe = subprocess.PIPE
    return subprocess.Popen(
        COMMAND, stdin=pipe, stdout=pipe, env=ONE_THREAD | os.environ, start_new_session=True
    )


def _send(message: Run | Outcome, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """The worker process's main loop."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What an algorithm reads or prints must stay out of the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    runs: queue.SimpleQueue[Run] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(requests, runs), daemon=True).start()
    with contextlib.suppress(BrokenPipeError):
        while True:
            _send(_attempt(runs.get()), answers)


def _receive(requests: IO[bytes], runs: queue.SimpleQueue[Run]) -> None:
    try:
        while True:
            runs.put(pickle.load(requests))
    finally:
        os._exit(0)


def _attempt(run: Run) -> Outcome:
    try:
        return execute(run)
    except NfvplaceError as error:
        return Outcome(error=str(error))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Outcome(error=f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})")
