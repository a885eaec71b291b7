"""How long packets wait at one queue whose traffic is not all Poisson.

A queue knows its traffic by a few sums. The search keeps those up as chains come and go, and
compiles `mix_of` and `stay_at`, so these two use nothing but `math`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from nfv_plugin.model.scenario import Chain, Scenario

REGULARITY_KEPT = {"exponential": 1 / 3, "constant": 2 / 3}
"""Of a constant stream's even spacing, what is left after a VNF with each kind of service."""
OVERLAP_RARITY, SWELL, SWELL_DAMPING = 1.2, 2.0, 2.0
"""Fitted so that `stay_at` errs on the long side of the exact MMPP/M/1 queue. One source needs none."""
_LEAST_SURGE, _LEAST_ROOM = 1e-6, 1e-12


class Shape(NamedTuple):
    """How a chain's traffic on one hop differs from Poisson."""

    surge_pps: float = 0.0
    """Its peak rate less its mean."""
    memory_s: float = 0.0
    """The correlation time of its rate."""
    regularity: float = 0.0
    """1 less the squared coefficient of variation of its gaps, if they are more even than Poisson's."""


class Mix(NamedTuple):
    """Sums over the streams at a queue, each with mean r, surge d, memory τ and regularity g."""

    surge_pps: float
    variance: float
    """Σ r·d, the variance of the total rate."""
    skew: float
    """Σ r·d²."""
    memory: float
    """Σ r·d·τ."""
    regular_pps: float
    """Σ r·g."""
    regular_square: float
    """Σ (r·g)²."""


class Stay(NamedTuple):
    """The mean wait before service, in three parts."""

    wait_s: float
    """Without bursts."""
    swell_s: float
    """For bursts that the queue keeps up with."""
    backlog_s: float
    """For those that it does not."""
    drain_s: float
    """The mean wait of a packet that meets a backlog."""
    bias_per_pps: float
    """A stream meets its own bursts, so its swell and backlog are 1 + this × its surge times as long."""


def shapes(scenario: Scenario, chain: Chain) -> Iterator[Shape]:
    """By hop. A VNF caps the peak at its own rate, which draws the bursts out, and blurs even spacing."""
    arrivals, shape = chain.arrivals, Shape()
    if arrivals.kind == "constant":
        shape = Shape(regularity=1.0)
    elif arrivals.kind == "bursty" and arrivals.on_s and arrivals.off_s:
        memory_s = arrivals.on_s * arrivals.off_s / (arrivals.on_s + arrivals.off_s)
        shape = Shape(chain.rate_pps * arrivals.off_s / arrivals.on_s, memory_s)
    yield shape
    for kind in map(scenario.vnf_types.__getitem__, chain.vnfs):
        if 0 < (most_pps := kind.rate_pps - chain.rate_pps) < shape.surge_pps:
            shape = Shape(most_pps, shape.memory_s * shape.surge_pps / most_pps)
        shape = shape._replace(regularity=shape.regularity * REGULARITY_KEPT[kind.service])
        yield shape


def mix_of(rate_pps: float, surge_pps: float, memory_s: float, regularity: float, repeats: int) -> Mix:
    """What a visit adds. After `repeats` earlier ones by its chain, it adds to the same bursts."""
    variance, regular_pps = rate_pps * surge_pps, rate_pps * regularity
    squared, cubed = 2 * repeats + 1, 3 * repeats * (repeats + 1) + 1
    return Mix(
        surge_pps,
        variance * squared,
        variance * surge_pps * cubed,
        variance * memory_s * squared,
        regular_pps,
        regular_pps * regular_pps,
    )


def stay_at(rate_pps: float, scale: float, steady: bool, load_pps: float, mix: Mix) -> Stay:
    """For a law that grows, at a load below its rate.

    Even spacing shortens the wait as in Kingman's formula, with Whitt's (1983) weight for a
    superposition. Bursts are taken as N like on/off sources on a Poisson base. Their backlog decays
    at the rate that their effective bandwidth leaves free, which is exact for like sources. Its odds
    are those of a single source, times a Chernoff bound on the other N − 1 being on with it.
    """
    room_pps, busy = rate_pps - load_pps, load_pps / rate_pps
    wait_s = scale * busy / room_pps
    if min(mix.regular_pps, load_pps) > _LEAST_SURGE and mix.regular_square > 0:
        streams = max(1.0, mix.regular_pps**2 / mix.regular_square)
        regularity = min(1.0, mix.regular_pps / load_pps) / (1 + 4 * (1 - busy) ** 2 * (streams - 1))
        wait_s *= 1 - regularity / (1.0 if steady else 2.0)
    if mix.surge_pps <= _LEAST_SURGE or min(mix.variance, mix.skew, mix.memory, load_pps) <= 0:
        return Stay(wait_s, 0.0, 0.0, 0.0, 0.0)
    surge_pps, memory_s = mix.surge_pps, mix.memory / mix.variance
    bursty_pps, sources = mix.variance**2 / mix.skew, max(1.0, surge_pps * mix.variance / mix.skew)
    extra_pps = most_pps = min(room_pps, surge_pps)  # the effective bandwidth less the load
    for _ in range(2):
        churn_pps = scale * sources * (load_pps + extra_pps) / (memory_s * (bursty_pps + extra_pps))
        half_pps = (room_pps + surge_pps + churn_pps) / 2
        root_pps = math.sqrt(max(0.0, half_pps**2 - room_pps * surge_pps))
        extra_pps = min(room_pps * surge_pps / (half_pps + root_pps), most_pps * (1 - _LEAST_ROOM))
    divergence = (
        (bursty_pps + extra_pps) * math.log1p(extra_pps / bursty_pps)
        + (surge_pps - extra_pps) * math.log1p(-extra_pps / surge_pps)
    ) / (bursty_pps + surge_pps)
    overlap = math.exp(-OVERLAP_RARITY * (sources - 1) * max(0.0, divergence))
    odds = overlap * bursty_pps * (load_pps + extra_pps) / (rate_pps * (bursty_pps + extra_pps))
    drain_s = scale / (room_pps - extra_pps)
    damping = room_pps**2 + SWELL_DAMPING * mix.variance + scale * rate_pps / memory_s
    swell_s = SWELL * (1 - overlap) * scale * mix.variance / (room_pps * damping)
    return Stay(wait_s, swell_s, odds * drain_s * extra_pps / room_pps, drain_s, room_pps / mix.variance)
