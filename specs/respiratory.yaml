# Weekly counts of a seasonal infection in many places:
#   epispec fit respiratory cases.csv --by location --constants populations.csv
# The table needs dates, and a column 'cases'.
name: respiratory
description: Forecasts from weekly counts of a seasonal infection in many places
time: {unit: day}
population: 5000000
constants:
  infectious_days: 3
  immune_days: 70
  swing_days: 7
  pool_sd: 0.7
  pool_days: 700
  transmission: 1       # for a forecast's scenario: 0.7 cuts it by 30% from the last row on
settings: [infectious_days, immune_days, swing_days, pool_sd, pool_days]
parameters:
  R_mean: {value: 1.1, bounds: [0.8, 2], description: R over the year if nobody were immune}
  season_cos: {value: 0, bounds: [-0.4, 0.4], description: the yearly cycle of log R}
  season_sin: {value: 0, bounds: [-0.4, 0.4], description: the yearly cycle of log R}
  reported: {value: 0.01, description: cases for each infection}
  imported: {value: 10, bounds: [5, 200], description: infections a day from outside for each million people}
  first_share: {value: 0.0001, description: the share infectious at the start}
  swing_sd: {value: 0.07, bounds: [0.05, 0.25], description: how far log R moves in a day}
  size: {value: 50, bounds: [1, 200], description: less means more scatter in the reports}
latent:
  swing: {sd: swing_sd, drift: -swing / swing_days, start_sd: 0.12}
  log_pool: {sd: pool_sd * sqrt(2 / pool_days), drift: -log_pool / pool_days, start_sd: pool_sd}
definitions:
  angle: 2 * pi * day_of_year / 365.25
  R_now: transmission * R_mean * exp(season_cos * cos(angle) + season_sin * sin(angle) + swing)
  pool: N * exp(log_pool)
compartments:
  I: N * first_share * exp(10 * swing)
  R: 0.1 * N
infected: [I]
transitions:
  infection: {to: I, rate: (R_now * I / infectious_days + imported * pool / 1e6) * exp(-R / pool)}
  recovery: {from: I, to: R, per_capita: 1 / infectious_days}
  waning: {from: R, per_capita: 1 / immune_days}
observations:
  cases:
    distribution: negative_binomial
    mean: reported * incidence(recovery)
    size: size
    outliers: 0.01
