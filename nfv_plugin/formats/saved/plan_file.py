"""Plan files. Only the decisions are read; gain and delays are always recomputed."""

from __future__ import annotations

import math
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from nfv_plugin.formats.output import StrPath, write_atomically
from nfv_plugin.formats.problems import Problems
from nfv_plugin.formats.saved.placement_reader import read_placement
from nfv_plugin.formats.scenario.reader import read_scenario
from nfv_plugin.formats.scenario.writer import scenario_to_dict
from nfv_plugin.formats.syntax.documents import collector_paused, parse_document, to_json
from nfv_plugin.formats.syntax.fields import FORMAT, check_format
from nfv_plugin.formats.syntax.text import read_text
from nfv_plugin.model.changes import Changes
from nfv_plugin.model.evaluate import Delay
from nfv_plugin.model.plan import Plan
from nfv_plugin.model.scenario import Scenario

GAIN_TOLERANCE = 1e-6
NO_REASON = "the plan gives no reason"


def load_plan(path: StrPath, scenario: Scenario | None = None) -> Plan:
    """Read a plan for `scenario`, or for the scenario saved in it.

    A plan that does not fit the scenario raises `InputError`. One that fits but breaks its rules
    is returned, and `plan.evaluation.faults` says which.
    """
    text = read_text(path)
    data, problems = parse_document(text)
    return _read_plan(problems, data, scenario, text.path.parent)


def plan_from_dict(data: Any) -> Plan:
    """Read the content of a plan file that holds its scenario."""
    return _read_plan(Problems(), data, None, Path())


def save_plan(plan: Plan, path: StrPath) -> None:
    """Write a plan as JSON, with a line for each instance, chain, node and link."""
    data = plan_to_dict(plan)
    scenario = data.pop("scenario")
    network = to_json(scenario["network"], 2, "    ")
    parts = (
        f'    "{key}": {network if key == "network" else to_json(value, 1, "    ")}'
        for key, value in scenario.items()
    )
    head = to_json(data, 2).removesuffix("\n}")
    write_atomically(path, head + ',\n  "scenario": {\n' + ",\n".join(parts) + "\n  }\n}\n")


def plan_to_dict(plan: Plan) -> dict[str, Any]:
    """Plain data, fit for strict JSON: an unbounded delay is None."""
    placement = plan.placement
    optional = {"bound": _finite(placement.bound), "stopped": placement.stopped}
    return {
        "format": FORMAT,
        "algorithm": plan.algorithm,
        "seed": plan.seed,
        "seconds": plan.seconds,
        "gain": plan.gain,
        **{key: value for key, value in optional.items() if value is not None},
        "notes": list(placement.notes),
        "assumptions": list(plan.scenario.assumptions),
        **({"changes": _changes_to_dict(plan.changes)} if plan.changes else {}),
        "instances": [{"id": each.id, "type": each.type, "node": each.node} for each in placement.instances],
        "chains": {name: _chain_to_dict(plan, name) for name in plan.scenario.chains},
        "scenario": scenario_to_dict(plan.scenario),
    }


def _changes_to_dict(changes: Changes) -> dict[str, list[str]]:
    return {key: list(names) for key, names in asdict(changes).items()}


def _chain_to_dict(plan: Plan, name: str) -> dict[str, Any]:
    embedding = plan.placement.accepted.get(name)
    if embedding is None:
        return {"accepted": False, "reason": (plan.placement.reasons or {}).get(name, NO_REASON)}
    delay = plan.evaluation.delays.get(name, Delay(math.inf, math.inf, math.inf))
    predicted_s = plan.evaluation.tails_s.get(name, {})
    tail_s = {each: _finite(predicted_s.get(each)) for each, _ in plan.scenario.chains[name].tail_s}
    return {
        "accepted": True,
        "instances": list(embedding.instances),
        "hops": [[{"path": list(r.path), "share": float(r.share)} for r in hop] for hop in embedding.hops],
        "delay_s": {
            "hypervisor": _finite(delay.hypervisor_s),
            "instance": _finite(delay.instance_s),
            "link": _finite(delay.link_s),
            "total": _finite(delay.total_s),
        },
        **({"tail_s": tail_s} if tail_s else {}),
    }


def _read_plan(problems: Problems, data: Any, scenario: Scenario | None, base: Path) -> Plan:
    _check_outline(problems, data, needs_scenario=scenario is None)
    saved = data.get("scenario")
    with collector_paused():
        if scenario is None:
            inside = problems.of_file(f"{problems.source or 'the plan'}, in its scenario")
            scenario, same = read_scenario(replace(inside, assumptions=[]), saved, base), True
        else:
            same = _is_saved_form(saved, scenario)
        placement = read_placement(problems, data, scenario)
    if saved is not None and not same:
        placement = replace(placement, reasons={})
    plan = Plan(
        scenario=scenario,
        placement=placement,
        algorithm=_typed(data.get("algorithm"), str),
        seed=_typed(data.get("seed"), int),
        seconds=_finite(data.get("seconds")),
    )
    return _with_claims(plan, data) if same else plan


def _with_claims(plan: Plan, data: dict[str, Any]) -> Plan:
    """Add what cannot be recomputed, to a plan read for the scenario that it was made for."""
    placement = plan.placement
    slack = GAIN_TOLERANCE * max(1.0, abs(plan.gain))
    bound, stated_gain = _finite(data.get("bound")), _finite(data.get("gain"))
    if bound is not None and plan.gain <= bound + slack:
        placement = replace(placement, bound=bound)
    # "Stopped at the optimum" says nothing about a plan that has been edited since.
    if stated_gain is not None and abs(stated_gain - plan.gain) <= slack:
        notes = tuple(each for each in _typed(data.get("notes"), list) or () if isinstance(each, str))
        placement = replace(placement, notes=notes, stopped=_typed(data.get("stopped"), str))
        plan = replace(plan, changes=_read_changes(data.get("changes")))
    return replace(plan, placement=placement)


def _read_changes(data: object) -> Changes | None:
    """Another program may mean something else by the key, and then it is passed over."""
    if not isinstance(data, dict):
        return None
    lists: dict[str, Any] = {each.name: data.get(each.name) for each in fields(Changes)}
    if all(isinstance(names, list) and all(isinstance(n, str) for n in names) for names in lists.values()):
        return Changes(**{key: tuple(names) for key, names in lists.items()})
    return None


def _check_outline(problems: Problems, data: Any, *, needs_scenario: bool) -> None:
    if isinstance(data, dict):
        check_format(problems, data)
    if isinstance(data, dict) and "plan" in data and "instances" not in data:
        problems.add((), 'this is a result, not a plan; save what it has under "plan" as a file of its own')
    elif not isinstance(data, dict) or ("network" in data and "instances" not in data):
        problems.add(
            (), "this is not a plan, which has instances and chains; make one with nfvplace place -o"
        )
    elif needs_scenario and not isinstance(data.get("scenario"), dict):
        problems.add(
            (), "this plan does not hold its scenario; add it with nfvplace check SCENARIO PLAN -o FILE"
        )
    problems.raise_if_any()


def _is_saved_form(saved: object, scenario: Scenario) -> bool:
    ignored = {"assumptions": None}
    return isinstance(saved, dict) and saved | ignored == scenario_to_dict(scenario) | ignored


def _typed(value: Any, kind: type) -> Any:
    return kind(value) if isinstance(value, kind) and not isinstance(value, bool) else None


def _finite(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if abs(value) < 1e300 else None
