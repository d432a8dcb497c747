# Forecasts and R(t) from weekly counts of a seasonal infection, in one place or many:
#   epispec fit respiratory cases.csv --by location --constants populations.csv
# The table needs dates, and a column 'cases'. The seasons are learned from it, so give a year or more if you can.
name: respiratory
description: Forecasts from weekly counts of a seasonal infection in many places
time: {unit: day}
population: 5000000
constants:
  infectious_days: 3    # the generation interval, here that of influenza
  immune_days: 70       # how long a wave holds back the next: chosen for its forecasts, and no measure of immunity
  swing_days: 7         # how long a chance change in transmission lasts
  pool_sd: 0.8          # how far places and seasons differ in the size of their waves, in logs
  pool_days: 900        # how long such a difference lasts
  transmission: 1       # for a forecast's scenario: 0.7 cuts it by 30% from the last row on
settings: [infectious_days, immune_days, swing_days, pool_sd, pool_days]
parameters:
  # The bounds keep a short history from ruling out a peak, or surprises. An estimate on one is no fault.
  R0: {value: 1.1, bounds: [0.8, 2], description: R in the middle of its yearly cycle if nobody were immune}
  season_cos: {value: 0, bounds: [-0.4, 0.4], description: what the season adds to log R on 1 January}
  season_sin: {value: 0, bounds: [-0.4, 0.4], description: what the season adds to log R on 2 April}
  swing_sd: {value: 0.07, bounds: [0.05, 0.25], description: how far log R moves in a day}
  imported: {value: 10, bounds: [5, 500], description: infections a day from outside for each million in the pool}
  first_share: {value: 0.001, bounds: [0.00001, 0.05], description: the share of the pool infectious at the start}
  reported: {value: 0.01, description: cases for each infection}
  size: {value: 50, bounds: [1, 200], description: less means more scatter in large counts}
  clumping: {value: 1, description: 'more means more scatter in small counts, as when a sample is scaled up'}
latent:
  swing: {sd: swing_sd, drift: -swing / swing_days, start_sd: 0.12}
  log_pool: {sd: pool_sd * sqrt(2 / pool_days), drift: -log_pool / pool_days, start_sd: pool_sd}
definitions:
  angle: 2 * pi * day_of_year / 365.25
  R_now: transmission * R0 * exp(season_cos * cos(angle) + season_sin * sin(angle) + swing)
  # Those whom a wave can reach. It also makes up for a place's own reporting, or a wrong N, so it can exceed N.
  pool: N * exp(log_pool)
  susceptible: exp(-R / pool)
compartments:
  I: first_share * pool * exp(8 * swing)   # the factor lets places start at different levels
  R: 0.1 * pool
infected: [I]
transitions:
  infection: {to: I, rate: (R_now * I / infectious_days + imported * pool / 1e6) * susceptible}
  recovery: {from: I, to: R, per_capita: 1 / infectious_days}
  waning: {from: R, per_capita: 1 / immune_days}
observations:
  cases:
    distribution: negative_binomial
    mean: reported * incidence(recovery)
    # So the variance is about (1 + clumping) * mean + mean^2 / size, whatever the scale of the counts.
    size: 1 / (1 / size + clumping / (1 + reported * incidence(recovery)))
    outliers: 0.01
