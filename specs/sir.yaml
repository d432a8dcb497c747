# The general stochastic epidemic: susceptible, infectious, removed.
name: sir
description: An SIR outbreak in a closed population
time: {unit: day}
population: 1000                     # the scale N; change it with --set N=10000
constants:                           # known numbers
  I0: 10
compartments:                        # initial counts, in output order
  S: N - I0
  I: I0
  R: 0
parameters:                          # unknown: `fit` estimates them, starting from these values
  beta: 0.5                          # infectious contacts that one person makes in a day
  gamma: 1/3                         # the rate of removal
definitions:                         # `fit` reports these too, with intervals
  R0: beta / gamma
  d: 1 / gamma                       # the mean infectious period
transitions:
  infection: {from: S, to: I, rate: beta * S * I / N}   # `rate` counts all events per day
  removal: {from: I, to: R, per_capita: gamma}          # `per_capita` is multiplied by I
