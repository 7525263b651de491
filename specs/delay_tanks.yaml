name: Tanks behind a delay
description: Plug flow, then N equal stirred tanks.

# A value may have a unit, as in `tau: 12 min` with `v0: 100 L/min`. `fit` frees it for fitting.
parameters:
  tau: {value: 1, fit: true, description: volume over flow}
  alpha: {value: 0.8, fit: [0, 1], description: stirred share of the volume}
  N: {value: 3, fit: [0.2, 5000], description: number of tanks}
  v0: {value: 1, description: flow}
  k: {value: 1, description: first-order rate constant}
feeds:
  feed: {flow: v0, concentrations: {A: 1}}
units:
  tube: {type: pfr, volume: (1 - alpha)*tau*v0}
  cascade: {type: tanks, volume: alpha*tau*v0, n: N}
streams:
  - feed -> tube -> cascade -> outlet

# Any rate law will do, as in `rate: k*C_A^2`.
reactions:
  - {equation: A -> B, k: k}
