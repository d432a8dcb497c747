population: 1000000
compartments:
  S: N - I0
  I: I0
  R: 0
parameters:
  beta: 0.5
  gamma: 0.25
  rho:
    value: 0.3
    bounds:
    - 0
    - 1
  I0: 3
  level: 10
  size: 3
definitions:
  R0: beta / gamma
transitions:
  infection:
    from: S
    to: I
    rate: beta * S * I / N
  removal:
    from: I
    to: R
    per_capita: gamma
observations:
  cases:
    distribution: poisson
    mean: rho * incidence(infection)
  seen:
    distribution: negative_binomial
    mean: level
    size: size
