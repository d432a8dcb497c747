population: 10000
compartments: {S: N - I0, I: I0, R: 0}
constants: {rho: 0.3, gamma: 1/4}
parameters: {I0: 20, beta: 0.5, f: {value: 0.35, bounds: [0, 1]}, tc: 20}
transitions:
  infection: {from: S, to: I, rate: beta * (1 if t < tc else f) * S * I / N}
  removal: {from: I, to: R, per_capita: gamma}
observations:
  cases: {distribution: poisson, mean: rho * incidence(infection)}
