"""Runs on this machine's cores, each in a worker process. Under Dask they are executed the same way."""

from __future__ import annotations

import traceback
from collections.abc import Generator, Sequence

from nfv_plugin.deployment.readiness import require_machine
from nfv_plugin.errors import NfvplaceError
from nfv_plugin.experiments.cores import using_cores
from nfv_plugin.experiments.run import Outcome, Run, execute
from nfv_plugin.workers import Worker, WorkerDied, share_out


def run_locally(runs: Sequence[Run], jobs: int) -> Generator[tuple[Run, Outcome], None, None]:
    """Yield each run as it ends. Closing the generator stops the workers."""
    deploying = [run.settings.measure == "deploy" for run in runs]
    if any(deploying):
        require_machine()
    # Deployments go one at a time anyway, and one worker keeps them in order.
    yield from share_out(execute_in, runs, 1 if all(deploying) else jobs)


def execute_in(worker: Worker, run: Run) -> Outcome:
    with using_cores(alone=run.settings.measure == "deploy"):
        try:
            return worker.call(_attempt, run)
        except WorkerDied as death:
            return Outcome(error=f"the run's process {death.how}")


def _attempt(run: Run) -> Outcome:
    try:
        return execute(run)
    except NfvplaceError as error:
        return Outcome(error=str(error))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Outcome(error=f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})")
