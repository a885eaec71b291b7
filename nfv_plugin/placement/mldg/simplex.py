"""A linear cvxpy problem, compiled once and solved again and again from the last basis.

cvxpy's own `solve` rebuilds the solver's model on every call, and the basis is lost with it.
"""

from __future__ import annotations

import time
from collections.abc import Mapping

import cvxpy as cp
import highspy
import numpy as np

from nfv_plugin.placement.substrate import Floats, Ints

SLICE_S = 1.0
"""Python sees Ctrl-C only between calls to the solver."""
DEVEX = 1


class WarmSimplex:
    """Each variable ranges from 0 to its `upper`, until `restrict` says otherwise."""

    def __init__(self, problem: cp.Problem, upper: Mapping[cp.Variable, Floats]) -> None:
        # Clarabel's format is plain: minimise c·x with Ax = b in the first rows, and Ax ≤ b below.
        data, _, _ = problem.get_problem_data(cp.CLARABEL)
        matrix = data["A"].tocsc()
        self._start = data[cp.settings.PARAM_PROB].var_id_to_col
        self._solution = np.zeros(matrix.shape[1])
        column_upper = np.zeros(matrix.shape[1])
        for variable, limit in upper.items():
            column_upper[self._columns(variable)] = limit
        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = data["c"], self._solution, column_upper
        lp.row_lower_ = np.where(np.arange(len(data["b"])) < data["dims"].zero, data["b"], -np.inf)
        lp.row_upper_ = data["b"]
        lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
        lp.a_matrix_.value_ = matrix.data
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
        self._highs.passModel(lp)

    def _columns(self, variable: cp.Variable) -> slice:
        return slice(self._start[variable.id], self._start[variable.id] + variable.size)

    def restrict(
        self, variable: cp.Variable, entries: Ints | int, lower: Floats | float, upper: Floats | float
    ) -> None:
        columns = (self._start[variable.id] + np.atleast_1d(entries)).astype(np.int32)
        ones = np.ones(len(columns))
        self._highs.changeColsBounds(len(columns), columns, ones * lower, ones * upper)

    def solve(self, deadline: float) -> bool:
        """Says whether there is a solution. Running out of time is a TimeoutError, never a no."""
        highs = self._highs
        while (left_s := deadline - time.monotonic()) > 0:
            highs.setOptionValue("time_limit", highs.getRunTime() + min(left_s, SLICE_S))
            highs.run()
            status = highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                self._solution = np.array(highs.getSolution().col_value)
                return True
            if status != highspy.HighsModelStatus.kTimeLimit:
                return False
        raise TimeoutError

    def value(self, variable: cp.Variable) -> Floats:
        """In the last solution found."""
        return self._solution[self._columns(variable)]
