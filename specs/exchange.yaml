name: Two tanks with exchange
description: A stirred tank that trades fluid with a second, quiet one.

# A value may have a unit, as in `tau: 12 min` with `v0: 100 L/min`. `fit` frees it for fitting.
parameters:
  tau: {value: 1, fit: true, description: volume over flow}
  alpha: {value: 0.8, fit: [0, 1], description: the main tank's share of the volume}
  beta: {value: 0.1, fit: [0.0001, 100], description: exchange flow over the feed's}
  v0: {value: 1, description: flow}
  k: {value: 1, description: first-order rate constant}
feeds:
  feed: {flow: v0, concentrations: {A: 1}}
units:
  main: {type: cstr, volume: alpha*tau*v0}
  quiet: {type: cstr, volume: (1 - alpha)*tau*v0}
  swap: {type: exchange, between: [main, quiet], flow: beta*v0}
streams:
  - feed -> main -> outlet

# Any rate law will do, as in `rate: k*C_A^2`.
reactions:
  - {equation: A -> B, k: k}
