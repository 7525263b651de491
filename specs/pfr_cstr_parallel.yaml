name: Tube beside tank
description: Plug flow and a stirred tank side by side.

# A value may have a unit, as in `tau: 12 min` with `v0: 100 L/min`. `fit` frees it for fitting.
parameters:
  tau: {value: 1, fit: true, description: volume over flow}
  alpha: {value: 0.3, fit: [0, 1], description: the tube's share of the volume}
  beta: {value: 0.6, fit: [0, 1], description: its share of the flow}
  v0: {value: 1, description: flow}
  k: {value: 1, description: first-order rate constant}
feeds:
  feed: {flow: v0, concentrations: {A: 1}}
units:
  tube: {type: pfr, volume: alpha*tau*v0}
  tank: {type: cstr, volume: (1 - alpha)*tau*v0}
streams:
  - {from: feed, to: tube, fraction: beta}
  - feed -> tank -> outlet
  - tube -> outlet

# Any rate law will do, as in `rate: k*C_A^2`.
reactions:
  - {equation: A -> B, k: k}
