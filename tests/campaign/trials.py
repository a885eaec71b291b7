"""Random small plans, each with one fault or none, and limits set around the truth."""

import contextlib
import math
import random
import time
from dataclasses import dataclass, field, replace
from itertools import pairwise

import nfv_plugin
from tests.campaign import faults
from tests.campaign.truth import Stage, truth
from tests.plans import chain, make_plan

LINK_FAULTS = ("slower link", "longer link", "lossy link")
FUNCTION_FAULTS = ("late function", "slow function", "lossy function", "batching function")
MACHINE_FAULTS = ("clock step", "suspend", "hogged cores")
KINDS = ("none", *LINK_FAULTS, *FUNCTION_FAULTS, *MACHINE_FAULTS)
MOST_LOSS, MARGIN = 0.01, 0.02
FAST_LINK, FAST_HYPERVISOR = 50, 8
"""Times the rate of all the chains."""


@dataclass
class Trial:
    kind: str
    seed: int
    plan: nfv_plugin.Plan = None
    truths: dict = field(default_factory=dict)
    """Each chain's mean delay and loss."""
    place: str | None = None
    """The name of the link or instance at fault."""
    amount: float = 0.0


def draw(kind, seed):
    """Chains run along a line of nodes. The first passes every link and instance, and so the fault."""
    dice, trial = random.Random(f"{kind}/{seed}"), Trial(kind, seed)
    nodes = [f"n{n}" for n in range(dice.randint(3, 4))]
    sites = sorted(dice.sample(nodes[1:], 2))
    is_real = kind in FUNCTION_FAULTS or (kind == "hogged cores" and seed % 2)
    total_pps = dice.uniform(800, 1300) * (1 if is_real else dice.choice([1, 4, 16]))
    routes = {"c0": (nodes, sites)}
    for number in range(1, dice.randint(2, 3)):
        site = dice.choice(sites)
        start, end = dice.randint(0, nodes.index(site)), dice.randint(nodes.index(site), len(nodes) - 1)
        routes[f"c{number}"] = nodes[start : end + 1], [site]
    weights = {name: dice.uniform(1, 2) for name in routes}
    rates = {name: total_pps * weight / sum(weights.values()) for name, weight in weights.items()}

    stages = {}
    for a, b in pairwise(nodes):
        crossing = [name for name, (path, _) in routes.items() if a in path and b in path]
        stages[a, b] = Stage(
            f"{a} → {b}", crossing, 1 / (FAST_LINK * total_pps), delay_s=dice.uniform(1e-3, 4e-3)
        )
        users = [name for name, (_, own) in routes.items() if b in own]
        stages[b] = Stage(b, users, 1 / (FAST_HYPERVISOR * total_pps), True)
        if users:
            stages[f"f{b}@{b}"] = Stage(f"f{b}@{b}", users, dice.uniform(0.3, 0.7) / _pps(users, rates), True)
    key = dice.choice(list(pairwise(nodes))) if kind in LINK_FAULTS else f"f{sites[0]}@{sites[0]}"
    load_pps = _pps(stages[key].chains, rates)
    if kind in ("slower link", "slow function"):
        stages[key].service_s = dice.choice([0.6, 0.8, 0.9, 0.95]) / load_pps
    elif kind == "none":
        stages[key].service_s = dice.uniform(0.5, 0.95) / load_pps
    spoilt, command = _spoil(trial, stages[key], load_pps, is_real, dice)
    trial.truths = truth(rates, list((stages | {key: spoilt}).values()), seed)
    planned = truth(rates, list(stages.values()), seed)

    chains, types = (
        {},
        {f"f{site}": {"rate": f"{1 / stages[f'f{site}@{site}'].service_s} pps"} for site in sites},
    )
    for name, (path, own) in routes.items():
        limit_s = _limit_s(trial.truths[name][0], planned[name][0], trial.place is not None, dice)
        vnfs = " ".join(f"f{site}@{site}" for site in own)
        chains[name] = chain(vnfs, rates[name], f"{limit_s} s", source=path[0], target=path[-1])
    hypervisors = dict.fromkeys(nodes, FAST_HYPERVISOR * total_pps)
    if is_real:
        types[f"f{sites[0]}"]["command"] = command
    if is_real and seed % 3 == 0:  # a busy neighbour forces a high time scale
        hypervisors["far"], types["bulk"] = 1e7, 2e5
        chains["bulk"], trial.truths["bulk"] = chain("bulk@far", 1e5, "10 ms"), (1e-5, 0.0)
    links = [(a, b, 1 / stages[a, b].service_s, f"{stages[a, b].delay_s} s") for a, b in pairwise(nodes)]
    trial.plan = make_plan(chains, types=types, nodes=hypervisors, links=links)
    return trial


