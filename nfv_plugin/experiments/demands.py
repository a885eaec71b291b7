"""Chains that follow a network's own traffic matrix."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import networkx as nx

from nfv_plugin.errors import InputError
from nfv_plugin.formats import limits
from nfv_plugin.formats.wording import counted
from nfv_plugin.model.scenario import Scenario


class Demand(NamedTuple):
    source: str
    target: str
    share: float
    """Of the largest demand."""


def ranked_demands(
    matrix: Iterable[tuple[tuple[str, str], float]], network: Scenario, count: int | None
) -> tuple[list[Demand], list[str]]:
    """The `count` largest demands or else all, largest first, and a sentence on each thing left out."""
    graph = nx.Graph(link.between for link in network.links)
    part = {name: index for index, names in enumerate(nx.connected_components(graph)) for name in names}
    amounts: dict[tuple[str, str], float] = defaultdict(float)
    for ends, amount in matrix:
        amounts[ends] += amount
    usable = [(a, b) for a, b in amounts if a != b and a in part and part[a] == part.get(b)]
    if not usable:
        raise InputError(
            "--demands: this network has no traffic matrix; give --topology an SNDlib file that has demands, "
            "or a name such as sndlib/geant"
        )
    if (count or 0) > len(usable):
        raise InputError(
            f"--chains: the traffic matrix has {counted(len(usable), 'demand')}; ask for no more"
        )
    chosen = sorted(usable, key=lambda ends: -amounts[ends])[: count or limits.CHAINS]
    traffic = sum(amounts[ends] for ends in chosen) / sum(amounts.values())
    notes = [
        f"The chains are the largest {len(chosen):,} of the matrix's {counted(len(amounts), 'demand')}, "
        f"with {traffic:.0%} of its traffic. Their rates are in its proportions, not its units."
    ]
    if unusable := len(amounts) - len(usable):
        notes.append(f"Left out {counted(unusable, 'demand')} within one node, or with no path.")
    return [Demand(*ends, amounts[ends] / amounts[chosen[0]]) for ends in chosen], notes
