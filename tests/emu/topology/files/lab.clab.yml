name: pair
topology:
  nodes:
    r1: &router
      kind: linux
      exec:
        - touch ran
    r2: *router
    spare:
  links:
    - endpoints: ["r1:eth1", "r2:eth1"]
    - type: veth
      endpoints:
        - {node: r1, interface: eth2}
        - {node: r2, interface: eth2}
    - endpoints: ["r1:eth3", "host:r1-eth3"]
    - type: dummy
      endpoint: {node: r2, interface: lo9}
