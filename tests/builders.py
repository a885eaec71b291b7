"""Small scenarios and placements, written in a line or two."""

import json
import tempfile
from itertools import pairwise

from nfv_plugin import load_result
from nfv_plugin.model.evaluate import stops
from nfv_plugin.model.placement import Embedding, Instance, Placement, Route
from nfv_plugin.model.scenario import Chain, Link, Node, Scenario, VnfType


def chain(name="c", vnfs="f", rate_pps=10.0, max_delay_s=1.0, revenue=1000.0, **more):
    """Each letter of `vnfs` is a type."""
    return Chain(
        name=name, vnfs=tuple(vnfs), rate_pps=rate_pps, max_delay_s=max_delay_s, revenue=revenue, **more
    )


def scenario(*chains, nodes="ab", links=None, types=None, model="paper", margin=0.0, **more):
    """`nodes` and `types` map names to what differs from the defaults; links default to a line.

    A link is "ab", or ("ab", bandwidth_pps, delay_s).
    """
    nodes = nodes if isinstance(nodes, dict) else {name: {} for name in nodes}
    types = {name: {} for each in chains for name in each.vnfs} | (types or {})
    links = [a + b for a, b in pairwise(nodes)] if links is None else links
    links = [(each, 1000.0, 0.001) if isinstance(each, str) else each for each in links]
    return Scenario(
        nodes={name: Node(name=name, **{"cpu": 4, "rate_pps": 1000.0, **own}) for name, own in nodes.items()},
        links=tuple(
            Link(between=tuple(ends), bandwidth_pps=rate, delay_s=delay) for ends, rate, delay in links
        ),
        vnf_types={
            name: VnfType(name=name, **{"cpu": 1, "rate_pps": 100.0, "cost": 100.0, **own})
            for name, own in types.items()
        },
        chains={each.name: each for each in chains},
        model=model,
        margin=margin,
        **more,
    )


def placement(scenario, **accepted):
    """Gives each chain its instances, as "f@a g@b f@a2", joined along the nodes' order."""
    order, instances, embeddings = list(scenario.nodes), {}, {}
    for name, text in accepted.items():
        ids = text.split()
        instances |= {each: Instance(each, each[0], each[2]) for each in ids}
        ends = [order.index(node) for node in stops(scenario.chains[name], [each[2] for each in ids])]
        paths = [order[a : b + 1] if a <= b else order[b : a + 1][::-1] for a, b in pairwise(ends)]
        embeddings[name] = Embedding(tuple(ids), tuple((Route(tuple(path)),) for path in paths))
    return Placement(instances=tuple(instances.values()), accepted=embeddings)


def result_from_dict(data):
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        json.dump(data, file)
        file.flush()
        return load_result(file.name)
