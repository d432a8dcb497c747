# Recurrent influenza-like outbreaks (Guy, Larédo and Vergu 2015, sections 2.4 and 4.2).
# The cycle is annual at lambda1 = 0.05 and biennial at 0.15. The immune are N - S - I.
name: seasonal_sirs
description: The seasonal SIRS model of Guy, Larédo and Vergu
time: {unit: day}
population: 10_000_000
compartments:
  S: floor(0.7 * N + 0.5)
  I: floor(1e-4 * N + 0.5)
parameters:
  R0: 1.5
  d: 3                               # the mean infectious period
  lambda1: {value: 0.15, bounds: [0, 1]}   # the strength of the seasons
  immunity: 2                        # the mean duration of immunity, in years
constants:
  year: 365
  mu: 1 / (50 * 365)                 # the rate of birth and of death
  eta: 1e-6                          # imported infection, as a share of N
definitions:
  gamma: 1 / d
  delta: 1 / (immunity * year)
  lambda0: R0 * gamma
  lambda: lambda0 * (1 + lambda1 * sin(2 * pi * t / year))
transitions:
  infection: {from: S, to: I, rate: lambda * S * (I + eta * N) / N}
  removal: {from: I, per_capita: gamma + mu}
  death: {from: S, per_capita: mu}
  renewal: {to: S, rate: mu * N + delta * (N - S - I)}
