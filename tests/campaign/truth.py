"""The true mean delay and loss of chains along a line of queues. It shares no code with the product."""

import math
from dataclasses import dataclass

import numpy as np

PACKETS = 600_000
SMOOTHS_ABOVE = 0.1
"""The load at which constant service stops passing Poisson traffic on."""


@dataclass
class Stage:
    name: str
    chains: list[str]
    service_s: float
    is_random: bool = False
    delay_s: float = 0.0
    loss: float = 0.0
    tick_s: float = 0.0


def truth(rates_pps, stages, seed):
    """Each chain's mean delay and loss. A queue fed by Poisson traffic takes its wait from theory."""
    random = np.random.default_rng(seed)
    seconds = PACKETS / sum(rates_pps.values())
    at_s = {
        name: np.sort(random.uniform(0, seconds, round(pps * seconds))) for name, pps in rates_pps.items()
    }
    mean_s, kept, is_poisson = (dict.fromkeys(rates_pps, start) for start in (0.0, 1.0, True))
    for stage in filter(lambda each: each.chains, stages):
        for name in stage.chains:
            kept[name] *= 1 - stage.loss
            at_s[name] = at_s[name][random.random(len(at_s[name])) >= stage.loss]
        load = stage.service_s * sum(rates_pps[name] * kept[name] for name in stage.chains)
        left_s = _serve(stage, np.concatenate([at_s[name] for name in stage.chains]), random)
        by_theory = all(is_poisson[name] for name in stage.chains) and not stage.tick_s
        for name in stage.chains:
            own_s, left_s = np.split(left_s, [len(at_s[name])])
            if load >= 1:
                mean_s[name] = math.inf
            elif by_theory:
                wait_s = stage.service_s * load / (1 - load) * (1 if stage.is_random else 0.5)
                mean_s[name] += wait_s + stage.service_s + stage.delay_s
            else:
                mean_s[name] += float(np.mean(own_s - at_s[name]))
            at_s[name], is_poisson[name] = own_s, by_theory and (stage.is_random or load < SMOOTHS_ABOVE)
    return {name: (mean_s[name], 1 - kept[name]) for name in rates_pps}


def _serve(stage, arrivals_s, random):
    order = np.argsort(arrivals_s, kind="stable")
    work_s = stage.service_s * (
        random.exponential(size=len(order)) if stage.is_random else np.ones(len(order))
    )
    done_s = np.cumsum(work_s)
    left_s = np.empty_like(arrivals_s)
    left_s[order] = done_s + np.maximum.accumulate(arrivals_s[order] - done_s + work_s) + stage.delay_s
    return np.ceil(left_s / stage.tick_s) * stage.tick_s if stage.tick_s else left_s
