"""Subproblem 2: admit and map chains by rounding SP2-CV one VNF at a time (the paper's Algorithm 2)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from nfv_plugin.model.evaluate import Arc, stops
from nfv_plugin.placement.assemble import NEGLIGIBLE_SHARE, Mapped, routes
from nfv_plugin.placement.mldg.master import Master
from nfv_plugin.placement.mldg.propagation import Propagation
from nfv_plugin.placement.mldg.sp2cv import Sp2cv
from nfv_plugin.placement.substrate import Floats

DIGITS = 6
"""Values equal to this many digits are a tie: the solver is no more precise."""
PATHS_TRIED = 8
"""For a hop that may not split."""


class Rounding:
    """The solver's last solution always holds valid routes for every chain accepted so far."""

    def __init__(self, program: Sp2cv, deadline: float) -> None:
        self._program, self._numbering, self._deadline = program, program.numbering, deadline
        self._master = Master(program)
        self._propagation = Propagation(program.numbering)
        self._accepted: dict[int, list[int]] = {}
        self._fixed: list[int] = []
        self._is_rejected = np.zeros(len(self._numbering.prospects), bool)
        self._off_path = np.zeros(len(self._numbering.crossing_hop), bool)
        """By crossing: its hop may not split, and is held off it."""

    def run(self, report: Callable[[int, int], None]) -> None:
        """`report` hears how many chains are accepted, and how many decided."""
        chains = len(self._numbering.prospects)
        undecided = list(range(chains))
        report(0, 0)
        self._master.close(self._program.assign, ~self._propagation.possible([]))
        self._master.solve(self._deadline)
        while undecided:
            report(len(self._accepted), chains - len(undecided))
            if (chain := self._least_fractional(undecided)) is None:
                return
            undecided.remove(chain)
            if not self._map(chain):
                self._is_rejected[chain] = True
                self._master.release(chain)
                self._substitute(chain, [])

    def _assigned(self) -> Floats:
        return self._master.value(self._program.assign)

    def _least_fractional(self, undecided: list[int]) -> int | None:
        """The chain with the largest θ_r, then the largest revenue. None if the relaxation wants none.

        Required chains go first, wanted or not.
        """
        numbering, chains = self._numbering, [p.chain for p in self._numbering.prospects]
        largest = np.maximum.reduceat(self._assigned(), numbering.first_choice)
        score = (np.bincount(numbering.vnf_chain, largest) / np.bincount(numbering.vnf_chain)).round(DIGITS)
        chain = max(undecided, key=lambda r: (chains[r].required, score[r], chains[r].revenue))
        return chain if score[chain] > 0 or chains[chain].required else None

    def _map(self, chain: int) -> bool:
        """Round the chain's VNFs in turn, largest value first. Says whether all could be."""
        numbering = self._numbering
        choices, chosen = np.flatnonzero(numbering.choice_chain == chain), list[int]()
        self._master.insist(chain)
        if not self._assigned()[choices].round(DIGITS).any():
            self._master.solve(self._deadline)
        while len(choices):
            values = self._assigned()[choices].round(DIGITS)
            chosen.append(int(choices[values.argmax()]))
            choices = choices[numbering.choice_vnf[choices] != numbering.choice_vnf[chosen[-1]]]
            if len(choices) and self._assigned()[choices].round(DIGITS).max() == 1:
                continue  # no solve could change the next step
            self._substitute(chain, chosen)
            if not self._is_whole(chain):
                return False
        if not numbering.prospects[chain].chain.split and not self._hold_to_paths(chain, chosen):
            return False
        self._master.keep(chain)
        self._fixed += chosen
        self._accepted[chain] = sorted(chosen)
        return True

    def _is_whole(self, chain: int) -> bool:
        """Where it is not, SP2-CV is infeasible with A = 1."""
        return bool(self._master.value(self._program.accept)[chain].round(DIGITS + 2) >= 1)

    def _substitute(self, chain: int, chosen: list[int]) -> None:
        """Hold the fixed choices and these at 1, and at 0 those that they rule out. Then solve again."""
        numbering, fixed = self._numbering, self._fixed + chosen
        closed = self._is_rejected[numbering.choice_chain] | ~self._propagation.possible(fixed)
        self._master.close(self._program.assign, closed)
        # A solution that is within the new limits is still the best one.
        if not (chosen and self._is_whole(chain)) or self._assigned()[closed].round(DIGITS).any():
            self._master.solve(self._deadline)

    def _hold_to_paths(self, chain: int, chosen: list[int]) -> bool:
        """Round the flow of each hop to one path, as its VNFs were rounded to instances."""
        numbering = self._numbering
        nodes = [numbering.substrate.nodes[n].name for n in numbering.choice_node[sorted(chosen)]]
        ends = pairwise(stops(numbering.prospects[chain].chain, nodes))
        hops = zip(np.flatnonzero(numbering.hop_chain == chain).tolist(), ends, strict=True)
        return all(self._hold_to_path(chain, *each) for each in hops)

    def _hold_to_path(self, chain: int, hop: int, ends: Arc) -> bool:
        """Try the paths of the hop's flow, the most used first."""
        numbering, share = self._numbering, self._program.share
        crossings = np.flatnonzero(numbering.crossing_hop == hop)
        arcs = [numbering.substrate.arcs[a] for a in numbering.crossing_arc[crossings]]
        shares = dict(zip(arcs, self._master.value(share)[crossings].tolist(), strict=True))
        for route in routes(shares, *ends)[:PATHS_TRIED]:
            path = set(pairwise(route.path))
            self._off_path[crossings] = [arc not in path for arc in arcs]
            self._master.close(share, self._off_path)
            if (
                not self._is_whole(chain)
                or self._master.value(share)[crossings][self._off_path[crossings]].any()
            ):
                self._master.solve(self._deadline)
            if self._is_whole(chain):
                return True
        return False

    def mapped(self) -> list[Mapped]:
        """The accepted chains, in the order of their acceptance."""
        numbering = self._numbering
        share = self._master.value(self._program.share)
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
