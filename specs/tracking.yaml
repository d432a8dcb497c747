# R(t) and a forecast from daily or weekly cases:  epispec fit tracking cases.csv --set N=5e6
# The table needs dates, and a column 'cases'. Set the constants for your infection, with --set or in a copy.
name: tracking
description: R(t) and forecasts from a table of daily or weekly cases
time: {unit: day}
population: 100000000
constants:
  latent_days: 3        # from infection until infectious, on average
  infectious_days: 4    # the generation interval is the sum of these two
  delay_days: 5         # from becoming infectious until the report
  immune_days: 365
  reported: 0.5         # the share of infections that become cases
  imported: 0.05        # infections a day from outside, so that an outbreak can return
  transmission: 1       # for a forecast's scenario: 0.7 cuts it by 30% from the last row on
settings: [latent_days, infectious_days, delay_days, immune_days, reported, imported]
parameters:
  first_cases: {value: 100, description: cases a day at the start}
  walk_sd: {value: 0.04, bounds: [0.01, 0.3], description: how far log R moves in a day}
  size: {value: 20, description: less means more scatter in the reports}
latent:
  log_R: {sd: walk_sd, drift: -log_R / 100, start: 0.2, start_sd: 0.5}
definitions:
  # At the start, all is as if the epidemic had grown steadily at its first R.
  pace: 1 / latent_days + 1 / infectious_days
  first_growth: (sqrt(pace^2 + 4 * (exp(log_R) - 1) / (latent_days * infectious_days)) - pace) / 2
  onsets: first_cases / reported * (1 + first_growth * delay_days / 3)^3
compartments:
  S: N - E - I
  E: onsets * latent_days
  I: onsets / (1 / infectious_days + first_growth)
  R: 0
infected: [E, I]
transitions:
  infection: {from: S, to: E, rate: (transmission * exp(log_R) * I / infectious_days + imported) * S / N}
  onset: {from: E, to: I, per_capita: 1 / latent_days}
  recovery: {from: I, to: R, per_capita: 1 / infectious_days}
  waning: {from: R, to: S, per_capita: 1 / immune_days}
observations:
  cases:
    distribution: negative_binomial
    mean: reported * incidence(onset)
    size: size
    delay: {mean: delay_days, stages: 3, past_growth: first_growth}
    weekday: if_daily
    outliers: 0.01