def _pps(names, rates):
    return sum(rates[name] for name in names)


def _spoil(trial, stage, load_pps, is_real, dice):
    """The stage as it really is, and the command of a real VNF that behaves so."""
    kind, load = trial.kind, stage.service_s * load_pps
    trial.place = stage.name if kind in LINK_FAULTS + FUNCTION_FAULTS else None
    spoilt = replace(stage, service_s=0.0, is_random=False) if is_real else replace(stage)
    if kind in ("slower link", "slow function"):
        true_load = dice.choice(
            [load / 0.97 if load > 0.9 else (1 + load) / 2] * 3 + [dice.uniform(1.02, 1.5)]
        )
        trial.amount, spoilt.service_s = load / true_load, true_load / load_pps
        spoilt.is_random = is_real and load < 0.7
        if not is_real:  # the delay line still adds the planned transmission time
            spoilt.delay_s += stage.service_s - spoilt.service_s
    elif kind in ("longer link", "late function"):
        trial.amount = dice.uniform(4e-3, 12e-3)
        spoilt.delay_s += trial.amount
    elif kind in ("lossy link", "lossy function"):
        trial.amount = spoilt.loss = dice.choice([0.002, 0.005, 0.02, 0.03, 0.1])
    elif kind == "batching function":
        spoilt.tick_s = dice.uniform(10e-3, 25e-3)
    elif is_real:
        spoilt.delay_s = 3e-3
    options = {"service": spoilt.service_s, "random": spoilt.is_random, "delay": spoilt.delay_s}
    return spoilt, is_real and faults.function(**options, loss=spoilt.loss, tick=spoilt.tick_s)


def _limit_s(true_s, planned_s, has_fault, dice):
    """Half are within 10% of the truth. Where there is a fault, only that may break a limit."""
    if math.isinf(true_s):
        return planned_s * dice.uniform(1.1, 3)
    gap = dice.uniform(0.025, 0.1) if dice.random() < 0.5 else dice.uniform(0.1, 0.4)
    may_break = not has_fault or true_s / (1 + gap) > 1.02 * planned_s
    return true_s / (1 + gap) if may_break and dice.random() < 0.5 else true_s * (1 + gap)


def deploy(trial, **options):
    """With default stopping, unless `options` say otherwise."""
    dice, kind = random.Random(trial.seed), trial.kind
    if kind in LINK_FAULTS:
        inject = dict(
            zip(LINK_FAULTS, (faults.slow_link, faults.lengthen_link, faults.drop_on_link), strict=True)
        )
        with nfv_plugin.emulate(trial.plan, load=0, seed=trial.seed) as live:
            inject[kind](live, *trial.place.split(" → "), trial.amount)
            return live.measure(**options)
    with contextlib.ExitStack() as stack:
        action = None
        if kind == "clock step":
            step, by_s = stack.enter_context(faults.steppable_clock()), dice.choice([0.003, 0.1, 2, 3600])
            action = lambda: step(by_s * dice.choice([-1, 1]))  # noqa: E731
        elif kind == "suspend":
            action = lambda: faults.suspend(dice.uniform(0.5, 6))  # noqa: E731
        elif kind == "hogged cores":
            stack.enter_context(faults.hogged_cores(nice=0))
        waiting = [action] if action else []

        def progress(message, _):
            if waiting and "packets in" in message:
                stack.enter_context(faults.after(dice.uniform(1, 8), waiting.pop()))

        return nfv_plugin.deploy(
            trial.plan, seed=trial.seed, allow_commands=True, progress=progress, **options
        )


def outcomes(kind, seed, **options):
    """A row for each chain of one deployment."""
    trial = draw(kind, seed)
    started_s = time.monotonic()
    result = deploy(trial, **options)
    rows = []
    for name, (mean_s, loss) in trial.truths.items():
        found = result.chains[name]
        worst = max(mean_s / found.max_delay_s, loss / MOST_LOSS)
        right = "violated" if worst > 1 else "met"
        is_blamed = found.verdict == "violated" and trial.place is not None
        rows.append(
            {
                **{"kind": kind, "seed": seed, "chain": name, "right": right, "verdict": found.verdict},
                "near": abs(worst - 1) <= 0.1,
                "wrong": found.verdict not in (right, "inconclusive") and abs(worst - 1) > MARGIN,
                "named": [each.name for each in found.culprits[:1]] == [trial.place] if is_blamed else None,
                **{"true_s": mean_s, "true_loss": loss, "limit_s": found.max_delay_s},
                "estimate_s": found.estimate and found.estimate.mean_s,
                **{"cause": found.cause, "time_scale": result.time_scale},
                "seconds": time.monotonic() - started_s,
            }
        )
    return [row for row in rows if row["chain"] != "bulk" or row["verdict"] != "met"]
