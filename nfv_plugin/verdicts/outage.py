"""The verdict on a chain whose way leads over a link or a node that is down."""

from __future__ import annotations

from dataclasses import replace

from emulation.queues import QueueNetwork
from nfv_plugin.model.result import ChainResult, Culprit
from nfv_plugin.verdicts.blame import name_of


def with_outage(chain: ChainResult, queues: QueueNetwork, flow: int) -> ChainResult:
    """It is violated, however its other packets fare, and has no long-run delay."""
    if not queues.is_cut[flow]:
        return chain
    visited = queues.visited_by(flow)
    places = list(dict.fromkeys(_place(queues, queue) for queue in visited[queues.is_down[visited]].tolist()))
    lost, what = chain.sent - chain.received, " and ".join(f"{each.kind} {each.name}" for each in places)
    count = f", and {lost:,} of {chain.sent:,} packets were lost" if chain.sent else ""
    return replace(
        chain,
        verdict="violated",
        cause=f"{what} {'is' if len(places) == 1 else 'are'} down{count}",
        culprits=tuple(replace(each, lost=lost if len(places) == 1 else None) for each in places),
        estimate=None,
        tail=None,
        breakdown=None,
        twin_mean_s=None,
        requests=chain.requests and replace(chain.requests, estimate=None),
    )


def _place(queues: QueueNetwork, queue: int) -> Culprit:
    blueprint = queues.blueprint
    for name in blueprint.names_of(node for node in queues.nodes_of(queue) if (node,) in blueprint.down):
        return Culprit(kind="node", name=name, nodes=(name,), finding="is down")
    return replace(name_of(queues, (queue,)), finding="is down")
