"""A plan as text on the terminal."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Container
from typing import TYPE_CHECKING

from nfv_plugin.cli import console
from nfv_plugin.formats.wording import counted
from nfv_plugin.reports.claims import bound_claim, required_count

if TYPE_CHECKING:
    from nfv_plugin.model.plan import Plan
    from nfv_plugin.model.scenario import Scenario

CHAINS_SHOWN = 20
REASONS_SHOWN = 10
LABELS = {"absa": "absa (ABSA-style, a reconstruction)"}


def show_totals(plan: Plan) -> None:
    """What was accepted, what it earns, and how far from the best it can be."""
    placement = plan.placement
    name = LABELS.get(plan.algorithm or "", plan.algorithm or "The plan")
    took = "" if plan.seconds is None else f" in {plan.seconds:.2f} s"
    console.say(
        f"{name} accepted {len(placement.accepted):,} of {counted(len(plan.scenario.chains), 'chain')}"
        f"{took}, with {counted(len(placement.instances), 'instance')} on "
        f"{counted(len({each.node for each in placement.instances}), 'node')} ({plan.scenario.model} model)."
    )
    _show_money(plan)
    if placement.stopped:
        console.say(f"Stopped: {placement.stopped}.")
    for note in placement.notes:
        console.say(f"Note: {note}")
    show_hint(plan.scenario)
    show_required(plan)


def _show_money(plan: Plan) -> None:
    """A plan that only pays is told by its cost."""
    evaluation, bound = plan.evaluation, plan.placement.bound
    costs = (
        f"nodes {money(evaluation.node_cost)}",
        f"instances {money(evaluation.instance_cost)}",
        f"bandwidth {money(evaluation.bandwidth_cost)}",
    )
    if plan.only_costs:
        console.say(f"Cost {money(-plan.gain)} = {' + '.join(costs)}")
    else:
        console.say(f"Gain {money(plan.gain)} = revenue {money(evaluation.revenue)} - {' - '.join(costs)}")
    if bound is not None:
        gap = f" (gap {max(bound - plan.gain, 0) / abs(plan.gain):.2%})" if plan.gain else ""
        console.say(f"{bound_claim(plan, money)}{gap}.")


def show_required(plan: Plan) -> None:
    """Name the required chains that the plan does not carry."""
    if names := plan.required_rejected:
        more = f" and {len(names) - REASONS_SHOWN:,} more" if len(names) > REASONS_SHOWN else ""
        console.say(f"Failed: {required_count(plan)}: {', '.join(names[:REASONS_SHOWN])}{more}.")


def show_hint(scenario: Scenario) -> None:
    """Say so if the scenario describes traffic that its plans do not allow for."""
    kinds = {f"{chain.arrivals.kind} arrivals" for chain in scenario.chains.values()}
    kinds |= {f"{kind.service} service" for kind in scenario.vnf_types.values()}
    ignored = sorted(kinds - {"poisson arrivals", "exponential service"})
    if ignored and scenario.model == "physical":
        console.say(
            f"Hint: physical plans ignore {ignored[0]}; write model: general to plan for the traffic given."
        )


def limit_rows(plan: Plan, name: str) -> list[tuple[str, float, float]]:
    """A chain's delay limits, each as a label for its row, the limit and the prediction."""
    chain, evaluation = plan.scenario.chains[name], plan.evaluation
    tails = [(f"  {each}", limit_s, evaluation.tails_s[name][each]) for each, limit_s in chain.tail_s]
    return [(name, chain.max_delay_s, evaluation.delays[name].total_s), *tails]


def used_share(plan: Plan, name: str) -> float:
    """Of the chain's tightest limit."""
    rows = limit_rows(plan, name)
    return max((found_s / (limit_s or 1) for _, limit_s, found_s in rows if limit_s < math.inf), default=0.0)


def format_limit(limit_s: float) -> str:
    from nfv_plugin.formats.units import format_time

    return "-" if limit_s == math.inf else format_time(limit_s)


def show_rejected(plan: Plan, leaving_out: Container[str] = ()) -> None:
    """Every reason when there are few; otherwise a count and an example of each kind."""
    required = set(plan.required_rejected)
    given = {name: each for name, each in (plan.placement.reasons or {}).items() if name not in leaving_out}
    reasons = dict(sorted(given.items(), key=lambda item: item[0] not in required))
    if not reasons:
        return
    console.say(f"Rejected {counted(len(reasons), 'chain')}:")
    if len(reasons) <= REASONS_SHOWN:
        for name, reason in reasons.items():
            console.say(f"  {name}{' (required)' if name in required else ''}: {reason}")
    else:
        by_kind = defaultdict(list)
        for name, reason in reasons.items():
            by_kind[reason.partition(": ")[0]].append(name)
        for kind, names in sorted(by_kind.items(), key=lambda item: -len(item[1]))[:REASONS_SHOWN]:
            detail = reasons[names[0]].removeprefix(kind)
            console.say(f"  {len(names):,} {kind}, such as {names[0]}{detail}")
        console.say("  The plan file (-o) has every chain's reason.")
    console.say()


def show_accepted(plan: Plan) -> None:
    """Every chain when there are few; otherwise those nearest to their limits."""
    from nfv_plugin.formats.units import format_time

    chains, accepted = plan.scenario.chains, plan.placement.accepted
    names = [name for name in chains if name in accepted]
    if not names:
        return
    if len(names) > CHAINS_SHOWN:
        names.sort(key=lambda name: -used_share(plan, name))
        names = names[: CHAINS_SHOWN // 2]
        console.say(f"The {len(names)} accepted chains nearest to their limits:")
    where = {each.id: f"{each.type}@{each.node}" for each in plan.placement.instances}
    rows = (
        (
            label,
            format_limit(limit_s),
            format_time(found_s),
            "" if row else " > ".join(where[each] for each in accepted[name].instances),
        )
        for name in names
        for row, (label, limit_s, found_s) in enumerate(limit_rows(plan, name))
    )
    console.table(("chain", "limit", "predicted", "runs on"), rows, "<>><")
    console.say()


def money(amount: float) -> str:
    return f"{amount:.3g}" if 0 < abs(amount) < 1 else f"{amount:,.2f}".removesuffix(".00")
