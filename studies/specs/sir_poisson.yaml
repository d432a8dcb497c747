population: 10000
compartments: {S: N - I0, I: I0, R: 0}
constants: {I0: 1, gamma: 1/4}
parameters: {beta: 0.8, rho: {value: 0.3, bounds: [0, 1]}}
transitions:
  infection: {from: S, to: I, rate: beta * S * I / N}
  removal: {from: I, to: R, per_capita: gamma}
observations:
  cases: {distribution: poisson, mean: rho * incidence(infection)}
