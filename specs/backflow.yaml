name: Tanks with backflow
description: Five stirred tanks, each sending some flow back to the one before.

# A value may have a unit, as in `tau: 12 min` with `v0: 100 L/min`. `fit` frees it for fitting.
parameters:
  tau: {value: 1, fit: true, description: volume over flow}
  b: {value: 0.5, fit: [0, 100], description: backflow over the feed's flow}
  v0: {value: 1, description: flow}
  k: {value: 1, description: first-order rate constant}
feeds:
  feed: {flow: v0, concentrations: {A: 1}}
units:
  cascade: {type: tanks, volume: tau*v0, n: 5, backflow: b*v0}
streams:
  - feed -> cascade -> outlet

# Any rate law will do, as in `rate: k*C_A^2`.
reactions:
  - {equation: A -> B, k: k}
