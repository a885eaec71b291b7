"""`mldg+`: instances on nodes and chains on instances, built in one pass and improved by annealing."""

from __future__ import annotations

import numpy as np

from nfv_plugin.model.placement import Placement
from nfv_plugin.model.scenario import Scenario
from nfv_plugin.placement.mldg_plus.decode import decode
from nfv_plugin.placement.mldg_plus.encode import encode
from nfv_plugin.placement.mldg_plus.kernel.anneal import anneal
from nfv_plugin.placement.mldg_plus.prepare import prepare
from nfv_plugin.placement.options import Options


def place(scenario: Scenario, options: Options, work: float = 2e8) -> Placement:
    encoded = encode(scenario, options.seed)
    prepared = encoded and prepare(*encoded)
    if not prepared:
        return Placement(instances=(), accepted={})
    state, names = prepared
    run = state.run
    run.p0, run.p1, run.p2, run.p3, run.p4, run.p5, run.p6, run.p7, run.p8, run.p9 = (
        0.7,
        0.5,
        0.3,
        6,
        6,
        1,
        0.5,
        0.5,
        16,
        1,
    )
    run.stop_above, run.other_focus, run.delay_price, run.reach, run.breadth = np.inf, -1, 0.1, 1000, 12
    state.move_odds[:8] = np.cumsum([30, 20, 10, 3, 6, 10, 2, 1]) / 82
    anneal(state, 10**15)
    start, work = run.work, min(work, 1e6 * len(state.chains))
    for k in range(50):
        run.temperature = state.chains["worth"].mean() * 0.3 * 0.03 ** (k / 49)
        anneal(state, int(start + work * (k + 1) / 50))
    return decode(state, names) if run.gain > 0 else Placement(instances=(), accepted={})
