"""What the page's scripts draw, as JSON. Nodes and instances are named by their index."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from nfv_plugin.model.plan import Plan
from nfv_plugin.model.result import Result
from nfv_plugin.reports.chains import ChainView, plan_of
from nfv_plugin.reports.network_map import SIZE, NetworkMap


def page_json(
    subject: Plan | Result, views: Sequence[ChainView], layout: NetworkMap, more: Mapping[str, Any]
) -> str:
    """JSON that is safe inside a script element. An unbounded number is null; an absent one is left out."""
    plan = plan_of(subject)
    scenario = plan.scenario
    nodes = {name: index for index, name in enumerate(scenario.nodes)}
    instances = _instances(plan, nodes)
    instance_index = {each["id"]: index for index, each in enumerate(instances)}
    data = {
        "kind": subject.kind if isinstance(subject, Result) else "plan",
        "model": scenario.model,
        "map": {"size": SIZE.tolist(), "land": layout.land, "geographic": layout.geographic},
        "nodes": list(_nodes(plan, layout.points.round(1).tolist())),
        "links": list(_links(plan, nodes)),
        "instances": instances,
        "chains": [_chain(plan, view, nodes, instance_index) for view in views],
        **more,
    }
    return json.dumps(_compact(data), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _nodes(plan: Plan, points: list[list[float]]) -> Iterator[dict[str, Any]]:
    loads = plan.evaluation.loads.hypervisor_pps
    for node, point in zip(plan.scenario.nodes.values(), points, strict=True):
        located = node.latitude is not None and node.longitude is not None
        load = loads.get(node.name, 0) / node.rate_pps if node.rate_pps else 0
        yield {"name": node.name, "at": point, "located": located, "load": load}


def _links(plan: Plan, nodes: dict[str, int]) -> Iterator[dict[str, Any]]:
    carried = plan.evaluation.loads.carried_pps
    for link in plan.scenario.links:
        a, b = link.between
        loads = [carried.get(arc, 0) / (link.bandwidth_pps or math.inf) for arc in ((a, b), (b, a))]
        yield {"ends": [nodes[a], nodes[b]], "loads": loads, "delay_s": link.delay_s}


def _instances(plan: Plan, nodes: dict[str, int]) -> list[dict[str, Any]]:
    types, loads = plan.scenario.vnf_types, plan.evaluation.loads.instance_pps
    return [
        {"id": i.id, "node": nodes[i.node], "load": loads.get(i.id, 0) / types[i.type].rate_pps}
        for i in plan.placement.instances
        if i.type in types and i.node in nodes
    ]


def _chain(plan: Plan, view: ChainView, nodes: dict[str, int], instances: dict[str, int]) -> dict[str, Any]:
    chain = view.chain
    data = asdict(view.result) if view.result else {}
    data |= {"name": chain.name, "status": view.status, "reason": view.reason, "cause": None}
    data |= {"vnfs": chain.vnfs, "rate_pps": chain.rate_pps, "revenue": chain.revenue}
    data |= {"max_delay_s": chain.max_delay_s, "verdict": None, "max_loss": chain.max_loss}
    data["required"] = chain.required or None
    data["tail"] = list(_percentiles(view))
    data |= {"source": nodes.get(chain.source or ""), "target": nodes.get(chain.target or "")}
    for culprit in data.get("culprits", ()):
        culprit["nodes"] = [nodes[name] for name in culprit["nodes"] if name in nodes]
    if view.instances:
        data["predicted_s"] = {model: delay.total_s for model, delay in view.predicted.items()}
        data["parts"] = {model: asdict(delay) for model, delay in view.predicted.items()}
        data["instances"] = [instances[each.id] for each in view.instances]
        data["hops"] = [
            [{"path": [nodes[node] for node in route.path], "share": route.share} for route in routes]
            for routes in plan.placement.accepted[chain.name].hops
        ]
    return data


def _percentiles(view: ChainView) -> Iterator[dict[str, Any]]:
    result = view.result
    for name, limit_s in view.chain.tail_s:
        data = {"name": name, "limit_s": limit_s, "predicted_s": view.predicted_tail_s.get(name)}
        if result and result.estimate and result.estimate.tail_s and result.tail and name in result.tail:
            data |= asdict(result.tail[name]) | {"estimate_s": result.estimate.tail_s[name]}
        yield data


def _compact(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _compact(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [_compact(each) for each in value]
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        return int(value) if value.is_integer() and abs(value) < 1e15 else float(f"{value:.6g}")
    return value
