# The general epidemic of Fierro (2012, section 7). Half of the population is susceptible at first.
name: fierro
population: 300
constants:
  I0: 150
compartments: {S: N / 2, I: I0, R: N / 2 - I0}
parameters: {beta: 2, gamma: 1}
definitions:
  R0: beta / gamma / 2               # his R0 is scaled by the initial share of susceptibles
transitions:
  infection: {from: S, to: I, rate: beta * S * I / N}
  removal: {from: I, to: R, per_capita: gamma}
