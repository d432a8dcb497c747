# The removed no longer mix, so contacts are shared among S and I alone (Fierro 2012, section 3.4).
name: modified_sir
description: The modified SIR model of Fierro
time: {unit: day}
population: 1000
constants:
  I0: 20
compartments:
  S: N - I0
  I: I0
  R: 0
parameters:
  beta: 0.5                          # infectious contacts that one person makes in a day
  gamma: 0.25                        # the rate of removal
definitions:
  R0: beta / gamma
transitions:
  infection: {from: S, to: I, rate: beta * S * I / (S + I)}
  removal: {from: I, to: R, per_capita: gamma}
