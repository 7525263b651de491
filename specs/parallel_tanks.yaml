name: Two cascades side by side
description: Two paths, each a series of stirred tanks.

# A value may have a unit, as in `tau: 12 min` with `v0: 100 L/min`. `fit` frees it for fitting.
parameters:
  tau: {value: 1, fit: true, description: volume over flow}
  alpha: {value: 0.2, fit: [0, 1], description: the first path's share of the volume}
  beta: {value: 0.5, fit: [0, 1], description: its share of the flow}
  N1: {value: 8, fit: [0.2, 5000], description: tanks in the first path}
  N2: {value: 8, fit: [0.2, 5000], description: tanks in the second path}
  v0: {value: 1, description: flow}
  k: {value: 1, description: first-order rate constant}
feeds:
  feed: {flow: v0, concentrations: {A: 1}}
units:
  first: {type: tanks, volume: alpha*tau*v0, n: N1}
  second: {type: tanks, volume: (1 - alpha)*tau*v0, n: N2}
streams:
  - {from: feed, to: first, fraction: beta}
  - feed -> second -> outlet
  - first -> outlet

# Any rate law will do, as in `rate: k*C_A^2`.
reactions:
  - {equation: A -> B, k: k}
