# The plague in the village of Eyam, from 18 June 1666 (Raggett 1982, J. Appl. Stat. 9:212).
# Its table is bundled too:  epispec fit eyam eyam.csv
name: eyam
description: Plague in Eyam, 1666
time: {unit: month}
compartments: {S: 254, I: 7, R: 0}   # N is their sum, 261
parameters:                          # unknown: `fit` estimates them
  beta: 4                            # the value to simulate with, and to start a fit from
  gamma: {value: 3, bounds: [0.1, 20]}
definitions:
  R0: beta / gamma                   # reported by `fit`, with an interval
transitions:
  infection: {from: S, to: I, rate: beta * S * I / N}
  removal: {from: I, to: R, per_capita: gamma}
