# Immunity wanes, so the infection can persist, in waves that die down.
name: sirs
description: An SIR epidemic with waning immunity
time: {unit: day}
population: 10000
constants:
  I0: 50
compartments:
  S: N - I0
  I: I0
  R: 0
parameters:
  beta: 0.5                          # infectious contacts that one person makes in a day
  gamma: 0.2                         # the rate of removal
  delta: 0.02                        # the rate at which immunity is lost
definitions:
  R0: beta / gamma
transitions:
  infection: {from: S, to: I, rate: beta * S * I / N}
  removal: {from: I, to: R, per_capita: gamma}
  waning: {from: R, to: S, per_capita: delta}
