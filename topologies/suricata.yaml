# Suricata inline, dropping each HTTP request whose path has "attack" in it. Prices are made up.
#
#   sudo nfvplace deploy suricata --allow-commands --cli
#   mininet> web_src curl -s -m 2 web_dst
#   mininet> web_src curl -s -m 2 --request-target /attack web_dst
format: 1
network:
  node_defaults: {cpu: 8, memory: 32 GB, storage: 1 TB, rate: 40000 pps}
  nodes: {london: {}, paris: {}}
  links:
    - {between: [london, paris], bandwidth: 1 Gbit/s, delay: 2 ms}

vnf_types:
  ips:
    cpu: 2
    rate: 10000 pps
    cost: 400
    mode: bridge # its HTTP parser needs the replies too
    command:
      - sh
      - -ec
      - |
        folder=$(mktemp -d)
        trap 'rm -r "$folder"' EXIT
        trap exit TERM
        cd "$folder"
        echo 'drop http any any -> any any (msg:"attack"; http.uri; content:"attack"; sid:1;)' >rules
        cat >config.yaml <<END
        %YAML 1.1
        ---
        runmode: workers
        stream: {inline: yes}
        af-packet:
          - {interface: $NFV_IN, copy-iface: $NFV_OUT, copy-mode: ips, threads: 1, cluster-id: 1}
          - {interface: $NFV_OUT, copy-iface: $NFV_IN, copy-mode: ips, threads: 1, cluster-id: 2}
        END
        suricata -c config.yaml -S rules -l . --af-packet

chains:
  web: {vnfs: [ips], rate: 600 pps, max_delay: 8 ms, revenue: 2000, source: london, target: paris, probe: http}
