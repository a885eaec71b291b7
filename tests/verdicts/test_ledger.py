"""The ledger, fed records that a perfect or a faulty data plane would send."""

import tracemalloc

import numpy as np
import pytest

from emulation.loops import switch
from emulation.trial import Health, Observation
from emulation.twin import Twin
from nfv_plugin.verdicts.case import Case
from nfv_plugin.verdicts.ledger import Ledger
from tests.plans import one_queue

HEALTHY = Health(
    hops=0,
    lateness_by_flow_s=np.zeros(1),
    mean_lateness_s=0,
    p50_lateness_s=0,
    p99_lateness_s=0,
    worst_lateness_s=0,
    longest_stall_s=0,
    drops=0,
)


def run(seconds, network=lambda arrivals: arrivals, after_each_second=lambda: None):
    case = Case(one_queue(0.8, limit="50 ms"))
    ledger, source = Ledger(case.queues, 3, case.limits_s, np.array([3.0]), 1.0), Twin(case.queues, 3)
    source.stop_sources_s = seconds
    for clock_s in range(1, seconds + 4):
        records = np.concatenate(list(source.advance(clock_s)))
        arrivals = np.zeros(len(records), switch.ARRIVAL)
        arrivals["sequence"], arrivals["sent_s"] = records["sequence"], records["born_s"]
        arrivals["received_s"] = records["born_s"] + records["delay_s"] + 0.001
        ledger.observe(
            Observation(
                clock_s=clock_s,
                stop_sources_s=seconds,
                arrivals=network(arrivals),
                sent=source.sent,
                health=HEALTHY,
            )
        )
        after_each_second()
    assert ledger.is_complete
    return ledger, int(source.sent[0])


def test_statistics_are_those_of_the_timestamps():
    seen = []
    ledger, sent = run(30, lambda arrivals: seen.append(arrivals) or arrivals)
    delays_s = np.concatenate([each["received_s"] - each["sent_s"] for each in seen])
    found = ledger.measured.distribution(0)
    assert found.mean_s == pytest.approx(delays_s.mean(), rel=1e-12)
    assert [found.p50_s, found.p95_s, found.p99_s] == pytest.approx(
        np.quantile(delays_s, [0.5, 0.95, 0.99]), rel=0.005
    )
    assert sum(found.histogram.counts) == sent
    assert ledger.residuals.mean(0).value == pytest.approx(0.001)


def test_losses_are_counted_and_copies_are_not():
    ledger, sent = run(10, lambda arrivals: np.tile(arrivals[arrivals["sequence"] % 10 > 0], 2))
    assert ledger.lost[0] == -(-sent // 10)
    assert ledger.residuals.count(0) == sent - ledger.lost[0]


def test_memory_does_not_grow_with_the_run():
    run(1)
    used = []
    tracemalloc.start()
    try:
        run(300, lambda arrivals: arrivals[::2], lambda: used.append(tracemalloc.get_traced_memory()[0]))
    finally:
        tracemalloc.stop()
    assert max(used[200:]) < max(used[:50]) + 200_000
