name: Axial dispersion
description: Plug flow with axial dispersion and closed ends.

# A value may have a unit, as in `tau: 12 min` with `v0: 100 L/min`. `fit` frees it for fitting.
parameters:
  tau: {value: 1, fit: true, description: volume over flow}
  Pe: {value: 10, fit: [0.01, 100000], description: Peclet number}
  v0: {value: 1, description: flow}
  k: {value: 1, description: first-order rate constant}
feeds:
  feed: {flow: v0, concentrations: {A: 1}}
units:
  column: {type: dispersion, volume: tau*v0, peclet: Pe}
streams:
  - feed -> column -> outlet

# Any rate law will do, as in `rate: k*C_A^2`.
reactions:
  - {equation: A -> B, k: k}
