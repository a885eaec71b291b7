# A bad day on the bteurope example:  sudo nfvplace deploy --phases bteurope
- name: cut
  down: [[Amsterdam, Frankfurt]]

- name: repair
  replan: true

- name: rush
  load: 150%

- name: launch
  up: [[Amsterdam, Frankfurt]]
  load: 100%
  remove: [backup]
  add:
    tv: {vnfs: [firewall, proxy], rate: 2000 pps, max_delay: 20 ms, revenue: 9000, source: Paris, target: Vienna}
  replan: true
