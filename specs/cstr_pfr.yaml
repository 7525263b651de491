name: Tank then tube
description: A stirred tank followed by plug flow.

# A value may have a unit, as in `tau: 12 min` with `v0: 100 L/min`. `fit` frees it for fitting.
parameters:
  tau: {value: 1, fit: true, description: volume over flow}
  alpha: {value: 0.6, fit: [0, 1], description: stirred share of the volume}
  v0: {value: 1, description: flow}
  k: {value: 1, description: first-order rate constant}
feeds:
  feed: {flow: v0, concentrations: {A: 1}}
units:
  tank: {type: cstr, volume: alpha*tau*v0}
  tube: {type: pfr, volume: (1 - alpha)*tau*v0}
streams:
  - feed -> tank -> tube -> outlet

# Any rate law will do, as in `rate: k*C_A^2`.
reactions:
  - {equation: A -> B, k: k}
