"""Each chain's ways through the network, as paths in a graph with a copy of the network for each hop.

A crossing is an edge inside a copy, and a choice leads from one copy to the next. The values of s and δ
that map a chain and conserve its flow are exactly the mixtures of such paths.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from nfv_plugin.placement.mldg.numbering import Numbering
from nfv_plugin.placement.substrate import Floats, Ints

NO_VARIABLE = -1


class Layers:
    """The graphs of all chains side by side, so that one search serves them all."""

    def __init__(self, numbering: Numbering, choice_variable: Ints, crossing_variable: Ints) -> None:
        substrate, into = numbering.substrate, numbering.hop_into_choice
        nodes = len(substrate.nodes)
        width = nodes + len(numbering.sites)

        def at(hop: Ints, node: Ints) -> Ints:
            """The hop to or from an open end has a single vertex."""
            return hop * width + node * numbering.hop_exists[hop]

        # A vertex in the middle of each choice tells apart the instances on one node.
        middle = into * width + nodes + numbering.choice_site
        hop, arc = numbering.crossing_hop, numbering.crossing_arc
        tails = np.concatenate([at(hop, substrate.tails[arc]), at(into, numbering.choice_node), middle])
        heads = np.concatenate([at(hop, substrate.heads[arc]), middle, at(into + 1, numbering.choice_node)])
        first_hop = np.searchsorted(numbering.hop_chain, np.arange(len(numbering.prospects) + 1))
        sources = at(first_hop[:-1], np.array([p.source or 0 for p in numbering.prospects]))
        targets = at(first_hop[1:] - 1, np.array([p.target or 0 for p in numbering.prospects]))

        used = np.zeros(first_hop[-1] * width, bool)
        for keys in (tails, heads, sources, targets):
            used[keys] = True
        vertex = np.concatenate([[0], np.cumsum(used)])
        self._size = int(vertex[-1])
        keys = vertex[tails] * self._size + vertex[heads]
        order = np.argsort(keys)
        self._keys, self._heads = keys[order], vertex[heads[order]].astype(np.int32)
        self._first_out = np.searchsorted(self._keys, np.arange(self._size + 1) * self._size).astype(np.int32)
        self._sources, self._targets = vertex[sources], vertex[targets]
        variables = [crossing_variable, choice_variable, np.full(len(middle), NO_VARIABLE)]
        self.variable: Ints = np.concatenate(variables)[order]
        """By edge."""

    def cheapest(self, costs: Floats, worth: Floats) -> tuple[Floats, Ints, Ints]:
        """The cheapest way of each chain, given the cost of each edge.

        Returns what each chain's `worth` exceeds that by, or 0; and for those with an excess, pairs of
        a chain and a variable on its way.
        """
        graph = csr_matrix((costs, self._heads, self._first_out), (self._size,) * 2)
        distance, previous, _ = dijkstra(
            graph, indices=self._sources, min_only=True, return_predecessors=True
        )
        excess = np.maximum(worth - distance[self._targets], 0)
        chain, here = np.flatnonzero(excess), self._targets[excess > 0]
        owners, keys = [chain[:0]], [here[:0]]
        while (going := previous[here] >= 0).any():
            chain, head = chain[going], here[going]
            here = previous[head].astype(np.int64)
            owners.append(chain)
            keys.append(here * self._size + head)
        variables = self.variable[np.searchsorted(self._keys, np.concatenate(keys))]
        return excess, np.concatenate(owners)[variables != NO_VARIABLE], variables[variables != NO_VARIABLE]
