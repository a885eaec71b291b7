"""Whether 95% intervals hold the truth 95% of the time. Run with -s to see the figures.

A stand-in for the data plane sends each packet through a hypervisor and an instance on the twin's
draws, late at every hop and frozen during stalls. Its records go through the real ledger.
"""

import functools

import numba
import numpy as np
import pytest

from emulation.findings import Findings
from emulation.loops import draws, switch
from emulation.trial import Health, Observation
from nfv_plugin.verdicts.case import Case
from nfv_plugin.verdicts.evidence import Look
from nfv_plugin.verdicts.ledger import Ledger
from nfv_plugin.verdicts.long_run import simulate_for
from nfv_plugin.verdicts.looks import FINAL_ALPHA
from nfv_plugin.verdicts.revision import Revisions
from tests.plans import chain, make_plan, one_queue

SEEDS = 400
TRAFFIC_S = 20.0
OVERHEAD_S = 30e-6
STALLS_PER_S, SHORTEST_STALL_S, LONGEST_STALL_S = 2.0, 1e-3, 30e-3


@numba.njit
def through_queues(flows, queues, seconds, stall_starts_s, stall_ends_s, noise):
    """Each packet's time of sending and of arrival, and the lateness of all hops together."""
    sent_s, received_s, lateness_s = [], [], 0.0
    born_s, last_s = draws.first_gap_s(flows[0], 0), np.zeros(3)
    while born_s < seconds:
        key, due_s = draws.child_key(flows[0]["key"], len(sent_s)), born_s
        for hop in range(3):
            stall = np.searchsorted(stall_starts_s, due_s) - 1
            free_s = max(due_s, stall_ends_s[stall]) if stall >= 0 else due_s
            last_s[hop] = max(
                last_s[hop], free_s + noise.exponential(OVERHEAD_S) if len(stall_ends_s) else due_s
            )
            lateness_s += last_s[hop] - due_s
            if hop < 2:
                due_s = draws.serve(queues[hop], last_s[hop], 0, key)
        sent_s.append(last_s[0])
        received_s.append(last_s[2])
        born_s += draws.gap_s(flows[0], len(sent_s))
    return np.array(sent_s), np.array(received_s), lateness_s


def disturbed(case, seed, seconds, stalls_per_s=STALLS_PER_S):
    noise = np.random.default_rng(seed)
    starts_s = np.sort(noise.uniform(0, seconds + 5, noise.poisson(stalls_per_s * (seconds + 5))))
    lengths_s = np.exp(noise.uniform(np.log(SHORTEST_STALL_S), np.log(LONGEST_STALL_S), len(starts_s)))
    queues = case.queues
    tables = queues.flow_table(seed), queues.queues.copy()
    longest_s = lengths_s[starts_s < seconds].max(initial=0)
    return *through_queues(*tables, seconds, starts_s, starts_s + lengths_s, noise), longest_s


def measure(case, revisions, seed):
    sent_s, received_s, lateness_s, longest_s = disturbed(case, seed, TRAFFIC_S)
    arrivals = np.zeros(len(sent_s), switch.ARRIVAL)
    arrivals["sequence"], arrivals["sent_s"], arrivals["received_s"] = range(len(sent_s)), sent_s, received_s
    health = Health(
        hops=3 * len(sent_s),
        lateness_by_flow_s=np.array([lateness_s]),
        mean_lateness_s=lateness_s / (3 * len(sent_s)),
        p50_lateness_s=OVERHEAD_S,
        p99_lateness_s=longest_s,
        worst_lateness_s=longest_s,
        longest_stall_s=longest_s,
        drops=0,
    )
    hops, sent = np.array([3.0]), np.array([len(sent_s)])
    ledger = Ledger(case.queues, seed, case.limits_s, hops, time_scale=1.0)
    ledger.observe(
        Observation(clock_s=100.0, stop_sources_s=TRAFFIC_S, arrivals=arrivals, sent=sent, health=health)
    )
    return Look(revisions, ledger.accounts(), Findings(case.queues), None, hops).chains()["c"]


def tandem(load, rate, limit="10 s"):
    return make_plan({"c": chain("f@a", load * rate, limit)}, types={"f": rate}, nodes={"a": 4 * rate})


@functools.cache
def truth_s(load, rate):
    """The closed form, plus what the disturbance adds over three million packets."""
    plan = tandem(load, rate)
    case, seconds = Case(plan), 3e6 / (load * rate)
    late, prompt = disturbed(case, 10**6, seconds), disturbed(case, 10**6, seconds, stalls_per_s=0)
    return plan.evaluation.delays["c"].total_s + np.mean(late[1] - late[0]) - np.mean(prompt[1] - prompt[0])


@pytest.mark.parametrize(("load", "rate"), [(0.5, 20), (0.9, 100), (0.5, 200), (0.9, 1000)])
def test_estimates_cover_the_truth_despite_overhead_and_stalls(load, rate):
    case = Case(tandem(load, rate))
    revisions = Revisions(case, seed=0)
    results = [measure(case, revisions, seed) for seed in range(SEEDS)]
    estimate, raw = (
        np.mean([each.ci_s[0] <= truth_s(load, rate) <= each.ci_s[1] for each in means])
        for means in ([r.estimate for r in results], [r.measured for r in results])
    )
    half = np.median([(r.estimate.ci_s[1] - r.estimate.ci_s[0]) / 2 for r in results]) / truth_s(load, rate)
    print(f"\nload {load:.0%}, {rate} pps: estimate covers {estimate:.1%} (±{half:.1%}), raw mean {raw:.1%}")
    assert 0.92 <= estimate <= 0.98


@pytest.mark.parametrize("load", [0.5, 0.9])
def test_the_long_run_covers_the_truth_where_it_must_be_simulated(load):
    queues = Case(one_queue(load, service="constant")).queues
    truth = (1 / 1000 + 1 / (1000 * (1 - load))) / 2 + 1 / (1e6 - 1000 * load)
    intervals = [simulate_for(queues, 60, seed).flows[0].mean.interval(FINAL_ALPHA) for seed in range(SEEDS)]
    covered = np.mean([low <= truth <= high for low, high in intervals])
    print(f"\nM/D/1 at load {load:.0%}: the long run covers {covered:.1%}")
    assert 0.92 <= covered <= 0.98


def test_stalls_never_turn_a_sound_plan_into_a_violation():
    predicted_s = tandem(0.9, 1000).evaluation.delays["c"].total_s
    case = Case(tandem(0.9, 1000, f"{predicted_s * 1.02} s"))
    revisions = Revisions(case, seed=0)
    results = [measure(case, revisions, seed) for seed in range(40)]
    assert sum(each.estimate.ci_s[0] > each.max_delay_s for each in results) > 10
    assert "violated" not in {each.verdict for each in results}
    assert all("emulator ran late" in r.cause for r in results if r.estimate.mean_s > r.max_delay_s)
