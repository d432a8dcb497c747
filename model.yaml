population: 5364500
compartments: {S: N - 1, E: 0, I: 1, R: 0}
constants: {sigma: 1/6}
parameters: {beta: 0.3, gamma: 0.15, q: 0.1, k: 10, cfr: {value: 0.7, bounds: [0,1]}, c: 10}
definitions: {R0: beta/gamma}
transitions:
  infection: {from: S, to: E, rate: "beta * exp(-q * max(t - 123, 0)) * S * I / N"}
  onset: {from: E, to: I, per_capita: sigma}
  removal: {from: I, to: R, per_capita: gamma}
observations:
  onsets: {distribution: negative_binomial, mean: 0.92 * incidence(onset), size: k}
  deaths: {distribution: beta_binomial, size: incidence(removal), probability: cfr, concentration: c}
