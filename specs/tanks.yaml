name: Tanks in series
description: N equal stirred tanks; N need not be whole.

# A value may have a unit, as in `tau: 12 min` with `v0: 100 L/min`. `fit` frees it for fitting.
parameters:
  tau: {value: 1, fit: true, description: volume over flow}
  N: {value: 3, fit: [0.2, 5000], description: number of tanks}
  v0: {value: 1, description: flow}
  k: {value: 1, description: first-order rate constant}
feeds:
  feed: {flow: v0, concentrations: {A: 1}}
units:
  cascade: {type: tanks, volume: tau*v0, n: N}
streams:
  - feed -> cascade -> outlet

# Any rate law will do, as in `rate: k*C_A^2`.
reactions:
  - {equation: A -> B, k: k}
