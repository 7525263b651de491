name: Tanks with stagnant zones
description: N stirred tanks, each trading fluid with a stagnant zone.

# A value may have a unit, as in `tau: 12 min` with `v0: 100 L/min`. `fit` frees it for fitting.
parameters:
  tau: {value: 1, fit: true, description: volume over flow}
  N: {value: 3, fit: [0.2, 5000], description: number of tanks}
  alpha: {value: 0.7, fit: [0, 1], description: moving share of the volume}
  q: {value: 0.5, fit: [0.0001, 1000], description: traded flow over the feed's}
  v0: {value: 1, description: flow}
  k: {value: 1, description: first-order rate constant}
feeds:
  feed: {flow: v0, concentrations: {A: 1}}
units:
  cascade: {type: tanks, volume: alpha*tau*v0, n: N, stagnant: {volume: (1 - alpha)*tau*v0, flow: q*v0}}
streams:
  - feed -> cascade -> outlet

# Any rate law will do, as in `rate: k*C_A^2`.
reactions:
  - {equation: A -> B, k: k}
