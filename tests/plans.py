"""Small plans written by hand, so that tests of measurement do not depend on any algorithm."""

from itertools import pairwise

import networkx as nx

from nfv_plugin import Embedding, Instance, Placement, Plan, Route, scenario_from_dict
from nfv_plugin.model.evaluate import stops


def make_plan(chains, *, types, nodes, links=(), hops=None, **keys):
    """Each chain's `vnfs` are written `type@node`. Hops take the fewest links unless `hops` gives them.

    `nodes` maps names to hypervisor rates in packets/s, and `links` are (a, b, packets/s, delay).
    """
    scenario = scenario_from_dict(
        {
            **keys,
            "network": {
                "node_defaults": {"cpu": 8, "memory": "8 GB", "storage": "8 GB"},
                "nodes": {name: {"rate": f"{rate} pps"} for name, rate in nodes.items()},
                "links": [{"between": [a, b], "bandwidth": f"{c} pps", "delay": d} for a, b, c, d in links],
            },
            "vnf_types": {n: t if isinstance(t, dict) else {"rate": f"{t} pps"} for n, t in types.items()},
            "chains": {
                name: {"revenue": 1, **chain, "vnfs": [each.split("@")[0] for each in chain["vnfs"]]}
                for name, chain in chains.items()
            },
        }
    )
    graph = nx.Graph([link[:2] for link in links])
    graph.add_nodes_from(nodes)
    accepted = {}
    for name, chain in chains.items():
        ends = stops(scenario.chains[name], [each.split("@")[1] for each in chain["vnfs"]])
        routes = [(Route(tuple(nx.shortest_path(graph, a, b))),) for a, b in pairwise(ends)]
        for hop, split in (hops or {}).get(name, {}).items():
            routes[hop] = tuple(Route(tuple(path), share) for path, share in split.items())
        accepted[name] = Embedding(tuple(chain["vnfs"]), tuple(routes))
    ids = dict.fromkeys(each for chain in chains.values() for each in chain["vnfs"])
    instances = tuple(Instance(each, *each.split("@")) for each in ids)
    return Plan(scenario=scenario, placement=Placement(instances=instances, accepted=accepted))


def chain(vnfs, pps, limit="10 s", **keys):
    return {"vnfs": vnfs.split(), "rate": f"{pps} pps", **({"max_delay": limit} if limit else {}), **keys}


def one_queue(load, limit="10 s", rate=1000, service="exponential", **keys):
    """One instance behind a hypervisor so fast that it hardly counts."""
    types = {"f": {"rate": f"{rate} pps", "service": service}}
    return make_plan({"c": chain("f@a", load * rate, limit, **keys)}, types=types, nodes={"a": rate * 1000})


def two_cities(limit="400 ms", pps=50, **keys):
    """About 220 ms, mostly on its link: far above any stall of the machine."""
    return make_plan(
        {"web": chain("f@b", pps, limit, source="a", target="b", **keys)},
        types={"f": 2 * pps},
        nodes={"a": 100 * pps, "b": 100 * pps},
        links=[("a", "b", 100 * pps, "200 ms")],
    )


def busy_hypervisor():
    """The paper model charges 50 ms once for the hypervisor; packets wait for it three times."""
    return make_plan(
        {"web": chain("f@a g@a h@a", 60, "100 ms")},
        types={"f": 500, "g": 500, "h": 500},
        nodes={"a": 200},
        model="paper",
    )


def full_link(load=0.97):
    """The paper model gives the link its 20 ms; real packets queue on it for far longer."""
    return make_plan(
        {"web": chain("f@b", 100 * load, "60 ms", source="a")},
        types={"f": 1000},
        nodes={"a": 5000, "b": 5000},
        links=[("a", "b", 100, "20 ms")],
        model="paper",
    )


def triangle(**types):
    """`long` and `short` share an instance behind the link a–b, and c offers a way around that."""
    return make_plan(
        {
            "long": chain("f@b", 400, "400 ms", source="a", target="b"),
            "short": chain("f@b", 400, "400 ms", source="c", target="b"),
            "aside": chain("g@c", 300, "400 ms", source="c", target="a"),
        },
        types={"f": {"rate": "1000 pps", "nodes": ["b"]}, "g": {"rate": "2000 pps", "nodes": ["c"]}} | types,
        nodes=dict.fromkeys("abc", 20_000),
        links=[(a, b, 20_000, "40 ms") for a, b in ("ab", "bc", "ca")],
    )


LAUNCHED = {"vnfs": ["f", "g"], "rate": "600 pps", "max_delay": "400 ms", "revenue": 9, "source": "b"}
BAD_DAY = [
    # `f` is not overloaded, since half of its traffic is lost before it.
    {"name": "cut", "down": [["b", "a"]], "load": "150%"},
    {"name": "repair", "load": "100%", "replan": True},
    {"name": "rush", "load": "150%"},
    {
        "name": "launch",
        "load": 1,
        "up": [["a", "b"]],
        "remove": ["long"],
        "add": {"tv": LAUNCHED},
        "replan": True,
    },
    {"name": "dark", "down": ["a"]},
]
BAD_DAY_VERDICTS = [
    {"long": "violated", "short": "met", "aside": "met"},
    {"long": "met", "short": "met", "aside": "met"},
    {"long": "violated", "short": "violated", "aside": "met"},
    {"short": "met", "aside": "met", "tv": "met"},
    {"short": "met", "aside": "violated", "tv": "met"},
]
