# Infection without immunity. With R0 above 1 it settles near I = N (1 - 1/R0).
name: sis
description: An SIS epidemic in a closed population
time: {unit: day}
population: 1000
constants:
  I0: 10
compartments:
  S: N - I0
  I: I0
parameters:
  beta: 0.75                         # infectious contacts that one person makes in a day
  gamma: 0.25                        # the rate of recovery
definitions:
  R0: beta / gamma
transitions:
  infection: {from: S, to: I, rate: beta * S * I / N}
  recovery: {from: I, to: S, per_capita: gamma}
