"""Which choices can still be rounded to 1, given those that have been.

Left to itself, the relaxation puts part of a VNF into the last sliver of an instance that is
already paid for. Rounding that part up fails, for one chain after another.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from nfv_plugin.placement.mldg.numbering import Numbering
from nfv_plugin.placement.substrate import Mask


class Propagation:
    """It rules out only what no integer solution could use."""

    def __init__(self, numbering: Numbering) -> None:
        self._numbering = numbering
        self._instance_laws = numbering.site_laws.take(numbering.choice_site)
        self._hypervisor_laws = numbering.substrate.hypervisor_laws.take(numbering.choice_node)
        self._alone_s = self._instance_laws.queueing_s(numbering.choice_pps)
        self._slack_s = np.array([p.slack_s for p in numbering.prospects])

    def accept(self, chain: int, choices: list[int]) -> None:
        """Its nodes are now known, and with them the least time that it spends on links."""
        prospect, times = self._numbering.prospects[chain], self._numbering.substrate.idle_times
        stops = [prospect.source, *self._numbering.choice_node[choices].tolist(), prospect.target]
        links_s = sum(times.to(a)[b] for a, b in pairwise(stops) if b is not None)
        self._slack_s[chain] = prospect.budget_s - prospect.queues_s - links_s

    def possible(self, fixed: list[int]) -> Mask:
        """By choice: its instance and hypervisor can take the VNF without making any chain late."""
        numbering, rate_pps = self._numbering, self._numbering.choice_pps
        site, node, chain = numbering.choice_site, numbering.choice_node, numbering.choice_chain
        site_pps = np.bincount(site[fixed], rate_pps[fixed], len(numbering.sites)).astype(float)
        node_pps = np.bincount(node[fixed], rate_pps[fixed], len(numbering.substrate.nodes)).astype(float)
        wait_s = self._instance_laws.queueing_s(site_pps[site] + rate_pps)
        has_room = np.isfinite(wait_s + self._hypervisor_laws.queueing_s(node_pps[node] + rate_pps))
        now_s = numbering.site_laws.queueing_s(site_pps)[site[fixed]]
        slack_s = self._slack_s - np.bincount(chain[fixed], now_s - self._alone_s[fixed], len(self._slack_s))
        longest_s = np.full(len(numbering.sites), np.inf)
        np.minimum.at(longest_s, site[fixed], now_s + slack_s[chain[fixed]])
        return has_room & (wait_s <= np.minimum(longest_s[site], self._alone_s + slack_s[chain]))
