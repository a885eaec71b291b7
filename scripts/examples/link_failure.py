"""Take the busiest link down in mid-run, and see which chains lose packets. Needs root."""

import time

import nfv_plugin
import topologies

plan = nfv_plugin.place(nfv_plugin.load_scenario(topologies.example("bteurope")))
carried_pps = plan.evaluation.loads.carried_pps
a, b = max(carried_pps, key=carried_pps.__getitem__)

with nfv_plugin.emulate(plan) as live:
    time.sleep(3)
    print(f"Taking down {a} - {b}")
    live.net.configLinkStatus(live.node_host(a).name, live.node_host(b).name, "down")
    time.sleep(7)
    result = live.verdicts()

for name, chain in result.chains.items():
    paths = [route.path for hop in plan.placement.accepted[name].hops for route in hop]
    crosses = any({a, b} == set(path[i : i + 2]) for path in paths for i in range(len(path)))
    print(f"{name:10} {'crosses' if crosses else 'avoids':8} lost {chain.loss:6.1%}  {chain.verdict}")
