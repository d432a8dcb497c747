# Weekly counts of a seasonal infection in many places:
#   epispec fit respiratory cases.csv --by location --constants populations.csv
# The table needs dates, and a column 'cases'.
name: respiratory
description: Forecasts from weekly counts of a seasonal infection in many places
time: {unit: day}
population: 5000000
constants:
  infectious_days: 3
  immune_days: 365
  memory_days: 30
  transmission: 1       # for a forecast's scenario: 0.7 cuts it by 30% from the last row on
  jolt: 0
settings: [infectious_days, immune_days, memory_days]
parameters:
  R_mean: {value: 1.1, bounds: [0.8, 2], description: R over the year if nobody were immune}
  season_cos: {value: 0, bounds: [-0.3, 0.3], description: the yearly cycle of log R}
  season_sin: {value: 0, bounds: [-0.3, 0.3], description: the yearly cycle of log R}
  reported: {value: 0.01, description: cases for each infection}
  imported: {value: 10, description: infections a day from outside for each million people}
  first_share: {value: 0.0001, bounds: [0, 0.05], description: the share infectious at the start}
  walk_sd: {value: 0.02, bounds: [0.003, 0.1], description: how far log R moves in a day}
  jolt_sd: {value: 0.05, bounds: [0.01, 0.3], description: noise in a day's growth}
  size: {value: 30, bounds: [1, 1000], description: less means more scatter in the reports}
latent:
  x: {sd: walk_sd, drift: -x / memory_days, start_sd: 0.1}
  place: {start_sd: 0.5}
noise: {jolt: jolt_sd}
definitions:
  angle: 2 * pi * day_of_year / 365.25
  R_now: transmission * R_mean * exp(season_cos * cos(angle) + season_sin * sin(angle) + x)
  susceptible: max(1 - (I + R) / N, 0)
compartments:
  I: N * first_share * exp(10 * x)
  R: 0.1 * N
infected: [I]
transitions:
  infection: {to: I, rate: ((R_now / infectious_days + jolt) * I + imported * N / 1e6) * susceptible}
  recovery: {from: I, to: R, per_capita: 1 / infectious_days}
  waning: {from: R, per_capita: 1 / immune_days}
observations:
  cases:
    distribution: negative_binomial
    mean: reported * exp(place) * incidence(recovery)
    size: size
    outliers: 0.01
