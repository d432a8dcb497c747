description: COVID-19 in Italy
time: {unit: day, start: 2020-02-10}
population: 59640000
constants: {sigma: 1/3, gamma: 1/4, ifr: 0.01}
compartments: {S: N - 2 * I0, E: I0, I: I0, R: 0}
parameters: {R_start: 3, I0: 100, walk_sd: 0.03, rho: {value: 0.1, bounds: [0, 1]}, rho_sd: 0.02, k_cases: 20, k_deaths: 20}
latent:
  x: {sd: walk_sd}
  testing: {sd: rho_sd}
infected: [E, I]
transitions:
  infection: {from: S, to: E, rate: R_start * exp(x) * gamma * S * I / N}
  onset: {from: E, to: I, per_capita: sigma}
  removal: {from: I, to: R, per_capita: gamma}
observations:
  cases:
    distribution: negative_binomial
    mean: rho * exp(testing) * incidence(onset)
    size: k_cases
    delay: {mean: 5, sd: 3}
    weekday: true
    outliers: 0.01
  deaths:
    distribution: negative_binomial
    mean: ifr * incidence(onset)
    size: k_deaths
    delay: {mean: 14, sd: 8}
    weekday: true
    outliers: 0.01
