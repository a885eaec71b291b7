"""Seeks a whole solution of a linear program, in another thread: by diving, then by HiGHS's own search."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

import highspy
import numpy as np

from nfv_plugin.placement.mldg_plus.diving import GAP, Diver
from nfv_plugin.placement.mldg_plus.linear import Program, quiet_solver

_PATIENCE = 1.4
"""Each dive may cost this many times more over the relaxation than the last, before it is given up."""
_CALL_WORK, _CALL_ITERATIONS = 2e4, 10
"""What a solve takes beside its iterations."""
_DIVE_WORK = 15
"""Times that of the relaxation."""
_STEP_WORK, _FEWEST_STEPS = 2e6, 20
"""A step runs from one of HiGHS's checks of its limits to the next, and takes at least this much."""
_BOUNDED = {"mip_max_nodes": 200, "mip_pscost_minreliable": 0}
_ROOT_ONLY = {
    "mip_max_nodes": 1,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_TINY_WORK = 5e5
"""Unless the relaxation takes less, one step in HiGHS's tree or these heuristics may take many seconds."""
_POLL_S = 0.1
_Status, _Presolved = highspy.HighsModelStatus, highspy.HighsPresolveStatus
_CUT_SHORT = (_Status.kInterrupt, _Status.kTimeLimit, _Status.kIterationLimit, _Status.kSolutionLimit)


class _Spent(Exception):
    pass


class WholeSearch:
    """For one that costs less than `below`. `deadline` is on the clock, but `work` repeats exactly.

    Work is simplex iterations times the program's size. A unit takes about as long as the annealer's.
    """

    def __init__(self, program: Program, below: float, work: float, deadline: float) -> None:
        self._original, self._deadline = program.solver(deadline), deadline
        whole = program.whole
        self._original.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        self._work, self._spent, self._is_cancelled = work, 0.0, False
        self._found: Any = None
        self.values: np.ndarray | None = None
        self.cost = below
        self.is_settled = False
        """Whether more work would find nothing better."""
        pool = ThreadPoolExecutor(1)
        self._running = pool.submit(self._run)
        pool.shutdown(wait=False)

    def finish(self, report: Callable[[], None]) -> np.ndarray | None:
        """Wait for it, and return the values of the columns."""
        try:
            while wait([self._running], _POLL_S).not_done:
                report()
        finally:
            self.cancel()
        return self.values

    def cancel(self) -> None:
        self._is_cancelled = True
        self._running.result()

    def _run(self) -> None:
        original = self._original
        original.presolve()
        status = original.getModelPresolveStatus()
        if status not in (_Presolved.kNotReduced, _Presolved.kReduced, _Presolved.kReducedToEmpty):
            self.is_settled = status != _Presolved.kTimeout
            return
        reduced = original.getPresolvedLp()
        if status == _Presolved.kReducedToEmpty:
            self._keep([], reduced.offset_)
            self.is_settled = True
        else:
            with suppress(_Spent):
                self._seek(reduced)
        if self._found is not None:
            if status != _Presolved.kNotReduced:
                original.postsolve(self._found)
                self._found = original.getSolution()
            self.values = np.array(self._found.col_value)

    def _keep(self, values: Sequence[float], cost: float) -> None:
        if cost < self.cost:
            self._found, self.cost = highspy.HighsSolution(), cost
            self._found.col_value, self._found.value_valid = list(values), True

    def _seek(self, reduced: Any) -> None:
        diver, work = Diver(reduced, self._relax), self._work
        diver.highs.cbSimplexInterrupt.subscribe(lambda event: self._charge(event, 0.0))
        enough = diver.shake()
        root_work, step_work, rise = self._spent, max(_STEP_WORK, self._spent), GAP * abs(enough)
        self._work = min(work, _STEP_WORK + _DIVE_WORK * self._spent)
        with suppress(_Spent):
            while self.cost > enough:
                if found := diver.dive(min(self.cost, enough + rise) if rise else self.cost):
                    self._keep(*found)
                if self.cost > enough:
                    diver.shake()
                rise *= _PATIENCE
            self.is_settled = True
        self._work = work
        if not self.is_settled and work - self._spent >= _FEWEST_STEPS * step_work:
            self._branch(quiet_solver(reduced), step_work, root_work)

    def _charge(self, event: Any, work: float) -> None:
        self._spent += work
        event.data_in.user_interrupt = self._is_cancelled or self._spent > self._work

    def _solve(self, highs: highspy.Highs) -> None:
        left_s = self._deadline - time.perf_counter()
        if self._is_cancelled or left_s <= 0 or self._spent >= self._work:
            raise _Spent
        highs.setOptionValue("time_limit", highs.getRunTime() + left_s)
        highs.run()

    def _relax(self, highs: highspy.Highs) -> float:
        size = highs.getNumCol() + highs.getNumRow()
        most = min(max(0.0, self._work - self._spent) / size, highspy.kHighsIInf)
        highs.setOptionValue("simplex_iteration_limit", int(most))
        self._solve(highs)
        info, status = highs.getInfo(), highs.getModelStatus()
        self._spent += _CALL_WORK + size * (_CALL_ITERATIONS + max(0, info.simplex_iteration_count))
        if status in _CUT_SHORT:
            raise _Spent
        return float(info.objective_function_value) if status == _Status.kOptimal else math.inf

    def _branch(self, highs: highspy.Highs, step_work: float, root_work: float) -> None:
        options = {"mip_rel_gap": GAP, "objective_bound": float(self.cost)}
        if math.isfinite(self._work):
            options |= _BOUNDED if root_work < _TINY_WORK else _BOUNDED | _ROOT_ONLY
        for option, value in options.items():
            highs.setOptionValue(option, value)
        highs.cbMipInterrupt.subscribe(lambda event: self._charge(event, step_work))
        self._solve(highs)
        if highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            self._keep(highs.getSolution().col_value, highs.getInfo().objective_function_value)
        self.is_settled = highs.getModelStatus() not in _CUT_SHORT
