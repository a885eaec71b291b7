"""Rounds a relaxation's fractions one at a time, solving it again after each."""

from __future__ import annotations

import math
from collections.abc import Callable

import highspy
import numpy as np

from nfv_plugin.placement.mldg_plus.linear import quiet_solver

GAP = 1e-3
"""Costs that differ by less than this part are not told apart."""
_WHOLE = 1e-5
_REGRETS = 30
"""How often a dive that has got too dear may undo the earlier roundings that are to blame."""


class Diver:
    """`relax` solves what it is given and returns the cost, or infinity."""

    def __init__(self, model: highspy.HighsLp, relax: Callable[[highspy.Highs], float]) -> None:
        self.highs, self._relax = quiet_solver(model), relax
        self._whole = np.flatnonzero(
            [each != highspy.HighsVarType.kContinuous for each in model.integrality_]
        )
        self.highs.changeColsIntegrality(len(self._whole), self._whole, np.zeros(len(self._whole), np.uint8))
        self._costs, self._offset = np.array(model.col_cost_), model.offset_
        self._limits = np.array([model.col_lower_, model.col_upper_])[:, self._whole]
        self._draws, self._root = np.random.default_rng(0), highspy.HighsBasis()

    def shake(self) -> float:
        """Start again, with costs raised a little. Ties slow the simplex, and each dive should differ."""
        highs, costs = self.highs, self._costs
        highs.changeColsBounds(len(self._whole), self._whole, *self._limits.copy())
        shaken = costs + GAP / 2 * np.abs(costs) * self._draws.random(len(costs))
        highs.changeColsCost(len(costs), np.arange(len(costs)), shaken)
        if self._root.valid:
            highs.setBasis(self._root)
        self._cost, self._root = self._relax(highs), highs.getBasis()
        return self._cost

    def dive(self, below: float) -> tuple[list[float], float] | None:
        """Round up the fraction nearest to it, those that cost something first, unless down is cheaper."""
        highs, whole, cost = self.highs, self._whole, self._cost
        (least, most), regrets = self._limits.copy(), _REGRETS

        def tried(k: int, *limits: float) -> float:
            least[k], most[k] = limits
            highs.changeColBounds(int(whole[k]), *limits)
            return self._relax(highs)

        while cost < below:
            solution = highs.getSolution().col_value
            values = np.array(solution)[whole]
            floors = np.floor(values + _WHOLE)
            if not (is_fraction := values - floors > _WHOLE).any():
                return solution, float(self._costs @ solution + self._offset)
            k = int(np.argmax(is_fraction * (values - floors + (self._costs[whole] != 0))))
            up, down = (floors[k] + 1, most[k]), (least[k], floors[k])
            if (raised := tried(k, *up)) <= cost + GAP / 10 * abs(cost):
                cost = raised
            elif (cost := tried(k, *down)) >= raised:
                cost = tried(k, *up)
            if below <= cost < math.inf and (regrets := regrets - 1) >= 0:
                is_binding = np.abs(highs.getSolution().col_dual)[whole] > _WHOLE
                is_binding[k] = False
                least[is_binding], most[is_binding] = self._limits[:, is_binding]
                highs.changeColsBounds(len(whole), whole, least, most)
                cost = self._relax(highs)
        return None
