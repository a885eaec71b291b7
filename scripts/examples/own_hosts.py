"""Attach a client and a server to a chain, ping through it, then measure every chain. Needs root."""

import nfv_plugin
import topologies

plan = nfv_plugin.place(nfv_plugin.load_scenario(topologies.example("bteurope")))

with nfv_plugin.emulate(plan) as live:
    source, target = live.chain_hosts("web")
    client, server = live.attach("client", source), live.attach("server", target)
    planned_ms = plan.evaluation.delays["web"].total_s * live.time_scale * 1000
    print(f"At time scale {live.time_scale:g}, ping should take about {planned_ms:.0f} ms.")
    print(client.cmd("ping -n -c 5 -i 0.2", server.IP()))
    result = live.measure(5)

for name, chain in result.chains.items():
    if chain.measured:
        print(f"{name:10} {chain.measured.mean_s * 1000:6.2f} ms  {chain.verdict}")
