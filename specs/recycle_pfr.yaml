name: Tube with recycle
description: Plug flow with part of the outflow returned.

# A value may have a unit, as in `tau: 12 min` with `v0: 100 L/min`. `fit` frees it for fitting.
parameters:
  tau: {value: 1, fit: true, description: volume over flow}
  R: {value: 1, fit: [0, 100], description: returned over onward flow}
  v0: {value: 1, description: flow}
  k: {value: 1, description: first-order rate constant}
feeds:
  feed: {flow: v0, concentrations: {A: 1}}
units:
  tube: {type: pfr, volume: tau*v0}
  loop: {type: recycle, around: tube, ratio: R}
streams:
  - feed -> tube -> outlet

# Any rate law will do, as in `rate: k*C_A^2`.
reactions:
  - {equation: A -> B, k: k}
