name: Tanks with recycle
description: N stirred tanks with part of the outflow returned.

# A value may have a unit, as in `tau: 12 min` with `v0: 100 L/min`. `fit` frees it for fitting.
parameters:
  tau: {value: 1, fit: true, description: volume over flow}
  N: {value: 10, fit: [0.2, 5000], description: number of tanks}
  R: {value: 1, fit: [0, 100], description: returned over onward flow}
  v0: {value: 1, description: flow}
  k: {value: 1, description: first-order rate constant}
feeds:
  feed: {flow: v0, concentrations: {A: 1}}
units:
  cascade: {type: tanks, volume: tau*v0, n: N}
  loop: {type: recycle, around: cascade, ratio: R}
streams:
  - feed -> cascade -> outlet

# Any rate law will do, as in `rate: k*C_A^2`.
reactions:
  - {equation: A -> B, k: k}
