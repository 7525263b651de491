name: Stirred tank with bypass and dead volume
description: A stirred tank that some flow skips, with a part that no flow reaches.

# A value may have a unit, as in `tau: 12 min` with `v0: 100 L/min`. `fit` frees it for fitting.
parameters:
  tau: {value: 1, description: the whole vessel's volume over flow}
  alpha: {value: 0.7, fit: [0, 1], description: active share of the volume}
  beta: {value: 0.2, fit: [0, 1], description: bypassed share of the flow}
  v0: {value: 1, description: flow}
  k: {value: 1, description: first-order rate constant}
feeds:
  feed: {flow: v0, concentrations: {A: 1}}
units:
  tank: {type: cstr, volume: alpha*tau*v0}
  pocket: {type: dead, volume: (1 - alpha)*tau*v0}
  shortcut: {type: bypass, around: tank, fraction: beta}
streams:
  - feed -> tank -> outlet

# Any rate law will do, as in `rate: k*C_A^2`.
reactions:
  - {equation: A -> B, k: k}
