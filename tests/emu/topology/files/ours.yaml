format: 1
name: alps
defaults: {bandwidth: 2.5Mbit, delay: 5ms, queue: 50}
nodes:
  - Zürich
  - Sankt Gallen
  - Genève
  - {id: pc, role: host, position: [1.5, 2]}
links:
  - source: Zürich
    target: Sankt Gallen
    bandwidth: 1500
    loss: 0.5
  - source: Zürich
    target: Genève
    delay: 2.5
    reverse:
      bandwidth: 512kbit
  - {source: pc, target: Genève, bandwidth: unlimited}
