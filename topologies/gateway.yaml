# A stateful firewall, a NAT and a proxy, from Debian's packages nftables and haproxy. Prices are made up.
#
#   sudo scripts/demo-functions
#   sudo nfvplace deploy gateway --allow-commands --cli      # then: shop_src curl -s shop_dst
format: 1
bandwidth_price: 2
network:
  node_defaults: {cpu: 8, memory: 32 GB, storage: 1 TB, rate: 40000 pps, cost: 500}
  link_defaults: {bandwidth: 1 Gbit/s}
  nodes: {london: {}, paris: {}, milan: {}}
  links:
    - {between: [london, paris], delay: 2 ms}
    - {between: [paris, milan], delay: 4 ms}

vnf_types:
  firewall:
    cpu: 2
    rate: 20000 pps
    cost: 200
    mode: router
    command:
      - sh
      - -ec
      - |
        nft -f - <<END
        table inet firewall {
          chain forward {
            type filter hook forward priority filter; policy drop;
            ct state established,related accept
            iifname $NFV_IN ct state new tcp dport { 80, 5201 } accept
            iifname $NFV_IN udp dport { 9, 5201 } accept
            iifname $NFV_IN icmp type echo-request accept
          }
        }
        END
  nat:
    cpu: 2
    rate: 20000 pps
    cost: 200
    mode: router
    command:
      - sh
      - -ec
      - |
        nft -f - <<END
        table ip nat {
          chain out { type nat hook postrouting priority srcnat; oifname $NFV_OUT masquerade; }
        }
        END
  proxy:
    cpu: 2
    rate: 10000 pps
    cost: 300
    mode: router
    # The rule hands port 80 to HAProxy, and its server 0.0.0.0 is wherever the client was going.
    command:
      - sh
      - -ec
      - |
        nft -f - <<END
        table ip proxy {
          chain in { type nat hook prerouting priority dstnat; iifname $NFV_IN tcp dport 80 redirect to :8080; }
        }
        END
        exec haproxy -db -f /dev/stdin <<END
        global
          maxconn 400
        listen web
          mode http
          bind :8080
          timeout connect 30s
          timeout client 60s
          timeout server 60s
          http-reuse always
          server target 0.0.0.0
        END

chains:
  shop: {vnfs: [firewall, nat, proxy], rate: 600 pps, max_delay: 16 ms, revenue: 3000, source: london, target: milan, probe: http}
  office: {vnfs: [firewall, nat], rate: 400 pps, max_delay: 16 ms, revenue: 1500, source: london, target: paris}
