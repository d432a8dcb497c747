population: 10000
compartments: {S: N - 50, I: 50, R: 0}
parameters: {beta: 0.5, gamma: 0.25, rho: {value: 0.4, bounds: [0, 1]}}
transitions:
  infection: {from: S, to: I, rate: beta * S * I / N}
  removal: {from: I, to: R, per_capita: gamma}
observations:
  cases: {distribution: poisson, mean: rho * incidence(infection)}
  noisy: {distribution: negative_binomial, mean: rho * incidence(infection), size: 10}
