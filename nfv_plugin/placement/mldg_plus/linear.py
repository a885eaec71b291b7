"""A linear program for HiGHS that can grow between solves."""

from __future__ import annotations

import math
import time

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_matrix


def quiet_solver(model: highspy.HighsLp | None = None) -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    if model is not None:
        highs.passModel(model)
    return highs


class Program:
    """Minimises. Columns run from 0, and `put` fills only those added since the last solve."""

    def __init__(self) -> None:
        self._highs = quiet_solver()
        self._rows: list[tuple[float, float]] = []
        self._entries: list[list[np.ndarray]] = []
        self._costs: list[float] = []
        self._most: list[float] = []
        self._whole: list[int] = []
        self.values, self.prices, self.cost = np.zeros(0), np.zeros(0), math.inf
        """After a solve: by column; by row, what one more unit of it would save; and in all."""

    @property
    def size(self) -> int:
        return len(self._costs)

    @property
    def whole(self) -> np.ndarray:
        """The columns that should be whole."""
        return np.array(self._whole, np.int32)

    def rows(self, count: int, most: ArrayLike, least: float = -math.inf) -> np.ndarray:
        self._rows += [(least, each) for each in np.broadcast_to(most, count).tolist()]
        return np.arange(len(self._rows) - count, len(self._rows))

    def columns(self, costs: ArrayLike, most: ArrayLike, whole: bool = False) -> np.ndarray:
        costs = np.atleast_1d(costs)
        numbers = np.arange(self.size, self.size + len(costs))
        self._costs += costs.tolist()
        self._most += np.broadcast_to(most, len(costs)).tolist()
        self._whole += numbers.tolist() if whole else []
        return numbers

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """The three are broadcast together, and values in one place add up."""
        self._entries.append([each.ravel() for each in np.broadcast_arrays(rows, columns, values)])

    def relax(self, deadline: float) -> bool:
        """Solve it in fractions. Returns whether that worked."""
        highs = self.solver(deadline)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return False
        solution, self.cost = highs.getSolution(), highs.getInfo().objective_function_value
        self.values, self.prices = np.array(solution.col_value), -np.array(solution.row_dual)
        return True

    def solver(self, deadline: float) -> highspy.Highs:
        """With all that has been added."""
        self._flush()
        left_s = max(0.0, deadline - time.perf_counter())
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + left_s)
        return self._highs

    def _flush(self) -> None:
        highs, first = self._highs, self._highs.getNumCol()
        if rows := self._rows[highs.getNumRow() :]:
            least, most = np.array(rows, float).T.copy()
            highs.addRows(len(rows), least, most, 0, np.zeros(len(rows), np.int32), [], [])
        if count := self.size - first:
            row, column, value = (np.concatenate(each) for each in zip(*self._entries, strict=True))
            matrix = csc_matrix((value, (row, column - first)), (len(self._rows), count), float)
            bounds = np.zeros(count), np.array(self._most[first:], float)
            costs = np.array(self._costs[first:], float)
            highs.addCols(count, costs, *bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
            self._entries = []
