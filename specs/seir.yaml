# The infected are exposed (E) for a while before they become infectious (I).
name: seir
description: An SEIR outbreak in a closed population
time: {unit: day}
population: 10000
constants:
  I0: 20
compartments:
  S: N - I0
  E: 0
  I: I0
  R: 0
parameters:
  beta: 0.6                          # infectious contacts that one person makes in a day
  sigma: 1/3                         # one over the mean latent period
  gamma: 1/4                         # one over the mean infectious period
definitions:
  R0: beta / gamma
transitions:
  infection: {from: S, to: E, rate: beta * S * I / N}
  onset: {from: E, to: I, per_capita: sigma}
  removal: {from: I, to: R, per_capita: gamma}
