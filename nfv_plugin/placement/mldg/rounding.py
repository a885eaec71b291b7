"""Subproblem 2: admit and map chains by rounding SP2-CV one VNF at a time (the paper's Algorithm 2)."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from nfv_plugin.placement.assemble import NEGLIGIBLE_SHARE, Mapped
from nfv_plugin.placement.mldg.propagation import Propagation
from nfv_plugin.placement.mldg.simplex import WarmSimplex
from nfv_plugin.placement.mldg.sp2cv import Sp2cv
from nfv_plugin.placement.options import Progress

DIGITS = 7
"""Values equal to this many digits are a tie: the solver is no more precise."""


class Rounding:
    """The solver's last solution always holds valid routes for every chain accepted so far."""

    def __init__(self, program: Sp2cv, deadline: float) -> None:
        self._program, self._numbering, self._deadline = program, program.numbering, deadline
        self._simplex = WarmSimplex(program.problem, program.upper)
        self._propagation = Propagation(program.numbering)
        self._accepted: dict[int, list[int]] = {}
        self._fixed: list[int] = []
        self._lower, self._upper = np.zeros(program.assign.size), np.ones(program.assign.size)

    def run(self, progress: Progress) -> None:
        chains = len(self._numbering.prospects)
        undecided = list(range(chains))
        progress("mldg: solving the relaxation", 0)
        solved = self._simplex.solve(self._deadline)
        while solved and undecided:
            progress(
                f"mldg: {len(self._accepted)} accepted, {len(undecided)} to go", 1 - len(undecided) / chains
            )
            chain = self._least_fractional(undecided)
            if chain is None:
                return
            undecided.remove(chain)
            if not self._map(chain):
                self._simplex.restrict(self._program.accept, chain, 0, 0)
                solved = self._simplex.solve(self._deadline)

    def _least_fractional(self, undecided: list[int]) -> int | None:
        """The chain with the largest θ_r, then the largest revenue. None if the relaxation wants none."""
        numbering = self._numbering
        largest = np.zeros(len(numbering.vnf_chain))
        np.maximum.at(largest, numbering.choice_vnf, self._simplex.value(self._program.assign))
        score = (np.bincount(numbering.vnf_chain, largest) / np.bincount(numbering.vnf_chain)).round(DIGITS)
        chain = max(undecided, key=lambda r: (score[r], numbering.prospects[r].chain.revenue))
        return chain if score[chain] > 0 else None

    def _map(self, chain: int) -> bool:
        """Round the chain's VNFs in turn, largest value first. Says whether all could be."""
        numbering = self._numbering
        choices, chosen = np.flatnonzero(numbering.choice_chain == chain), []
        while len(choices):
            values = self._simplex.value(self._program.assign)[choices].round(DIGITS)
            chosen.append(int(choices[values.argmax()]))
            choices = choices[numbering.choice_vnf[choices] != numbering.choice_vnf[chosen[-1]]]
            if not len(choices):
                self._propagation.accept(chain, sorted(chosen))
            # A solution that is within the new limits is still the best one.
            if not self._substitute(self._fixed + chosen) and not self._simplex.solve(self._deadline):
                self._substitute(self._fixed)
                return False
        self._fixed += chosen
        self._accepted[chain] = sorted(chosen)
        return True

    def _substitute(self, fixed: list[int]) -> bool:
        """Hold these choices at 1, and at 0 those that they rule out. Says whether they already are."""
        lower = np.zeros(len(self._lower))
        lower[fixed] = 1
        upper = np.maximum(lower, self._propagation.possible(fixed))
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper))
        self._simplex.restrict(self._program.assign, changed, lower[changed], upper[changed])
        self._lower, self._upper = lower, upper
        values = self._simplex.value(self._program.assign).round(DIGITS)
        return bool(((lower <= values) & (values <= upper)).all())

    def mapped(self) -> list[Mapped]:
        """The accepted chains, in the order of their acceptance."""
        numbering = self._numbering
        share = self._simplex.value(self._program.share)
        shares: dict[int, dict[int, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
        for crossing in np.flatnonzero(share > NEGLIGIBLE_SHARE):
            chain, hop = numbering.hops[numbering.crossing_hop[crossing]]
            shares[chain][hop][int(numbering.crossing_arc[crossing])] = float(share[crossing])
        return [
            Mapped(
                numbering.prospects[r].chain,
                [numbering.sites[i] for i in numbering.choice_site[choices]],
                shares[r],
            )
            for r, choices in self._accepted.items()
        ]
