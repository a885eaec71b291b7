"""Which choices can still be rounded to 1, given those that have been.

Left to itself, the relaxation puts part of a VNF into the last sliver of an instance that is already
paid for, or into one that is near enough only on average. Rounding that part up fails, for one chain
after another.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from nfv_plugin.placement.mldg.grouping import Queues
from nfv_plugin.placement.mldg.numbering import Numbering
from nfv_plugin.placement.substrate import Floats, Ints, Mask


class _Steps(NamedTuple):
    """Pairs of choices for one VNF and the next, with the least time on the links between them."""

    earlier: Ints
    later: Ints
    links_s: Floats


class Propagation:
    """It rules out only what no integer solution could use."""

    def __init__(self, numbering: Numbering) -> None:
        self._numbering, substrate, prospects = numbering, numbering.substrate, numbering.prospects
        chain, node, size = numbering.choice_chain, numbering.choice_node, len(substrate.nodes)
        graph = csr_matrix((numbering.arc_time_s, (substrate.tails, substrate.heads)), (size, size))
        # The last row and column stand for an open end, which is at no distance from any node.
        apart_s = np.zeros((size + 1, size + 1))
        starts = np.unique([*node, *(p.source or 0 for p in prospects)])
        apart_s[starts, :size] = dijkstra(graph, indices=starts)
        ends = np.array([[size if end is None else end for end in (p.source, p.target)] for p in prospects])
        place = numbering.choice_vnf - np.searchsorted(numbering.vnf_chain, chain)
        is_last = place + 1 == np.bincount(numbering.vnf_chain)[chain]
        self._from_source_s = np.where(place == 0, apart_s[ends[chain, 0], node], np.inf)
        self._to_target_s = np.where(is_last, apart_s[node, ends[chain, 1]], np.inf)
        # A hypervisor that counts once for all of a chain's visits is charged at its least.
        once_s = [0.0 if substrate.queueing.every_visit else p.hypervisor_s for p in prospects]
        self._budget_s = np.array([p.budget_s for p in prospects]) - once_s
        of_vnf = csr_matrix((np.ones(len(node), bool), (numbering.choice_vnf, np.arange(len(node)))))
        earlier, later = (of_vnf[:-1].T @ of_vnf[1:]).nonzero()
        links_s = apart_s[node[earlier], node[later]]
        self._steps = [
            _Steps(earlier[at], later[at], links_s[at])
            for at in (place[later] == k for k in range(1, place.max() + 1))
        ]
        """By place in the chain."""

    def possible(self, fixed: list[int]) -> Mask:
        """By choice: it is fixed, or lies on a way within its chain's budget and makes no fixed one late."""
        numbering, room = self._numbering, self._numbering.room
        site, node, chain = numbering.choice_site, numbering.choice_node, numbering.choice_chain
        is_fixed = np.isin(np.arange(len(site)), fixed)
        stay_s, longer_s = self._stay_s(room.instances, site, is_fixed)
        node_s, node_longer_s = self._stay_s(room.hypervisors, node, is_fixed)
        if numbering.substrate.queueing.every_visit:
            stay_s, longer_s = stay_s + node_s, longer_s + node_longer_s
        is_mapped = np.isin(numbering.choice_vnf, numbering.choice_vnf[fixed])
        stay_s[np.isinf(node_s) | (is_mapped & ~is_fixed)] = np.inf
        slack_s = self._budget_s[chain[fixed]] - self._quickest_s(stay_s)[fixed]
        for queue, added_s in ((site, longer_s), (node, node_longer_s)):
            allowed_s = np.full(queue.max() + 1, np.inf)
            np.minimum.at(allowed_s, queue[fixed], np.maximum(slack_s, 0))
            stay_s[(added_s > allowed_s[queue]) & ~is_fixed] = np.inf
        return np.asarray(is_fixed | (self._quickest_s(stay_s) <= self._budget_s[chain]))

    def _stay_s(self, queues: Queues, queue: Ints, is_fixed: Mask) -> tuple[Floats, Floats]:
        """By choice: the time at its queue if it is taken, and what that adds to the others' there."""
        rate_pps, laws = self._numbering.choice_pps, queues.laws.take(queue)
        now_pps = np.bincount(queue, rate_pps * is_fixed).astype(float)[queue]
        then_pps = now_pps + rate_pps * ~is_fixed
        time_s = np.where(is_fixed | (then_pps <= queues.spare_pps[queue]), laws.time_s(then_pps), np.inf)
        return time_s, time_s - np.nan_to_num(laws.time_s(now_pps))

    def _quickest_s(self, stay_s: Floats) -> Floats:
        """By choice: the least delay of its chain by way of it."""
        before_s, after_s = self._from_source_s.copy(), self._to_target_s.copy()
        for earlier, later, links_s in self._steps:
            np.minimum.at(before_s, later, (before_s + stay_s)[earlier] + links_s)
        for earlier, later, links_s in reversed(self._steps):
            np.minimum.at(after_s, earlier, (after_s + stay_s)[later] + links_s)
        return before_s + stay_s + after_s
