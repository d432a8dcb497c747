population: 10000
compartments: {S: N - I0, E: 0, I: I0, R: 0}
constants: {I0: 1, sigma: 1/3, gamma: 1/4}
parameters: {beta: 0.8, rho: {value: 0.3, bounds: [0, 1]}, k: 20}
transitions:
  infection: {from: S, to: E, rate: beta * S * I / N}
  onset: {from: E, to: I, per_capita: sigma}
  removal: {from: I, to: R, per_capita: gamma}
observations:
  cases: {distribution: negative_binomial, mean: rho * incidence(onset), size: k}
