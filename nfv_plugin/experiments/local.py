"""Runs on this machine's cores."""

from __future__ import annotations

import queue
import threading
from collections.abc import Generator, Sequence

from nfv_plugin.deployment.readiness import require_machine
from nfv_plugin.experiments.run import Outcome, Run
from nfv_plugin.experiments.worker import Worker


def run_locally(runs: Sequence[Run], jobs: int) -> Generator[tuple[Run, Outcome], None, None]:
    """Yield each run as it ends. Closing the generator stops the workers."""
    deploying = [run.settings.measure == "deploy" for run in runs]
    if any(deploying):
        require_machine()
    waiting = queue.SimpleQueue[Run]()
    for run in runs:
        waiting.put(run)
    ended = queue.SimpleQueue[tuple[Run, Outcome] | Exception]()
    stopping = threading.Event()

    def feed(worker: Worker) -> None:
        try:
            while not stopping.is_set():
                run = waiting.get_nowait()
                ended.put((run, worker.execute(run)))
        except queue.Empty:
            pass
        except Exception as error:
            ended.put(error)
        finally:
            worker.stop()

    # Deployments go one at a time anyway, and one worker keeps them in order.
    workers = [Worker() for _ in range(1 if all(deploying) else min(jobs, len(runs)))]
    try:
        for worker in workers:
            threading.Thread(target=feed, args=(worker,), daemon=True).start()
        for _ in runs:
            if isinstance(each := ended.get(), Exception):
                raise each
            yield each
    finally:
        stopping.set()
        for worker in workers:
            worker.stop()
